//! The moves that take something's ground away, or give it back.

use super::rules::{Client, User};
use super::{CLIENTS, DAY, Run, SCOPES, USERS};
use crate::support::*;

impl Run<'_> {
    /// Replaces whatever an earlier seed has left.
    pub async fn set_up(&mut self) {
        let running = self.admin.get("/config").await;
        for (number, (user, client)) in USERS.into_iter().zip(CLIENTS).enumerate() {
            self.admin.call(&format!("DELETE /users/{user}")).await;
            self.add_user(number).await;
            if running["clients"][client].is_object() {
                self.admin.set(&format!("/clients/{client}"), Value::Null).await;
            }
            self.model.clients[number] = Client {
                scopes: SCOPES.into(),
                third_party: number == 1,
                is_gated: self.random.u8(..3) == 0,
                ..Client::default()
            };
            self.save_client(number).await;
        }
        self.save_floor().await;
        self.save_gate().await;
        self.administer("POST /plugins/gate/enable").await;
    }

    async fn administer(&mut self, line: &str) {
        self.note(line.into());
        let answer = self.admin.call(line).await;
        assert!(answer.status < 300, "{line}: {answer:?}");
    }

    async fn add_user(&mut self, number: usize) {
        let name = USERS[number];
        self.model.users[number] =
            User { epoch: self.model.users[number].epoch + 1, is_staff: true, ..User::default() };
        let user = json!({"id": name, "username": name, "password": self.password(number), "email": format!("{name}@example.com"), "groups": ["staff"]});
        assert_eq!(self.admin.send("POST /users", &user).await.status, 201);
    }

    async fn patch_user(&mut self, number: usize, change: Value) {
        self.note(format!("{} gets {change}", USERS[number]));
        assert_eq!(self.admin.send(&format!("PATCH /users/{}", USERS[number]), &change).await.status, 200);
    }

    pub async fn change_a_user(&mut self) {
        let number = self.random.usize(..USERS.len());
        let (route, user) = (format!("/users/{}", USERS[number]), &mut self.model.users[number]);
        // What shuts a user out is soon undone, or little else would happen.
        match if user.disabled { 0 } else { self.random.u8(..12) } {
            0 => {
                (user.disabled, user.epoch) = (!user.disabled, user.epoch + 1);
                let change = json!({"disabled": user.disabled});
                self.patch_user(number, change).await;
            }
            1 => {
                (user.epoch, self.passwords[number]) = (user.epoch + 1, self.passwords[number] + 1);
                self.patch_user(number, json!({"password": self.password(number)})).await;
            }
            2 => {
                user.epoch += 1;
                self.administer(&format!("POST {route}/sign-out")).await;
            }
            3 => {
                self.administer(&format!("DELETE {route}")).await;
                self.add_user(number).await;
            }
            4..6 => {
                user.is_staff = !user.is_staff;
                let change = json!({"groups": [if user.is_staff { "staff" } else { "guests" }]});
                self.patch_user(number, change).await;
            }
            6..8 => {
                user.factor = None;
                self.administer(&format!("POST {route}/reset-factors")).await;
            }
            8 => {
                user.consents.clear();
                for consent in self.admin.get(&format!("{route}/consents")).await.as_array().unwrap() {
                    self.administer(&format!(
                        "DELETE {route}/consents/{}",
                        consent["client"].as_str().unwrap()
                    ))
                    .await;
                }
            }
            kind => self.end_sessions(kind == 9).await,
        }
    }

    /// All that one browser has held, by a logout there or else by the operator.
    async fn end_sessions(&mut self, logs_out: bool) {
        let browser = self.random.usize(..self.browsers.len());
        self.note(format!("the sessions of browser {browser} end, by a logout: {logs_out}"));
        let own = logs_out.then(|| self.model.session_of(browser)).flatten();
        if own.is_some() {
            self.portico.web().log_out(&self.browsers[browser], &[]).await.submit(&[]).await;
            self.pending
                .iter_mut()
                .filter(|it| it.login.browser == browser)
                .for_each(|it| it.login.rests_on = own);
        }
        for (number, (id, _)) in
            self.sessions.iter().enumerate().filter(|(_, (_, held_by))| *held_by == browser)
        {
            if !std::mem::replace(&mut self.model.sessions[number].ended, true) && own != Some(number) {
                self.admin.call(&format!("DELETE /sessions/{id}")).await;
            }
        }
    }

    pub async fn change_the_configuration(&mut self) {
        let number = self.random.usize(..CLIENTS.len());
        let (model, kind, coin) = (&mut self.model, self.random.u8(..17), self.random.bool());
        let client = &mut model.clients[number];
        match kind {
            _ if client.removed => (client.removed, client.public) = (false, coin),
            _ if (model.has_floor && coin) || kind == 0 => {
                model.has_floor = !model.has_floor;
                return self.save_floor().await;
            }
            _ if (model.gate_is_disabled && coin) || kind == 1 => {
                model.gate_is_disabled = !model.gate_is_disabled;
                let verb = if model.gate_is_disabled { "disable" } else { "enable" };
                return self.administer(&format!("POST /plugins/gate/{verb}")).await;
            }
            _ if (client.needs_code && coin) || kind == 2 => client.needs_code = !client.needs_code,
            3 => {
                model.gate_refuses = 1 - model.gate_refuses;
                model.sessions.iter_mut().for_each(|session| session.passed_gate_for.clear());
                return self.save_gate().await;
            }
            4..6 => {
                (client.removed, client.life) = (true, client.life + 1);
                if coin {
                    self.save_client(number).await;
                    self.model.clients[number].removed = false;
                }
            }
            6 => (client.public, client.life) = (!client.public, client.life + u32::from(!client.public)),
            7..9 => client.third_party = !client.third_party,
            11 => client.is_gated = !client.is_gated,
            9..11 => client.staff_only = !client.staff_only,
            _ => {
                client.scopes = &client.scopes ^ &[if kind < 14 { "email" } else { "offline_access" }].into()
            }
        }
        self.save_client(number).await;
    }

    async fn save_client(&mut self, number: usize) {
        let client = &self.model.clients[number];
        let optional =
            [(!client.third_party).then_some("password"), (!client.public).then_some("client_credentials")];
        let grant_types = ["authorization_code", "refresh_token", "device_code"]
            .into_iter()
            .chain(optional.into_iter().flatten());
        let varying = json!({
            "secret": self.client(number).secret, "third_party": client.third_party, "scopes": client.scopes,
            "allowed_groups": client.staff_only.then_some(["staff"]), "minimum_acr": client.needs_code.then_some("otp"),
            "gates": client.is_gated.then_some(["terms"]),
        });
        let fixed = json!({
            "redirect_uris": [self.portico.web().redirect_uri], "grant_types": Vec::from_iter(grant_types),
            "access_token_seconds": DAY, "access_token_alg": "ES256", "id_token_alg": "ES256",
        });
        let (note, settings) = if client.removed {
            (Value::Null, Value::Null)
        } else {
            (varying.clone(), patched(fixed, varying))
        };
        self.note(format!("{} becomes {note}", CLIENTS[number]));
        self.admin.set(&format!("/clients/{}", CLIENTS[number]), settings).await;
    }

    async fn save_floor(&mut self) {
        let floor = if self.model.has_floor { "otp" } else { "password" };
        self.note(format!("the server's minimum becomes {floor}"));
        self.admin.set("/login/minimum_acr", floor.into()).await;
    }

    async fn save_gate(&mut self) {
        let refused = CLIENTS[self.model.gate_refuses];
        self.note(format!("the gate refuses {refused}"));
        self.admin.set("/plugins/gate/config/begin", json!([["deny_if", "$client", refused]])).await;
    }
}

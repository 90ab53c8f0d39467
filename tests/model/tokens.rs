//! The moves of clients and APIs.

use super::rules::{Login, Scopes};
use super::{CLIENTS, Run, SCOPES, USERS};
use crate::access::Api;
use crate::device;
use crate::support::*;

const MAX_HELD: usize = 8;

pub struct Held {
    pub grant: Login,
    pub proof: Proof,
}

pub enum Proof {
    /// With the time at which it ends.
    Code(String, u64),
    Device(Value, u64),
    Tokens(Tokens),
    /// The client's own.
    Credentials(Tokens),
}

fn scopes_in(text: &Value) -> Scopes {
    SCOPES.into_iter().filter(|scope| text.as_str().unwrap_or_default().contains(scope)).collect()
}

impl Run<'_> {
    /// Most codes are redeemed at once, and some wait for a change.
    pub async fn keep(&mut self, held: Held) {
        self.held.drain(..self.held.len().saturating_sub(MAX_HELD - 1));
        self.held.push(held);
        if self.random.u8(..4) > 0 {
            self.use_grant(self.held.len() - 1).await;
        }
    }

    pub async fn ask_for_tokens(&mut self) {
        let ((login, scope), user) = (self.new_request("password"), self.random.usize(..USERS.len()));
        let (client, settings) = (self.client(login.client.0), self.model.clients[login.client.0].clone());
        if self.random.u8(..4) == 0 {
            self.note(format!("{} asks for its own token", client.id));
            let answer = client.credentials(&[]).await;
            self.agree("client credentials", answer.status == 200, !settings.removed && !settings.public);
            self.held.extend(
                (answer.status == 200)
                    .then(|| Held { grant: login, proof: Proof::Credentials(answer.tokens()) }),
            );
            return;
        }
        self.note(format!("{} sends the password of {} for {scope}", client.id, USERS[user]));
        let grant = Login { person: Some((user, self.model.users[user].epoch)), ..login };
        let form = [
            ("grant_type", "password"),
            ("username", USERS[user]),
            ("password", &self.password(user)),
            ("scope", &scope),
        ];
        let answer = client.token(&form).await;
        self.meet(
            "password grant",
            answer.status == 200,
            self.model.holds(&grant, true) && !settings.is_gated,
        );
        if answer.status == 200 {
            self.keep(Held { grant, proof: Proof::Tokens(answer.tokens()) }).await;
        }
    }

    pub async fn use_a_grant(&mut self) {
        if !self.held.is_empty() {
            let place = self.random.usize(..self.held.len());
            self.use_grant(place).await;
        }
    }

    /// Follows each change, since a later one could hide what it left standing.
    pub async fn look_at_every_grant(&self) {
        let api = self.portico.client("api");
        for Held { grant, proof } in &self.held {
            if let Proof::Tokens(tokens) = proof {
                let about = format!("the token of {:?} at {}", grant.person, CLIENTS[grant.client.0]);
                self.agree(&about, api.is_active(tokens).await, self.model.holds(grant, true));
            }
        }
    }

    /// What is refused stays at hand, to be tried again after further changes.
    async fn use_grant(&mut self, place: usize) {
        let Held { grant, proof } = self.held.remove(place);
        let (client, now) = (self.client(grant.client.0), self.portico.clock.now());
        self.note(format!(
            "{} uses the grant of {:?} at {} with {:?}",
            CLIENTS[grant.client.0], grant.person, grant.acr, grant.scopes
        ));
        let (about, answer, holds) = match &proof {
            Proof::Code(code, end) => (
                "redemption",
                client.redeem(code, &[("code_verifier", VERIFIER)]).await,
                now < *end && self.model.holds(&grant, false),
            ),
            Proof::Device(device, end) => (
                "redemption",
                device::poll(&client, device).await,
                now < *end && self.model.holds(&grant, false),
            ),
            Proof::Tokens(tokens) => {
                self.show_to_apis(&grant, tokens).await;
                ("refresh", client.refresh(tokens).await, self.model.holds(&grant, true))
            }
            Proof::Credentials(tokens) => {
                self.agree(
                    "the client's own token",
                    self.portico.client("api").is_active(tokens).await,
                    self.model.has_client(grant.client),
                );
                return self.held.insert(place, Held { grant, proof });
            }
        };
        self.meet(about, answer.status == 200, holds);
        let proof = if holds {
            let (tokens, scopes) = (answer.tokens(), self.model.scopes_left(&grant, &grant.scopes));
            self.agree("the ID token's email", tokens.id().get("email").is_some(), scopes.contains("email"));
            self.agree("the scopes", scopes_in(&tokens.0["scope"]), scopes);
            Proof::Tokens(tokens)
        } else {
            proof
        };
        self.held.insert(place, Held { grant, proof });
    }

    async fn show_to_apis(&mut self, grant: &Login, tokens: &Tokens) {
        let (api, holds) = (Api::holding(self.portico, tokens), self.model.holds(grant, true));
        let scopes =
            if holds { self.model.scopes_left(grant, &scopes_in(&tokens.0["scope"])) } else { Scopes::new() };
        let (described, userinfo) =
            (api.client.introspect(&api.token).await, api.client.userinfo(&api.token).await);
        self.meet("introspection", described["active"] == true, holds);
        self.agree(
            "userinfo",
            (userinfo.status == 200, userinfo.body["email"].is_string()),
            (holds, scopes.contains("email")),
        );
        self.agree("the introspected scopes", scopes_in(&described["scope"]), scopes);
        let account = format!("accounts/{}/savings", USERS[grant.person.unwrap().0]);
        self.agree("the access check", api.check(&account, "read").await["decision"] == "allow", holds);
    }
}

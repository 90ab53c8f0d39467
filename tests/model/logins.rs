//! The moves of people in their browsers.

use super::rules::{Login, Scopes, Seen, Step};
use super::tokens::{Held, Proof};
use super::{CLIENTS, Run, SCOPES, USERS};
use crate::device;
use crate::support::*;

const MAX_PENDING: usize = 4;
const DEVICE_SECONDS: u64 = 600;

/// A login that waits at a page.
pub struct Pending {
    pub login: Login,
    page: Page,
    seen: Seen,
    /// What the device got, and when that ends.
    device: Option<(Value, u64)>,
}

fn look_at(page: &Page) -> Seen {
    if page.location().is_some() {
        return page.returned("code").map_or(Seen::Stopped, |_| Seen::Granted);
    }
    match page.fields().join(" ").as_str() {
        _ if page.status != 200 => Seen::Stopped,
        "username password" => Seen::PasswordPage,
        "otp" if page.texts(".qr").is_empty() => Seen::CodePage,
        "otp" => Seen::EnrolmentPage,
        "remember" => Seen::RememberPage,
        _ if page.title() == "Terms" => Seen::TermsPage,
        _ if page.title().starts_with("Allow") => Seen::ConsentPage,
        _ if page.title() == "Your device is connected" => Seen::Granted,
        _ if page.texts(".codes li").len() == 10 => Seen::RecoveryCodes,
        _ => panic!("an unknown page: {}", page.text("main")),
    }
}

impl Run<'_> {
    /// A request with random scopes, and the text of its `scope`.
    pub fn new_request(&mut self, acr: &'static str) -> (Login, String) {
        let client = self.random.usize(..CLIENTS.len());
        let asked: Scopes =
            SCOPES.into_iter().filter(|scope| *scope == "openid" || self.random.u8(..4) > 0).collect();
        let login = Login {
            client: (client, self.model.clients[client].life),
            acr,
            gate_refuses: self.model.gate_refuses,
            gate_was_disabled: self.model.gate_is_disabled,
            ..Login::default()
        };
        (Login { scopes: self.model.scopes_left(&login, &asked), ..login }, Vec::from_iter(asked).join(" "))
    }

    pub async fn begin_login(&mut self) {
        let (acr, steps) = match self.random.u8(..7) {
            0..2 => ("password", vec![Step::Password]),
            2..4 => ("otp", vec![Step::Code, Step::Password]),
            4 => ("script", vec![Step::Code, Step::Password]),
            5 => ("gate", vec![Step::Gate, Step::Password]),
            _ => ("adaptive", vec![Step::DeviceRule, Step::Password]),
        };
        let ((login, scope), browser, kind) =
            (self.new_request(acr), self.random.usize(..self.browsers.len()), self.random.u8(..8));
        let steps = [vec![Step::Consent], steps].concat();
        let login = Login { browser, steps, is_for_a_device: kind == 0, afresh: kind == 1, ..login };
        let (client, browser) = (self.client(login.client.0), self.browsers[browser].clone());
        self.note(format!("browser {} asks {} for {acr} and {scope}, kind {kind}", login.browser, client.id));
        let asking = [("scope", scope.as_str()), ("acr_values", acr)];
        let (page, device) = if login.is_for_a_device {
            let answer = client.post("/device_authorization", &asking).await;
            self.agree("the device's request", answer.status == 200, self.model.accepts(&login));
            if answer.status != 200 {
                return;
            }
            (
                device::open(&browser, &answer.body).await,
                Some((answer.body, self.portico.clock.now() + DEVICE_SECONDS)),
            )
        } else {
            let prompt = [("prompt", if login.afresh { "login" } else { "" })];
            (client.authorize(&browser, &[&asking[..], &prompt, &pkce()].concat()).await, None)
        };
        self.arrive(Pending { login, seen: look_at(&page), page, device }, None).await;
    }

    pub async fn answer_a_page(&mut self) {
        if self.pending.is_empty() {
            return self.begin_login().await;
        }
        let Pending { mut login, page, seen, device } =
            self.pending.remove(self.random.usize(..self.pending.len()));
        let user = login.person.map_or_else(|| self.random.usize(..USERS.len()), |(user, _)| user);
        self.note(format!(
            "{} answers {seen:?} of {} for {} in browser {}",
            USERS[user], login.acr, CLIENTS[login.client.0], login.browser
        ));
        let shown_key = Some(page.text(".codes")).filter(|_| seen == Seen::EnrolmentPage);
        let page = match seen {
            Seen::PasswordPage => {
                page.submit(&[("username", USERS[user]), ("password", &self.password(user))]).await
            }
            Seen::CodePage | Seen::EnrolmentPage => {
                self.portico.clock.advance(30);
                let key =
                    shown_key.as_deref().or(self.model.users[user].factor.as_deref()).unwrap_or(MEMBER_KEY);
                page.enter(&totp(key, self.portico.clock.now())).await
            }
            Seen::RememberPage => page.submit(&[("remember", "on")]).await,
            Seen::ConsentPage => page.press("Allow").await,
            _ => page.submit(&[]).await,
        };
        let is_late = device.as_ref().is_some_and(|(_, end)| self.portico.clock.now() >= *end);
        let may_have_lost_its_session = self.model.is_in_doubt(&login) && look_at(&page) == Seen::Stopped;
        let expected = match self.model.may_go_on(&login) && !is_late && !may_have_lost_its_session {
            true => self.answer_in_the_model(&mut login, seen, user, shown_key),
            false => Some(Seen::Stopped),
        };
        self.arrive(Pending { login, seen: look_at(&page), page, device }, expected).await;
        self.compare_account(user).await;
    }

    /// `None` if the step is done.
    fn answer_in_the_model(
        &mut self,
        login: &mut Login,
        page: Seen,
        number: usize,
        shown_key: Option<String>,
    ) -> Option<Seen> {
        let (user, is_gated) = (&mut self.model.users[number], self.model.clients[login.client.0].is_gated);
        match (page, &user.factor) {
            (Seen::PasswordPage, _) if user.disabled => return Some(Seen::PasswordPage),
            (Seen::PasswordPage, _) => login.person = Some((number, user.epoch)),
            (Seen::CodePage, None) | (Seen::EnrolmentPage, Some(_)) => return Some(Seen::Stopped),
            (Seen::CodePage, factor) => login.factor = factor.clone(),
            (Seen::EnrolmentPage, None) => {
                (user.factor, login.factor) = (shown_key.clone(), shown_key);
                return Some(Seen::RecoveryCodes);
            }
            // A gate that came meanwhile goes first, and the question comes again.
            (Seen::ConsentPage, _) if is_gated && !login.has_met_terms => login.steps.push(Step::Consent),
            (Seen::RememberPage, _) => {
                user.devices.insert((login.browser, user.epoch));
                login.was_asked_to_remember = true;
            }
            _ => {}
        }
        None
    }

    async fn arrive(&mut self, mut pending: Pending, expected: Option<Seen>) {
        let seen = pending.seen;
        let expected =
            expected.unwrap_or_else(|| self.model.advance(&mut pending.login, seen == Seen::Stopped));
        self.note(format!("  {seen:?}"));
        self.meet("login", seen, expected);
        if seen == Seen::Granted {
            let (Pending { login, page, device, .. }, now) = (pending, self.portico.clock.now());
            let cookie =
                page.browser.cookies().into_iter().find(|cookie| cookie.name() == "portico_session").unwrap();
            let id = cookie.value().split('.').next().unwrap().to_owned();
            if self.sessions.len() < self.model.sessions.len() {
                self.sessions.push((id.clone(), login.browser));
            }
            self.agree("the session", &id, &self.sessions[login.session.unwrap()].0);
            let proof = match device {
                Some((device, end)) => Proof::Device(device, end.max(now + 60)),
                None => Proof::Code(page.code(), now + 60),
            };
            self.keep(Held { grant: login, proof }).await;
        } else if seen != Seen::Stopped {
            self.pending.push(pending);
            self.pending.drain(..self.pending.len().saturating_sub(MAX_PENDING));
        }
    }

    /// A login that was stopped must have left nothing behind.
    async fn compare_account(&self, user: usize) {
        let (route, expected) = (format!("/users/{}", USERS[user]), &self.model.users[user]);
        self.agree(
            "a factor",
            self.admin.get(&route).await["factors"] != json!([]),
            expected.factor.is_some(),
        );
        let stored = self.admin.get(&format!("{route}/consents")).await;
        let stored =
            stored.as_array().unwrap().iter().map(|consent| json!([consent["client"], consent["scopes"]]));
        let given = expected.consents.iter().filter(|(client, _)| self.model.has_client(**client));
        let given = given.map(|((client, _), (_, scopes))| json!([CLIENTS[*client], scopes]));
        self.agree("the consents", Vec::from_iter(stored), Vec::from_iter(given));
    }

    pub async fn open_account_page(&mut self) {
        let browser = self.random.usize(..self.browsers.len());
        self.note(format!("browser {browser} opens the account page"));
        let is_open =
            self.browsers[browser].get(&self.portico.url("/account")).await.title() == "Your account";
        let session = self.model.session_of(browser).map(|number| &self.model.sessions[number]);
        let may_open = session.is_some_and(|session| !self.model.has_floor || session.factor.is_some());
        // Under a floor, whether the code is asked for again depends on what came after it.
        if is_open || !self.model.has_floor {
            self.agree("the account page", is_open, may_open);
        }
    }
}

//! Plays one scenario: gives its answers, and asks for the tokens.

use anyhow::{Context, bail};
use data_encoding::{BASE32_NOPAD, BASE64URL_NOPAD};
use serde_json::Value;
use totp_rs::{Algorithm, TOTP};
use url::Url;

use super::browser::{Browser, Reply, form, route};
use super::scenario::{Answer, Grant, Scenario, Suite, Texts};
use super::stage::{ACR, OTP_KEY, PASSWORD, REDIRECT_URI, SECRET};
use crate::base::text::suggest;
use crate::login::{OpenLogin, Screen, Status, trace};
use crate::server::Handle;

/// In a form, this stands for the first long number in the latest letter.
const MAILED_CODE: &str = "$MAILED_CODE";

pub enum Ending {
    /// The claims of the access token, the ID token and userinfo, and the token response.
    Tokens([Value; 4]),
    /// A page's title and error, or the other site's URL.
    Stays(String),
    Denied(String),
    /// With the cause, unless only the plugin's log has it.
    Fault(Option<String>),
    /// What asks for no tokens has gone well.
    Done,
}

pub struct Played {
    pub pages: Vec<String>,
    pub ending: Ending,
    pub reply: Value,
}

/// A login that is waiting for something.
struct Resting {
    url: Url,
    screen: Screen,
    return_state: String,
    callback_url: String,
    link: String,
    wait_ends: u64,
}

enum Place {
    Resting(Box<Resting>),
    Ended(Ending),
}

pub struct Player<'a> {
    pub server: &'a Handle,
    pub plugin: &'a str,
    suite: &'a Suite,
    pub scenario: &'a Scenario,
    pub browser: Browser<'a>,
    pages: Vec<String>,
    pub access_token: Option<String>,
    /// Of the latest route.
    pub reply: Value,
    /// Of the plugin's schedule.
    pub last_run: Option<u64>,
}

fn claims_of(token: Option<&Value>) -> Value {
    let payload =
        token.and_then(|token| BASE64URL_NOPAD.decode(token.as_str()?.split('.').nth(1)?.as_bytes()).ok());
    payload.and_then(|json| serde_json::from_slice(&json).ok()).unwrap_or_default()
}

fn pairs(texts: &Texts) -> impl Iterator<Item = (&str, &str)> {
    texts.iter().map(|(name, value)| (name.as_str(), value.as_str()))
}

impl Resting {
    fn in_words(&self) -> String {
        let Screen { page, outside_url, .. } = &self.screen;
        match (outside_url, &page.error) {
            (Some(url), _) => url.clone(),
            (None, Some(error)) => format!("{}: {error}", page.title),
            (None, None) => page.title.clone(),
        }
    }
}

impl<'a> Player<'a> {
    pub fn new(server: &'a Handle, plugin: &'a str, suite: &'a Suite, scenario: &'a Scenario) -> Self {
        let (browser, (pages, access_token, reply, last_run)) =
            (Browser::new(server, scenario), Default::default());
        Self { server, plugin, suite, scenario, browser, pages, access_token, reply, last_run }
    }

    pub async fn play(mut self) -> anyhow::Result<Played> {
        let first = match self.scenario.grant {
            Grant::Login => self.begin().await?,
            Grant::ClientCredentials => {
                Place::Ended(self.ask_for_tokens("client_credentials", &[("scope", self.scope())]).await?)
            }
            Grant::Password => Place::Ended(self.ask_by_password(self.credentials()?.1).await?),
            Grant::None => Place::Ended(Ending::Done),
        };
        let ending = self.go_on(first).await?;
        Ok(Played { ending: self.settle().await?.unwrap_or(ending), pages: self.pages, reply: self.reply })
    }

    async fn ask_by_password(&mut self, password: &str) -> anyhow::Result<Ending> {
        let username = self.username()?.to_owned();
        self.ask_for_tokens(
            "password",
            &[("username", &username), ("password", password), ("scope", self.scope())],
        )
        .await
    }

    fn scope(&self) -> &'a str {
        let usual = if self.scenario.grant == Grant::ClientCredentials { "" } else { "openid profile email" };
        self.scenario.scope.as_deref().unwrap_or(usual)
    }

    /// A field of the scenario's user in the file.
    fn of_user(&self, field: &str) -> Option<&'a str> {
        let is_theirs = |name: &Value| name.as_str() == self.scenario.user.as_deref();
        self.suite.users.iter().find(|user| user.get("username").is_some_and(is_theirs))?.get(field)?.as_str()
    }

    fn credentials(&self) -> anyhow::Result<(&'a str, &'a str)> {
        let username =
            self.scenario.user.as_deref().context("the scenario needs a `user` to give a password")?;
        // A typo would pass for a refusal. With a password of its own, the user may be another system's.
        if self.of_user("username").is_none() && self.scenario.password.is_none() {
            let known = self.suite.users.iter().filter_map(|user| user.get("username")?.as_str());
            bail!("`{username}` is not among the `[[users]]`; {}", suggest(username, known));
        }
        Ok((username, self.scenario.password.as_deref().or(self.of_user("password")).unwrap_or(PASSWORD)))
    }

    async fn go_on(&mut self, mut place: Place) -> anyhow::Result<Ending> {
        let usual = self
            .scenario
            .user
            .as_ref()
            .filter(|_| self.scenario.grant == Grant::Login)
            .map(|_| Answer::Password);
        let answers = self.scenario.answers.as_deref().unwrap_or(usual.as_slice());
        for (answer, number) in answers.iter().zip(1..) {
            if let Some(fault) = self.settle().await? {
                return Ok(fault);
            }
            if !matches!(place, Place::Ended(Ending::Fault(_))) {
                match self.act(answer).await.with_context(|| format!("answer {number}"))? {
                    Some(Ending::Done) => continue,
                    Some(ending) => return Ok(ending),
                    None => {}
                }
            }
            place = match (answer, place) {
                (Answer::Advance(seconds), place) => {
                    self.server.services().clock.advance((*seconds).into());
                    place
                }
                (_, Place::Ended(Ending::Fault(cause))) => {
                    return Ok(Ending::Fault(cause));
                }
                (Answer::PasswordGrant(password), _) => {
                    Place::Ended(self.ask_by_password(&self.filled(password)).await?)
                }
                (Answer::NewLogin, _) => self.begin().await?,
                (Answer::NewBrowser, _) => {
                    self.browser = Browser::new(self.server, self.scenario);
                    self.begin().await?
                }
                (_, Place::Resting(resting)) => {
                    let context = format!("answer {number}, at \"{}\"", resting.in_words());
                    self.give(answer, *resting).await.context(context)?
                }
                (_, Place::Ended(Ending::Tokens(_))) => bail!("tokens were issued before answer {number}"),
                (_, Place::Ended(Ending::Done)) => {
                    bail!("no login is under way at answer {number}; begin one with \"new_login\"")
                }
                (_, Place::Ended(Ending::Denied(why))) if self.scenario.answers.is_some() => {
                    bail!("the login was denied before answer {number}: {why}")
                }
                (_, Place::Ended(ending)) => return Ok(ending),
            };
        }
        Ok(match place {
            Place::Resting(resting) => Ending::Stays(resting.in_words()),
            Place::Ended(ending) => ending,
        })
    }

    async fn begin(&mut self) -> anyhow::Result<Place> {
        let usual = [
            ("response_type", "code"),
            ("client_id", &self.scenario.client),
            ("redirect_uri", REDIRECT_URI),
            ("scope", self.scope()),
            ("acr_values", ACR),
        ];
        let query: std::collections::BTreeMap<_, _> =
            usual.into_iter().chain(pairs(&self.scenario.parameters)).collect();
        self.go(route(&format!("/authorize?{}", form(query)))?, None).await
    }

    async fn give(&mut self, answer: &Answer, resting: Resting) -> anyhow::Result<Place> {
        let (Resting { url, screen, .. }, clock) = (&resting, &self.server.services().clock);
        let field = |name: &str, value: &str| Texts::from([(name.into(), value.into())]);
        let fields = match answer {
            Answer::Password => {
                let (username, password) = self.credentials()?;
                Texts::from([("username".into(), username.into()), ("password".into(), password.into())])
            }
            Answer::Otp => {
                // No code works twice.
                clock.advance(30);
                let key = BASE32_NOPAD.decode(self.of_user("totp_secret").unwrap_or(OTP_KEY).as_bytes())?;
                field("otp", &TOTP::new_unchecked(Algorithm::SHA1, 6, 0, 30, key).generate(clock.now()))
            }
            Answer::Form(fields) => {
                let code = self.mailed_code();
                let text = |value: &Value| match value {
                    Value::String(text) => text.replace(MAILED_CODE, &code),
                    Value::Bool(is_ticked) => if *is_ticked { "on" } else { "" }.into(),
                    other => other.to_string(),
                };
                fields.iter().map(|(name, value)| (name.clone(), text(value))).collect()
            }
            Answer::Press(action) => field("action", action),
            Answer::Choose(plugin) => field("_step", plugin),
            Answer::TryAnotherWay => field("_leave", "switch"),
            Answer::Cancel => field("_leave", "cancel"),
            Answer::Return(parameters) if screen.outside_url.is_some() => {
                let query = form(pairs(parameters).chain([("state", resting.return_state.as_str())]));
                return self.go(route(&format!("/login/return?{query}"))?, None).await;
            }
            Answer::Callback(body) if screen.waiting => {
                let body = body.as_str().map_or_else(|| body.to_string(), Into::into);
                self.browser.send(&resting.callback_url.parse()?, Some(body)).await?;
                return self.go(url.clone(), None).await;
            }
            Answer::OpenLink if screen.page.has_link => {
                self.browser.send(&resting.link.parse()?, Some(String::new())).await?;
                return self.go(url.clone(), None).await;
            }
            Answer::TimeOut if screen.waiting => {
                clock.advance(resting.wait_ends.saturating_sub(clock.now()));
                return self.go(url.clone(), None).await;
            }
            _ => bail!("the login does not wait for that"),
        };
        self.go(url.clone(), Some(form(pairs(&fields).chain([("_turn", screen.turn.as_str())])))).await
    }

    fn mailed_code(&self) -> String {
        let text = self
            .server
            .services()
            .mail
            .kept_letters()
            .into_iter()
            .next()
            .map(|letter| letter.text)
            .unwrap_or_default();
        text.split(|letter: char| !letter.is_ascii_digit())
            .find(|number| number.len() >= 4)
            .unwrap_or_default()
            .into()
    }

    async fn go(&mut self, url: Url, body: Option<String>) -> anyhow::Result<Place> {
        let (url, Reply { status, location, .. }) = self.browser.visit(url, body).await?;
        if let Some(back) = location.filter(|to| to.as_str().starts_with(REDIRECT_URI)) {
            let found =
                |name| back.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value.into_owned());
            if let Some(code) = found("code") {
                let grant = [("code", code.as_str()), ("redirect_uri", REDIRECT_URI)];
                return self.ask_for_tokens("authorization_code", &grant).await.map(Place::Ended);
            } else if found("error").is_some_and(|error| error != "server_error") {
                let [error, description] =
                    ["error", "error_description"].map(|name| found(name).unwrap_or_default());
                return Ok(Place::Ended(Ending::Denied(format!("{error}: {description}"))));
            }
        }
        let (exchange, id) =
            (self.browser.exchange()?, url.path().strip_prefix("/login/").unwrap_or_default());
        if let Ok(login) = OpenLogin::open(&exchange, id).await?
            && let Some(screen) = login.screen()
        {
            self.pages.extend(screen.outside_url.is_none().then(|| screen.page.title.clone()));
            let wait_ends = if let Status::Wait { until, .. } = login.status() { *until } else { 0 };
            let (return_state, callback_url) = login.ways_back()?;
            return Ok(Place::Resting(
                Resting { url, screen, return_state, callback_url, link: login.link(), wait_ends }.into(),
            ));
        }
        let traces = trace::recent(exchange.store(), None, 100).await?;
        let latest = traces
            .iter()
            .find(|trace| trace.id == id)
            .or(traces.first())
            .and_then(|trace| trace.nodes.last());
        let node = latest.with_context(|| format!("the server answered {status}, and no login began"))?;
        Ok(Place::Ended(match (node.outcome.as_str(), node.detail.clone()) {
            ("fault", cause) => Ending::Fault(cause),
            (error, description) => Ending::Denied(format!("{error}: {}", description.unwrap_or_default())),
        }))
    }

    async fn ask_for_tokens(&mut self, grant_type: &str, more: &[(&str, &str)]) -> anyhow::Result<Ending> {
        let usual =
            [("grant_type", grant_type), ("client_id", &self.scenario.client), ("client_secret", SECRET)];
        let extra = pairs(&self.scenario.parameters).filter(|_| self.scenario.grant != Grant::Login);
        let sent = form(usual.into_iter().chain(more.iter().copied()).chain(extra));
        let Reply { status, body, .. } = self.browser.send(&route("/token")?, Some(sent)).await?;
        let text = |name| body.get(name).and_then(Value::as_str).unwrap_or_default();
        Ok(match status {
            200 => {
                self.access_token = Some(text("access_token").into());
                let userinfo = self
                    .browser
                    .send(&route("/userinfo")?, Some(form([("access_token", text("access_token"))])))
                    .await?;
                let userinfo = if userinfo.status == 200 { userinfo.body } else { Value::Null };
                Ending::Tokens([
                    claims_of(body.get("access_token")),
                    claims_of(body.get("id_token")),
                    userinfo,
                    body.clone(),
                ])
            }
            500.. => Ending::Fault(None),
            _ => Ending::Denied(format!("{}: {}", text("error"), text("error_description"))),
        })
    }
}

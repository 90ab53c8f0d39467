//! Begins, saves and reopens logins. They are stored encrypted, since pages and steps' states can
//! hold secrets.

use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::browser;
use super::engine::Engine;
use super::state::{Course, Login, LoginRequest, Status};
use crate::base::clock::{DAY, MINUTE};
use crate::base::fault::Result;
use crate::base::secret::{Digest, random_token};
use crate::deployment::hold_revision;
use crate::exchange::{Exchange, Pinned};
use crate::keys::Sealed;
use crate::monitoring::audit::Event;
use crate::plugins::{all_effects, forget_effects};
use crate::sessions;
use crate::store::{Batch, Guard, Record, Unknown, Version, contended, newest_first};
use crate::users::UserId;

/// However busy a login is kept, it ends this long after it began.
pub const MAX_AGE: u64 = 2 * DAY;

pub(super) const TABLE: &str = "logins";

#[derive(Serialize, Deserialize)]
struct StoredLogin(Sealed);

impl Record for StoredLogin {
    const TABLE: &'static str = TABLE;
}

/// The session cookie that a login ended with, and the browser that it is for. The old cookie is
/// void by then, so a browser that lost the answer, as at a double click, would lose its session.
#[derive(Serialize, Deserialize)]
struct LastCookie(Digest, Sealed);

impl Record for LastCookie {
    const TABLE: &'static str = "login_cookies";
}

async fn resend_cookie(exchange: &Exchange, id: &str) -> Result<()> {
    if let Some(LastCookie(mark, cookie)) = exchange.store().value(id).await?
        && browser::bears(exchange.visit(), &mark)
        && sessions::of_browser(exchange.store(), exchange.visit()).await?.is_none()
    {
        exchange.visit().set_cookie(
            sessions::COOKIE,
            exchange.master().open_value::<String>(&["last cookie", id], &cookie)?,
            None,
        );
    }
    Ok(())
}

/// A login that this request alone is working on.
pub struct OpenLogin<'a> {
    pub(super) exchange: &'a Exchange,
    pub(super) login: Login,
    pub(super) plugins: Pinned,
    /// What it was read at; `None` for one that was never saved.
    pub(super) version: Option<Version>,
    unknown: Unknown,
    _turn: Option<Guard>,
}

/// Why a login cannot be opened.
#[derive(Debug, PartialEq, Eq)]
pub enum Missing {
    /// It has expired or ended, or never existed.
    Gone,
    OtherBrowser,
}

pub(super) async fn peek(exchange: &Exchange, id: &str) -> Result<Option<Login>> {
    Ok(read(exchange, id).await?.map(|((login, _), _)| login))
}

async fn read(exchange: &Exchange, id: &str) -> Result<Option<((Login, Unknown), Version)>> {
    let Some(stored) = exchange.store().get::<StoredLogin>(id).await? else { return Ok(None) };
    Ok(Some((exchange.master().open_to_change(&["login", id], &stored.value.0)?, stored.version)))
}

/// A login's page. The URL carries the request that began it, so that the page can offer to
/// start again long after the login is gone.
pub(super) fn page_url(exchange: &Exchange, login: &Login) -> String {
    let restart = login
        .request
        .restart
        .as_ref()
        .map(|query| format!("?again={}", BASE64URL_NOPAD.encode(query.as_bytes())));
    exchange.issuer().url(&format!("/login/{}{}", login.id, restart.unwrap_or_default()))
}

impl Login {
    pub(super) fn prefer_its_languages(&self, exchange: &Exchange) {
        exchange.visit().prefer_languages(self.request.view.parameters.get("ui_locales").map(String::as_str));
    }
}

impl<'a> OpenLogin<'a> {
    /// Runs a new login as far as it goes. Nothing is stored yet, so single sign-on needs no record.
    pub async fn begin(exchange: &'a Exchange, request: LoginRequest) -> Result<Self> {
        let login = Login {
            id: newest_first(exchange.now()),
            browser: None,
            started_at: exchange.now(),
            request,
            revision: exchange.revision(),
            plan: Default::default(),
            stack: Vec::new(),
            done: Vec::new(),
            gates: Vec::new(),
            at_gates: Vec::new(),
            acr_starts: Vec::new(),
            set_aside: None,
            user: None,
            generation: None,
            verified: Default::default(),
            relies_on: None,
            turn: random_token(),
            status: Status::Choice,
            alternatives: 0,
            trace: Vec::new(),
            audited: false,
            confirmed: false,
            clearance: None,
            is_carried_over: false,
            effects: Vec::new(),
        };
        login.prefer_its_languages(exchange);
        let (plugins, unknown) = (exchange.pin_plugins(), Unknown::default());
        let mut open = Self { exchange, login, plugins, version: None, unknown, _turn: None };
        Engine::new(&mut open).await?.begin().await?;
        Ok(open)
    }

    /// Waits for other requests on the same login, so that a double click sees what the first did.
    pub async fn open(exchange: &'a Exchange, id: &str) -> Result<Result<Self, Missing>> {
        let turn = exchange.store().lock(StoredLogin::TABLE, id).await;
        let Some(((login, unknown), version)) = read(exchange, id).await? else {
            return resend_cookie(exchange, id).await.map(|()| Err(Missing::Gone));
        };
        if !login.browser.is_some_and(|mark| browser::bears(exchange.visit(), &mark)) {
            return Ok(Err(Missing::OtherBrowser));
        }
        login.prefer_its_languages(exchange);
        let plugins = exchange.plugins_at(login.revision).await?;
        Ok(match plugins.filter(|plugins| !login.plugins().any(|name| plugins.is_withdrawn(name))) {
            Some(plugins) => {
                Ok(Self { exchange, login, plugins, version: Some(version), unknown, _turn: Some(turn) })
            }
            None => Err(Missing::Gone),
        })
    }

    pub fn revision(&self) -> u64 {
        self.login.revision
    }

    pub fn request(&self) -> &LoginRequest {
        &self.login.request
    }

    pub fn status(&self) -> &Status {
        &self.login.status
    }

    pub fn user(&self) -> Option<&UserId> {
        self.login.user.as_ref()
    }

    pub(super) fn is_saved(&self) -> bool {
        self.version.is_some()
    }

    pub fn url(&self) -> String {
        page_url(self.exchange, &self.login)
    }

    pub async fn save(&mut self) -> Result<()> {
        self.save_if_first().await?.then_some(()).ok_or_else(|| contended(StoredLogin::TABLE))
    }

    /// False, with nothing stored, if another node has moved the login, as at a double click.
    pub(super) async fn save_if_first(&mut self) -> Result<bool> {
        // Success is on record when it has led to a grant.
        let event = self.ending().filter(|_| !matches!(self.login.status, Status::Succeeded));
        let (exchange, login) = (self.exchange, &mut self.login);
        login.audited |= event.is_some();
        login.browser.get_or_insert_with(|| browser::mark(exchange.visit()));
        let idle_from = if let Status::Wait { until, .. } = login.status { until } else { exchange.now() };
        let expires =
            (idle_from + u64::from(exchange.document().login.page_seconds)).min(login.started_at + MAX_AGE);
        let mut batch = Batch::default();
        batch.expect::<StoredLogin>(&login.id, self.version);
        let sealed = StoredLogin(exchange.master().seal(&["login", &login.id], &self.unknown.write(login)?)?);
        let version = batch.put_versioned(&login.id, &sealed, Some(expires))?;
        login.save_trace(exchange, &mut batch)?;
        // A call that failed has not said what it noted.
        if matches!(login.status, Status::Faulted { .. }) {
            login.effects = all_effects(exchange.store(), &login.id).await?;
        }
        forget_effects(&login.effects, &mut batch);
        hold_revision(&mut batch, login.revision, &login.id, expires)?;
        let is_first = exchange.services().audit.commit(batch, event).await?;
        self.version = if is_first { Some(version) } else { self.version };
        Ok(is_first)
    }

    pub(super) async fn stored_version(&self) -> Result<Option<Version>> {
        self.exchange.store().version::<StoredLogin>(&self.login.id).await
    }

    /// Whether another node has ended the login. The browser then gets the cookie that it ended with.
    pub(super) async fn has_ended_elsewhere(&self) -> Result<bool> {
        let has_ended = self.is_saved() && self.stored_version().await?.is_none();
        if has_ended {
            resend_cookie(self.exchange, &self.login.id).await?;
        }
        Ok(has_ended)
    }

    pub(super) fn keep_cookie(&self, cookie: &str, batch: &mut Batch) -> Result<()> {
        let (exchange, id) = (self.exchange, self.login.id.as_str());
        let Some(mark) = self.login.browser else { return Ok(()) };
        batch.put(
            id,
            &LastCookie(mark, exchange.master().seal_value(&["last cookie", id], &cookie)?),
            Some(exchange.now() + MINUTE),
        )
    }

    /// Commits a batch together with the login's end, unless someone else has ended it.
    pub async fn end_with(&self, batch: Batch, events: Vec<Event>) -> Result<bool> {
        self.end_as_told(batch, self.ending().into_iter().chain(events).collect()).await
    }

    /// The same, where the events include its own ending.
    pub(super) async fn end_as_told(&self, mut batch: Batch, events: Vec<Event>) -> Result<bool> {
        let (exchange, login) = (self.exchange, &self.login);
        if self.version.is_some() {
            batch.expect::<StoredLogin>(&login.id, self.version);
            batch.delete::<StoredLogin>(&login.id);
            hold_revision(&mut batch, login.revision, &login.id, exchange.now())?;
        }
        login.save_trace(exchange, &mut batch)?;
        forget_effects(&login.effects, &mut batch);
        exchange.services().audit.commit_all(batch, events).await
    }

    /// Ends a login that gave nothing. False, with nothing written, if its address has begun too many.
    pub(super) async fn discard(self) -> Result<bool> {
        if self.is_no_event() {
            Ok(true)
        } else if self.is_saved() || self.exchange.may_begin_login() {
            self.end_with(Batch::default(), Vec::new()).await.map(|_| true)
        } else {
            Ok(false)
        }
    }

    /// Apps ask all the time whether anyone is signed in. The answer "nobody" needs no record.
    fn is_no_event(&self) -> bool {
        !self.login.request.interactive
            && self.login.user.is_none()
            && matches!(self.login.status, Status::Refused(_))
    }

    /// How the login ended, for the audit trail.
    pub(super) fn ending(&self) -> Option<Event> {
        let Login { id, request, user, status, audited, .. } = &self.login;
        let (kind, detail, (field, value)) = match status {
            _ if *audited => return None,
            // Nobody has signed in, and the challenge has its own event.
            Status::Succeeded if matches!(request.course, Course::OwnSteps(_)) => return None,
            Status::Succeeded => (
                "login.succeeded",
                format!("amr {}", self.login.amr().join(" ")),
                ("amr", json!(self.login.amr())),
            ),
            Status::Refused(failure) => {
                ("login.refused", failure.error.clone(), ("error", json!(failure.error)))
            }
            Status::Faulted { reference } => {
                ("login.faulted", format!("reference {reference}"), ("reference", json!(reference)))
            }
            _ => return None,
        };
        let event = Event::new(kind, format!("login {id}, acr {}, {detail}", request.acr))
            .from(self.exchange.visit().address)
            .with("login_id", id)
            .with("acr", &request.acr)
            .with(field, value)
            .with("device", self.exchange.visit().device());
        Some(Event { user: user.clone(), ..event.for_client(request.client.id()) })
    }
}

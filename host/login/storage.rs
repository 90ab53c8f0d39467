//! Begins, saves and reopens logins. They are stored encrypted, since pages and steps' states can
//! hold secrets.

use std::sync::atomic::{AtomicU32, Ordering};

use data_encoding::BASE64URL_NOPAD;
use serde::{Deserialize, Serialize};

use super::browser;
use super::engine::Engine;
use super::state::{Login, LoginRequest, Status};
use crate::clock::DAY;
use crate::deployment::Exchange;
use crate::fault::Result;
use crate::keys::Sealed;
use crate::secret::{random_id, random_token};
use crate::store::{Batch, Guard, Record, Version, contended};

/// However busy a login is kept, it ends this long after it began.
const MAX_AGE: u64 = 2 * DAY;

static BEGUN: AtomicU32 = AtomicU32::new(0);

#[derive(Serialize, Deserialize)]
struct StoredLogin(Sealed);

impl Record for StoredLogin {
    const TABLE: &'static str = "logins";
}

/// A login that this request alone is working on.
pub struct OpenLogin<'a> {
    pub(super) exchange: &'a Exchange,
    pub(super) login: Login,
    /// What it was read at; `None` for one that was never saved.
    version: Option<Version>,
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
    Ok(read(exchange, id).await?.map(|(login, _)| login))
}

async fn read(exchange: &Exchange, id: &str) -> Result<Option<(Login, Version)>> {
    let Some(stored) = exchange.store().get::<StoredLogin>(id).await? else { return Ok(None) };
    Ok(Some((exchange.master().open_value(&["login", id], &stored.value.0)?, stored.version)))
}

impl<'a> OpenLogin<'a> {
    /// Runs a new login as far as it goes. Nothing is stored yet, so single sign-on needs no record.
    pub async fn begin(exchange: &'a Exchange, request: LoginRequest) -> Result<Self> {
        let mut login = Login {
            id: random_id(),
            browser: None,
            started_at: exchange.now(),
            sequence: BEGUN.fetch_add(1, Ordering::Relaxed),
            request,
            versions: exchange
                .plugins()
                .steps()
                .map(|plugin| (plugin.name().into(), plugin.digest()))
                .collect(),
            plan: Default::default(),
            stack: Vec::new(),
            done: Vec::new(),
            user: None,
            relies_on: None,
            turn: random_token(),
            status: Status::Choice,
            alternatives: 0,
            trace: Vec::new(),
        };
        Engine::new(exchange, &mut login).await?.begin().await?;
        Ok(Self { exchange, login, version: None, _turn: None })
    }

    /// Waits for other requests on the same login, so that a double click sees what the first did.
    pub async fn open(exchange: &'a Exchange, id: &str) -> Result<Result<Self, Missing>> {
        let turn = exchange.store().lock(StoredLogin::TABLE, id).await;
        let Some((login, version)) = read(exchange, id).await? else { return Ok(Err(Missing::Gone)) };
        if !login.browser.is_some_and(|mark| browser::bears(exchange.visit(), &mark)) {
            return Ok(Err(Missing::OtherBrowser));
        }
        // A step's state means nothing to another version of its plugin.
        let unchanged = |name: &String| {
            exchange.plugins().bound(name).ok().map(|plugin| plugin.digest())
                == login.versions.get(name).copied()
        };
        if !login.stack.iter().all(|frame| unchanged(&frame.offer.plugin)) {
            return Ok(Err(Missing::Gone));
        }
        Ok(Ok(Self { exchange, login, version: Some(version), _turn: Some(turn) }))
    }

    pub fn request(&self) -> &LoginRequest {
        &self.login.request
    }

    pub fn status(&self) -> &Status {
        &self.login.status
    }

    /// The login's page. The URL carries the request that began it, so that the page can offer to
    /// start again long after the login is gone.
    pub fn url(&self) -> String {
        let restart = self
            .request()
            .restart
            .as_ref()
            .map(|query| format!("?again={}", BASE64URL_NOPAD.encode(query.as_bytes())));
        self.exchange.issuer().url(&format!("/login/{}{}", self.login.id, restart.unwrap_or_default()))
    }

    pub async fn save(&mut self) -> Result<()> {
        let (exchange, login) = (self.exchange, &mut self.login);
        login.browser.get_or_insert_with(|| browser::mark(exchange.visit()));
        let idle_from = if let Status::Wait { until, .. } = login.status { until } else { exchange.now() };
        let expires =
            (idle_from + u64::from(exchange.document().login.page_seconds)).min(login.started_at + MAX_AGE);
        let mut batch = Batch::default();
        batch.expect::<StoredLogin>(&login.id, self.version);
        let sealed = StoredLogin(exchange.master().seal_value(&["login", &login.id], login)?);
        let version = batch.put_versioned(&login.id, &sealed, Some(expires))?;
        login.save_trace(exchange, &mut batch)?;
        if !exchange.store().commit(batch).await? {
            return Err(contended(StoredLogin::TABLE));
        }
        self.version = Some(version);
        Ok(())
    }

    /// Adds the login's removal to a batch, which then applies only if nobody else has ended it.
    pub(super) fn remove(&self, batch: &mut Batch) -> Result<()> {
        if self.version.is_some() {
            batch.expect::<StoredLogin>(&self.login.id, self.version);
            batch.delete::<StoredLogin>(&self.login.id);
        }
        self.login.save_trace(self.exchange, batch)
    }

    /// Ends a login that gave nothing.
    pub async fn discard(self) -> Result<()> {
        let mut batch = Batch::default();
        self.remove(&mut batch)?;
        self.exchange.store().commit(batch).await.map(drop)
    }
}

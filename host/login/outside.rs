//! How outside parties resume a login: the browser's return from a redirect, and a wait's callback.
//!
//! A callback only leaves its body in the store. The plugin is called at the waiting browser's next
//! visit, so that every step runs with that browser's address and cookies.

use serde::{Deserialize, Serialize};

use super::engine::{Engine, Move};
use super::state::{Login, Status};
use super::storage::peek;
use super::{OpenLogin, link};
use crate::base::clock::{DAY, MINUTE, Timestamp};
use crate::base::fault::Result;
use crate::base::secret::{Digest, same};
use crate::exchange::Exchange;
use crate::keys::Sealed;
use crate::plugins::{Callback, Event};
use crate::store::Record;

/// The outside party sees this, so it must not reveal the turn, which guards the login's forms.
pub fn return_state(exchange: &Exchange, login: &Login) -> String {
    format!("{}.{}", login.id, exchange.master().tag(&["return state", &login.id, &login.turn]))
}

/// The id of the login that a `state` claims to be for.
pub fn login_of_return(state: &str) -> &str {
    state.split_once('.').map_or("", |(id, _)| id)
}

/// Only the callback that a link makes has this.
pub(super) const LINK_HEADER: &str = "portico-link";

/// What a callback URL holds, sealed.
#[derive(Serialize, Deserialize)]
struct Ticket {
    login: String,
    turn: Digest,
    issued_at: Timestamp,
}

/// A callback's body, or none for a wait that ended without one. Whichever is stored first counts.
#[derive(Serialize, Deserialize)]
struct Answer(Option<Sealed>);

impl Record for Answer {
    const TABLE: &'static str = "login_callbacks";
}

pub fn callback_url(exchange: &Exchange, login: &Login) -> Result<String> {
    let ticket = Ticket { login: login.id.clone(), turn: Digest::of(&login.turn), issued_at: exchange.now() };
    let token = exchange.master().seal_until(
        &["login callback"],
        &serde_json::to_vec(&ticket)?,
        exchange.now() + DAY,
    )?;
    Ok(exchange.issuer().url(&format!("/login/callback/{token}")))
}

/// Keeps a callback's body for its login. False if the token is unknown, spent or too late.
pub async fn receive_callback(exchange: &Exchange, token: &str, body: &str) -> Result<bool> {
    let now = exchange.now();
    let Some(ticket) = exchange.master().open_before(&["login callback"], token, now) else {
        return Ok(false);
    };
    let ticket: Ticket = serde_json::from_slice(&ticket)?;
    let login = peek(exchange, &ticket.login).await?.filter(|login| ticket.turn.matches(&login.turn));
    let in_time = match login.map(|login| login.status) {
        Some(Status::Wait { until, .. }) => now < until,
        Some(_) => false,
        // A quick service answers while the plugin that called it is still running, before the
        // wait is saved. A wait that is over has left its mark under the key.
        None => now < ticket.issued_at + MINUTE,
    };
    let headers = exchange
        .visit()
        .headers
        .iter()
        .filter(|(name, _)| !matches!(name.as_str(), "cookie" | "proxy-authorization" | LINK_HEADER));
    let headers = headers
        .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into()))
        .collect();
    Ok(in_time && answer_wait(exchange, ticket.turn, &Callback { headers, body: body.into() }).await?)
}

/// False if the wait of this turn has had its answer.
pub(super) async fn answer_wait(exchange: &Exchange, turn: Digest, callback: &Callback) -> Result<bool> {
    let key = turn.to_string();
    let answer = Answer(Some(exchange.master().seal_value(&["callback body", &key], callback)?));
    exchange.store().add(&key, &answer, Some(exchange.now() + 2 * DAY)).await
}

pub(super) async fn is_answered(exchange: &Exchange, turn: Digest) -> Result<bool> {
    Ok(exchange.store().version::<Answer>(&turn.to_string()).await?.is_some())
}

/// Refuses the callback of this turn's wait from now on, unless it has already come.
pub(super) async fn close_callback(exchange: &Exchange, turn: &str) -> Result<()> {
    let key = Digest::of(turn).to_string();
    exchange.store().add(&key, &Answer(None), Some(exchange.now() + DAY)).await.map(drop)
}

impl OpenLogin<'_> {
    /// Resumes after a redirect, if `state` is this very redirect's.
    pub(super) async fn resume(&mut self, state: &str, parameters: Vec<(String, String)>) -> Result<()> {
        let expected = matches!(self.login.status, Status::Redirect { .. })
            && same(state, return_state(self.exchange, &self.login));
        if expected { self.deliver(Event::Returned(parameters)).await } else { Ok(()) }
    }

    /// The `state` and the URL with which an outside party could answer now.
    pub fn ways_back(&self) -> Result<(String, String)> {
        Ok((return_state(self.exchange, &self.login), callback_url(self.exchange, &self.login)?))
    }

    pub fn link(&self) -> String {
        link::url(self.exchange, &self.login)
    }

    /// Ends a wait whose callback has come or whose time is up.
    pub async fn poll(&mut self) -> Result<()> {
        let Status::Wait { until, .. } = self.login.status else { return Ok(()) };
        if self.exchange.now() >= until {
            close_callback(self.exchange, &self.login.turn).await?;
        }
        let key = Digest::of(&self.login.turn).to_string();
        let event = match self.exchange.store().value(&key).await? {
            Some(Answer(Some(body))) => {
                Event::CalledBack(self.exchange.master().open_value(&["callback body", &key], &body)?)
            }
            Some(Answer(None)) => Event::TimedOut,
            None => return Ok(()),
        };
        self.deliver(event).await
    }

    /// The outside URL, the first time that it is asked for. Someone who comes back with the Back
    /// button then gets a page, and is not thrown forward again.
    pub async fn take_redirect(&mut self) -> Result<Option<String>> {
        let Status::Redirect { url, sent: sent @ false } = &mut self.login.status else { return Ok(None) };
        *sent = true;
        let url = url.clone();
        self.save().await.map(|()| Some(url))
    }

    async fn deliver(&mut self, event: Event) -> Result<()> {
        if !self.claim().await? {
            return Ok(());
        }
        Engine::new(self).await?.run(Ok(Move::Call(event))).await?;
        self.save().await
    }
}

//! Turns a successful login into a session and an [`Authentication`], in one write with whatever
//! the caller issues for it.

use std::sync::Arc;

use super::OpenLogin;
use super::own_pages::void_passes;
use super::reuse::follow_plugins;
use super::state::{Course, Done, Login, Origin, Status};
use super::trace::{Kind, Node};
use crate::base::fault::{Fault, Result};
use crate::config::OWN_CLIENT;
use crate::plugins::Failure;
use crate::sessions::{self, Session, SessionId, StepResult};
use crate::standing::{Authentication, Lapse};
use crate::store::{Batch, RETRIES, Record, Stored, contended};
use crate::users::{User, last_login};

/// What all plugins together may keep in one session.
const MAX_ATTRIBUTE_BYTES: usize = 128 * 1024;

pub enum Conclusion<T> {
    Issued(T),
    Refused(Failure),
    /// The session that the login built on has ended since. Starting again will work.
    SessionEnded,
    /// It would have been refused, and its address has had too many logins put on record.
    TooMany,
}

impl<T> Conclusion<T> {
    /// What was issued, or else the same refusal.
    pub fn issued<U>(self) -> Result<T, Conclusion<U>> {
        match self {
            Self::Issued(issued) => Ok(issued),
            Self::Refused(failure) => Err(Conclusion::Refused(failure)),
            Self::SessionEnded => Err(Conclusion::SessionEnded),
            Self::TooMany => Err(Conclusion::TooMany),
        }
    }
}

impl OpenLogin<'_> {
    /// Checks the result once more against the present, then stores the session together with what
    /// `issue` adds to the batch. `issue` may refuse, and may be called again after a conflict.
    pub async fn conclude<T>(
        self,
        issue: impl Fn(&Authentication, &mut Batch) -> Result<Result<T, Failure>>,
    ) -> Result<Conclusion<T>> {
        let conclusion = self.try_conclude(issue).await?;
        match conclusion.issued() {
            Ok(issued) => Ok(Conclusion::Issued(issued)),
            Err(refusal) => self.end_as(refusal).await,
        }
    }

    /// Ends a login that had succeeded, and gives nothing for it.
    pub async fn refuse<T>(self, failure: Failure) -> Result<Conclusion<T>> {
        self.end_as(Conclusion::Refused(failure)).await
    }

    /// Ends a login that gives nothing, and puts the reason on record.
    pub async fn end_as<T>(mut self, refusal: Conclusion<T>) -> Result<Conclusion<T>> {
        let failure = match &refusal {
            Conclusion::Refused(failure) => failure.clone(),
            _ => Lapse::SessionEnded.into(),
        };
        self.login.record(Node::new(Kind::Fail, &failure.error).with_detail(&failure.message));
        self.login.status = Status::Refused(failure);
        Ok(if self.discard().await? { refusal } else { Conclusion::TooMany })
    }

    async fn try_conclude<T>(
        &self,
        issue: impl Fn(&Authentication, &mut Batch) -> Result<Result<T, Failure>>,
    ) -> Result<Conclusion<T>> {
        let (exchange, login) = (self.exchange, &self.login);
        let too_early = || Fault::Internal("a login was concluded before it succeeded".into());
        let (Status::Succeeded, Some(user), Some(auth_time)) =
            (&login.status, &login.user, login.auth_time())
        else {
            return Err(too_early());
        };
        let _turn = exchange.store().lock("conclusion", user.as_str()).await;
        for _ in 0..RETRIES {
            // What the browser holds now, not when the login began: another tab may have finished since.
            let (held, mut batch) =
                (sessions::of_browser(exchange.store(), exchange.visit()).await?, Batch::default());
            let user = match login.stands(exchange, held.as_ref().map(|held| &held.value), &mut batch).await?
            {
                Ok(user) => user.ok_or_else(too_early)?,
                Err(lapse) => return Ok(lapse.into()),
            };
            let Some((session, cookie)) = update_session(self, &user, held, &mut batch).await? else {
                return Ok(Conclusion::SessionEnded);
            };
            let authentication = authentication(login, session, auth_time, user.generation);
            let issued = match issue(&authentication, &mut batch)? {
                Ok(issued) => issued,
                Err(failure) => return Ok(Conclusion::Refused(failure)),
            };
            cookie.iter().try_for_each(|cookie| self.keep_cookie(cookie, &mut batch))?;
            if login.has_verified_anew() {
                last_login::note(&user.id, exchange.now(), &mut batch)?;
            }
            let ending = self.ending().map(|event| {
                (event.with("username", &user.username).with("session_id", &authentication.session))
                    .with("single_sign_on", !login.has_verified_anew())
                    .with("tenant", login.tenant().map(|tenant| &tenant.name))
            });
            if self.end_as_told(batch, ending.into_iter().collect()).await? {
                if let Some(cookie) = cookie {
                    exchange.visit().set_cookie(sessions::COOKIE, cookie, None);
                }
                return Ok(Conclusion::Issued(issued));
            }
            if self.has_ended_elsewhere().await? {
                return Ok(Conclusion::SessionEnded);
            }
        }
        Err(contended(Session::TABLE))
    }
}

/// Adds the session's new state to the batch, and returns it with its new cookie if it gets one.
/// `None` if the session that the login adopted is no longer to be had.
async fn update_session(
    open: &OpenLogin<'_>,
    user: &User,
    mut held: Option<Stored<Session>>,
    batch: &mut Batch,
) -> Result<Option<(Session, Option<String>)>> {
    let (exchange, login) = (open.exchange, &open.login);
    let found = match login.done.iter().find_map(|done| done.adopted.as_ref()) {
        Some(adopted) => match sessions::find(exchange.store(), adopted).await? {
            Some(stored) if !stored.value.has_browser() && stored.value.is_of(user) => Some(stored),
            _ => return Ok(None),
        },
        None => held.take_if(|held| held.value.is_of(user)),
    };
    let (now, lifetime) = (exchange.now(), exchange.document().login.session_seconds);
    let mut session = match &found {
        Some(stored) => stored.value.clone(),
        None => Session::new(SessionId::random(), user, now, lifetime),
    };
    batch.expect::<Session>(session.id.as_str(), found.as_ref().map(|stored| stored.version));
    if let Some(Stored { value: mut old, version, .. }) = held {
        session.replace(&mut old);
        batch.expect::<Session>(old.id.as_str(), Some(version));
        old.save(batch)?;
    }
    let was_withdrawn = follow_plugins(&mut session, exchange.state());
    absorb(&mut session, login)?;
    let was_replaced = session.forget_replaced_factors(exchange.store()).await?;
    // Who removes a factor on the account page has just proved enough to stay there.
    if was_withdrawn || (was_replaced && !matches!(login.request.course, Course::Change { .. })) {
        void_passes(exchange.store(), &session.id, batch).await?;
    }
    for id in login.all_results().flat_map(|done| &done.ends_sessions).filter(|id| **id != session.id) {
        let other = sessions::find(exchange.store(), id).await?.filter(|other| other.value.is_of(user));
        other.into_iter().try_for_each(|other| other.value.end(exchange.outbox(), batch))?;
    }
    // Whoever copied the old cookie must not share in what the user has just proved or answered. A check that
    // needed nobody keeps the cookie, which another tab may be sending at this moment.
    let has_paused = open.version.is_some();
    let is_earned = |done: &Done| done.result.verifies() || (has_paused && done.outlasts(login));
    let proved = login.all_results().any(|done| done.origin == Origin::Ran && is_earned(done));
    let cookie = (proved || !session.has_browser()).then(|| session.renew_cookie());
    if login.has_verified_anew() {
        session.expires_at = session.expires_at.max(now + u64::from(lifetime));
        let visit = exchange.visit();
        (session.acr, session.device, session.address) =
            (Some(login.request.acr.clone()), visit.device(), Some(visit.address));
    }
    if found.is_none_or(|stored| stored.value != session) {
        session.save(batch)?;
    }
    Ok(Some((session, cookie)))
}

/// Adds what the login did to what the session already holds.
fn absorb(session: &mut Session, login: &Login) -> Result<()> {
    if login.request.client.id() != OWN_CLIENT.id {
        session.clients.insert(login.request.client.clone());
    }
    if login.tenant().is_some_and(|tenant| tenant.qualifies_subject) {
        session.tenant_clients.insert(login.request.client.clone());
    }
    for done in login.all_results() {
        if done.origin == Origin::Ran {
            session.plugins.insert(done.plugin.clone());
        }
        // What only counts as done must not cost the session a real result that is worth more.
        let lasts = |result: &StepResult| result.reusable_until.unwrap_or(u64::MAX);
        let is_no_loss = |held: &StepResult| {
            lasts(held) <= done.result.at
                || (held.grant_attributes.is_empty() && lasts(held) <= lasts(&done.result))
        };
        let is_better = |held: &StepResult| {
            held.at <= done.result.at && (done.origin != Origin::Implied || is_no_loss(held))
        };
        if done.outlasts(login) {
            session.keep(&done.plugin, &done.result, is_better);
        }
        if !done.session_attributes.is_empty() {
            session
                .attributes
                .entry(done.plugin.clone())
                .or_default()
                .extend(done.session_attributes.clone());
            if serde_json::to_vec(&session.attributes)?.len() > MAX_ATTRIBUTE_BYTES {
                return Err(Fault::plugin(&done.plugin, "the session's attributes grew past 128 KiB"));
            }
        }
    }
    Ok(())
}

fn authentication(login: &Login, session: Session, auth_time: u64, generation: u32) -> Authentication {
    Authentication {
        user: session.user,
        generation,
        session: Some(session.id),
        acr: login.request.acr.clone(),
        amr: login.amr(),
        auth_time,
        tenant: login.tenant().cloned(),
        attributes: Arc::new(login.grant_attributes(session.attributes)),
    }
}

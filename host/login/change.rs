//! Logins that lead to a change of the account, and the rule that guards them: removing or replacing
//! a factor needs that factor, and adding one needs one of those that are there.

use serde_json::Value;

use super::OpenLogin;
use super::engine::{Engine, Move};
use super::selection::{Planned, plan};
use super::state::{Action, Clearance, Course, Frame, ReusePolicy, Status};
use crate::base::clock::MINUTE;
use crate::base::fault::{Fault, Result};
use crate::monitoring::audit::Author;
use crate::plugins::{Event, Failure, Offer, StepCall, StepEnd};
use crate::users::UserId;
use crate::users::secrets::{self, Enrolments};

/// The frame under which the host offers the user's factors. No plugin can have this name.
const HOST: &str = "";
/// How long a change may take once the person has proved enough for it.
pub(super) const CHANGE_SECONDS: u64 = 15 * MINUTE;

fn refuse(message: &str) -> Move {
    Move::Stop(Status::Refused(Failure::denied(message)))
}

impl OpenLogin<'_> {
    /// The factors that the user had when they had proved enough for a change.
    pub fn cleared_factors(&self) -> Enrolments {
        self.login.clearance.as_ref().map(|clearance| clearance.factors.clone()).unwrap_or_default()
    }
}

impl Engine<'_> {
    pub(super) fn plan_change(&mut self, user: UserId, sensitive: bool) {
        let (document, login) = (self.exchange.document(), &mut *self.login);
        if sensitive {
            login.plan = plan(document, &login.request.acr);
            for step in &mut login.plan {
                if let Planned::Step { reuse_seconds, .. } = step {
                    *reuse_seconds =
                        Some(reuse_seconds.unwrap_or(u32::MAX).min(document.account.fresh_seconds));
                }
            }
            login.plan.push_back(Planned::Factor);
        }
        login.plan.push_back(Planned::Change);
        login.user = Some(user);
        self.session.iter().for_each(|session| login.rest_on(session));
    }

    fn change(&self) -> Result<(UserId, Option<Action>)> {
        match &self.login.request.course {
            Course::Change { user, action, .. } => Ok((user.clone(), action.clone())),
            _ => Err(Fault::Internal("a login that changes nothing planned a change".into())),
        }
    }

    /// Notes the user's factors, and has them prove the one that is at stake, or else any.
    pub(super) async fn ask_for_factor(&mut self) -> Result<Move> {
        let (user, action) = self.change()?;
        if !self.login.is_verified() {
            return Ok(refuse("This way of signing in did not verify who you are."));
        }
        let factors = secrets::enrolments(self.exchange.store(), &user).await?;
        self.login.clearance = Some(Clearance { at: self.exchange.now(), factors: factors.clone() });
        if factors.is_empty() {
            return Ok(Move::Advance);
        }
        let at_stake = action.map(|action| action.plugin).filter(|plugin| factors.contains_key(plugin));
        let usable = at_stake
            .map_or(factors.into_keys().collect(), |plugin| vec![plugin])
            .into_iter()
            .filter(|plugin| self.plugins.get(plugin).is_ok());
        let offers: Vec<_> = usable.map(|plugin| Offer { plugin, options: Value::Null }).collect();
        if offers.is_empty() {
            return Ok(refuse("Your second factor is not available. Ask your administrator."));
        }
        let max_seconds = Some(self.exchange.document().account.fresh_seconds);
        let policy = ReusePolicy { from_session: true, max_seconds, must_have_run: true };
        let call = Some(StepCall { offers, ..StepCall::default() });
        self.login
            .stack
            .push(Frame { call, ..Frame::new(Offer { plugin: HOST.into(), options: Value::Null }, policy) });
        Ok(Move::Offer)
    }

    pub(super) fn is_asking_for_factor(&self) -> bool {
        self.login.stack.last().is_some_and(|frame| frame.offer.plugin == HOST)
    }

    pub(super) fn factor_ended(&mut self, end: StepEnd) -> Result<Move> {
        if !matches!(end, StepEnd::Success) {
            return Ok(Move::End(end));
        }
        let proofs = self.login.stack.pop().map(|frame| frame.children).unwrap_or_default();
        if proofs.iter().all(|done| !done.result.verifies()) {
            return Ok(refuse("This way of signing in did not verify who you are."));
        }
        self.login.done.extend(proofs);
        Ok(Move::Advance)
    }

    pub(super) async fn begin_change(&mut self) -> Result<Move> {
        if let Some(clearance) = &mut self.login.clearance {
            clearance.at = self.exchange.now();
        }
        if let Some(refusal) = self.check_clearance().await? {
            return Ok(refusal);
        }
        let Some(Action { plugin, name }) = self.change()?.1 else { return Ok(Move::Advance) };
        let policy = ReusePolicy { from_session: false, max_seconds: None, must_have_run: true };
        self.login
            .stack
            .push(Frame { action: Some(name), ..Frame::new(Offer { plugin, options: Value::Null }, policy) });
        Ok(Move::Call(Event::Begin))
    }

    /// An action changes things as it goes, so what allowed it must still hold at each of its calls.
    /// A page that was left open must not pass over a factor that the user has enrolled since.
    pub(super) async fn check_clearance(&self) -> Result<Option<Move>> {
        let user = self.change()?.0;
        let mut holds = self.login.is_carried_over
            || self
                .session
                .as_ref()
                .is_some_and(|held| Some(&held.id) == self.login.relies_on.as_ref() && held.user == user);
        if let Some(Clearance { at, factors }) = &self.login.clearance {
            holds &= self.exchange.now() < at + CHANGE_SECONDS
                && *factors == secrets::enrolments(self.exchange.store(), &user).await?;
        }
        Ok((!holds)
            .then(|| refuse("This took too long, or your account has changed meanwhile. Start again.")))
    }

    /// Records that an action has run: it may have changed things without ever coming to its end. What
    /// it has itself enrolled or removed does not count against it.
    pub(super) async fn after_action(&mut self, plugin: &str, name: &str, outcome: &str) -> Result<()> {
        let (exchange, user) = (self.exchange, self.change()?.0);
        let author = Author { name: format!("user:{user}"), address: Some(exchange.visit().address) };
        exchange
            .services()
            .audit
            .record(author.did("account.action", format!("{plugin} {name}: {outcome}")).about(&user))
            .await?;
        let own = secrets::enrolments(exchange.store(), &user).await?.remove(plugin);
        if let Some(Clearance { factors, .. }) = &mut self.login.clearance {
            factors.remove(plugin);
            factors.extend(own.map(|own| (plugin.into(), own)));
            let proofs = self.login.done.iter_mut().filter(|done| done.plugin == plugin);
            proofs.for_each(|done| {
                done.result.enrolment = done.result.enrolment.map(|proved| own.unwrap_or(proved))
            });
        }
        Ok(())
    }
}

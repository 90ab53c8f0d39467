//! Single sign-on: when a step need not run, because it has been done.

use std::collections::BTreeSet;

use super::selection::{Planned, plan};
use super::state::{Done, Login, Origin, Reuse, ReusePolicy};
use crate::clock::Timestamp;
use crate::config::Document;
use crate::plugins::Offer;
use crate::sessions::{Session, StepResult};
use crate::users::UserId;

impl ReusePolicy {
    fn admits(self, result: &StepResult, offer: &Offer, now: Timestamp) -> bool {
        result.options == offer.options
            && !(self.must_have_run && result.implied)
            && result.reusable_until.is_none_or(|until| now < until)
            && self.max_seconds.is_none_or(|seconds| now < result.at + u64::from(seconds))
    }
}

impl Login {
    pub fn policy_for(&self, own: bool, max_seconds: Option<u32>) -> ReusePolicy {
        let from_session = match self.request.reuse {
            Reuse::Everything => true,
            Reuse::Foundation => !own,
            Reuse::Nothing => false,
        };
        ReusePolicy { from_session, max_seconds, must_have_run: false }
    }

    /// Plans the requested acrs' own steps. Those below them and the password count as done, even for a step
    /// that runs them, but prove nothing: with no `amr` so far, no factor can be enrolled.
    pub fn plan_own_steps(&mut self, document: &Document, user: UserId) {
        let (mut taken_as_done, mut planned) = (BTreeSet::new(), BTreeSet::new());
        for step in self.request.requested_acrs.iter().flat_map(|acr| plan(document, acr)) {
            match &step {
                Planned::Step { own: true, plugin, .. } if planned.insert(plugin.clone()) => {
                    self.plan.push_back(step)
                }
                Planned::Step { plugin, .. } => _ = taken_as_done.insert(plugin.clone()),
                _ => {}
            }
        }
        taken_as_done.retain(|plugin| !planned.contains(plugin));
        taken_as_done.insert("password".into());
        let result =
            StepResult { at: self.started_at, named_user: true, implied: true, ..StepResult::default() };
        self.done.extend(
            taken_as_done.into_iter().map(|plugin| Done::new(plugin, result.clone(), Origin::Implied)),
        );
        self.user = Some(user);
    }

    /// A result that can stand for this step: from earlier in this login, or from the session.
    pub fn reusable(
        &self,
        offer: &Offer,
        policy: ReusePolicy,
        session: Option<&Session>,
        now: Timestamp,
    ) -> Option<Done> {
        let earlier = self.results().rev().find(|done| {
            let is_new = done.origin == Origin::Ran || done.result.at >= self.started_at;
            let is_allowed = (policy.from_session || is_new) && policy.admits(&done.result, offer, now);
            done.plugin == offer.plugin && done.reusable && is_allowed
        });
        earlier.cloned().or_else(|| {
            let session =
                session.filter(|session| self.user.as_ref().is_none_or(|user| *user == session.user))?;
            let result = session
                .steps
                .get(&offer.plugin)
                .filter(|result| policy.from_session && policy.admits(result, offer, now))?;
            Some(Done::new(offer.plugin.clone(), result.clone(), Origin::Session))
        })
    }

    /// Whether the session's verification of the user is older than the client's `max_age`.
    pub fn exceeds_max_age(&self, session: &Session) -> bool {
        let is_planned = |name: &str| {
            self.plan.iter().any(|step| matches!(step, Planned::Step { plugin, .. } if plugin == name))
        };
        let verified = || session.steps.iter().filter(|(_, result)| !result.amr.is_empty());
        let planned = verified().filter(|(name, _)| is_planned(name)).map(|(_, result)| result.at).max();
        planned.or_else(|| verified().map(|(_, result)| result.at).max()).is_none_or(|at| self.is_too_old(at))
    }

    pub fn is_too_old(&self, verified_at: Timestamp) -> bool {
        self.request
            .max_age
            .is_some_and(|max_age| max_age == 0 || verified_at.saturating_add(max_age) < self.started_at)
    }

    /// The same for a password grant's session. The browser needs a moment to come, even at `max_age=0`.
    pub fn is_too_old_to_adopt(&self, verified_at: Timestamp) -> bool {
        self.request
            .max_age
            .is_some_and(|max_age| verified_at.saturating_add(max_age.max(10)) < self.started_at)
    }

    /// Lets steps that did not run count as done, by what did. They last no longer than that does.
    pub fn imply(&mut self, plugins: Vec<String>, reuse_seconds: Option<u32>) {
        let Some(at) = self.auth_time() else { return };
        let proofs = self
            .results()
            .filter(|done| !done.result.amr.is_empty())
            .filter_map(|done| done.result.reusable_until);
        let reusable_until = proofs.chain(reuse_seconds.map(|seconds| at + u64::from(seconds))).min();
        let result = StepResult {
            at,
            revision: self.revision,
            reusable_until,
            named_user: true,
            implied: true,
            amr: self.amr(),
            ..StepResult::default()
        };
        for plugin in plugins {
            if !self.done.iter().any(|done| done.plugin == plugin) {
                self.done.push(Done::new(plugin, result.clone(), Origin::Implied));
            }
        }
    }
}

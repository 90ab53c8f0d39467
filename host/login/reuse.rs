//! Single sign-on: when a step need not run, because it has been done.

use std::collections::BTreeSet;

use super::selection::{Planned, plan};
use super::state::{Done, Login, Origin, Reuse, ReusePolicy};
use crate::base::clock::Timestamp;
use crate::config::Document;
use crate::deployment::State;
use crate::plugins::Offer;
use crate::sessions::{Session, StepResult};
use crate::users::UserId;

/// Drops the results that the operator's changes of plugins have overtaken, and says whether a proof was among them.
pub fn follow_plugins(session: &mut Session, state: &State) -> bool {
    let has_lost = session.forget_withdrawn(|plugin, since| state.has_withdrawn(plugin, since));
    session.forget_outdated_checks(|plugin, since| state.has_changed(plugin, since));
    has_lost
}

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
        let earlier = self.all_results().rev().find(|done| {
            let is_new = done.origin == Origin::Ran || done.result.at >= self.started_at;
            let is_allowed = (policy.from_session || is_new) && policy.admits(&done.result, offer, now);
            done.plugin == offer.plugin && done.reusable && is_allowed
        });
        earlier.cloned().or_else(|| {
            let session =
                session.filter(|session| self.user.as_ref().is_none_or(|user| *user == session.user))?;
            let result = session
                .results_for(&offer.plugin, &self.request.client)
                .find(|result| policy.from_session && policy.admits(result, offer, now))?;
            Some(Done::new(offer.plugin.clone(), result.clone(), Origin::Session))
        })
    }

    /// From here on it ends with the session.
    pub fn rest_on(&mut self, session: &Session) {
        self.user.get_or_insert_with(|| session.user.clone());
        self.generation.get_or_insert(session.generation);
        self.relies_on.get_or_insert_with(|| session.id.clone());
    }

    /// Outlives the sign-out that a new password of its own making has caused. It keeps what it took from
    /// sessions, which held up to that moment, and ends in a new one.
    pub fn carry_over(&mut self, generation: u32) {
        (self.generation, self.relies_on, self.is_carried_over) = (Some(generation), None, true);
        let children = self.stack.iter_mut().flat_map(|frame| &mut frame.children);
        self.done.iter_mut().chain(children).for_each(|done| done.adopted = None);
    }

    /// Begins again, with nothing from the session. What the person has done in this login is not asked
    /// of them twice, if the same user signs in.
    pub fn start_over(&mut self, document: &Document) {
        let own =
            self.done.drain(..).filter(|done| done.origin == Origin::Ran && done.stands_alone).collect();
        self.set_aside = self.user.take().map(|user| (user, own));
        (self.request.reuse, self.generation, self.relies_on) = (Reuse::Nothing, None, None);
        (self.acr_starts, self.gates, self.at_gates) = Default::default();
        self.plan = plan(document, &self.request.acr);
    }

    /// The result of this step from before the login started over.
    pub fn take_up(&mut self, offer: &Offer) -> Option<Done> {
        let (_, own) = self.set_aside.as_mut().filter(|(user, _)| self.user.as_ref() == Some(user))?;
        let place = own
            .iter()
            .position(|done| done.plugin == offer.plugin && done.result.options == offer.options)?;
        Some(own.remove(place))
    }

    /// Lets steps that did not run count as done, by what did. They last no longer than that does.
    pub fn imply(&mut self, plugins: Vec<String>, reuse_seconds: Option<u32>) {
        let Some(at) = self.auth_time() else { return };
        let proofs = self
            .results()
            .filter(|done| done.result.verifies())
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

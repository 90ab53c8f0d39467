//! When a login's person was verified, and whether that is recent enough for its request.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::change::CHANGE_SECONDS;
use super::selection::Planned;
use super::state::{Done, Login, Origin, Reuse, ReusePolicy};
use crate::base::clock::{MINUTE, Timestamp};
use crate::plugins::RequestView;
use crate::sessions::{Session, UNKNOWN_TIME};

/// After a password grant the browser needs a moment to come, even at `max_age=0`.
const ADOPTION_SECONDS: u64 = 10;
/// Another party's clock may be behind.
const LEEWAY: u64 = MINUTE;

impl Login {
    /// Whether successful steps have both named and verified the user.
    pub fn is_verified(&self) -> bool {
        self.results().any(|done| done.result.verifies()) && self.results().any(|done| done.result.named_user)
    }

    /// Whether a step that ran in this login has verified the user.
    pub fn has_verified_anew(&self) -> bool {
        self.done.iter().any(|done| done.origin == Origin::Ran && done.result.verifies())
    }

    /// The verifications that were at most so old when it began, until they are too old for a change.
    pub fn recent_proofs(&self, seconds: u32, now: Timestamp) -> impl Iterator<Item = &Done> {
        self.all_results().filter(move |done| {
            done.result.verifies()
                && !done.result.implied
                && self.started_at.max(now.saturating_sub(CHANGE_SECONDS))
                    < done.result.at + u64::from(seconds)
        })
    }

    /// The acr's own verifications, in order. Where its steps verify nobody, those of the nearest acr
    /// below it that do. A fresh password thus never passes for a fresh one-time code.
    fn own_verifications(&self) -> Vec<&Done> {
        let mut seen = BTreeSet::new();
        let is_new = |(_, done): &(usize, &Done)| done.result.verifies() && done.origin != Origin::Implied;
        let proofs = self.done.iter().enumerate().filter(is_new);
        let proofs: Vec<_> = proofs.filter(|(_, done)| seen.insert((&done.plugin, done.result.at))).collect();
        let last = proofs.last().map_or(0, |(place, _)| *place);
        let start = self.acr_starts.iter().copied().rfind(|start| *start <= last).unwrap_or_default();
        proofs.into_iter().filter(|(place, _)| *place >= start).map(|(_, done)| done).collect()
    }

    /// When the last of those was, once they are done.
    pub fn auth_time(&self) -> Option<Timestamp> {
        self.own_verifications().last().map(|done| done.result.at).filter(|_| self.is_verified())
    }

    /// The request as a step sees it. Its `max_age` is 0 at every `prompt=select_account`, so the prompt
    /// gains `login` where something else asks for a recent verification too.
    pub fn request_view(&self, policy: ReusePolicy) -> Arc<RequestView> {
        let view = &self.request.view;
        let is_forced = self.stack.iter().any(|frame| frame.call.as_ref().is_some_and(|call| call.force));
        let must_be_recent = is_forced || self.request.max_age.is_some() || policy.max_seconds.is_some();
        let has = |prompt: &str, wanted| prompt.split(' ').any(|value| value == wanted);
        match view.parameters.get("prompt") {
            Some(prompt) if must_be_recent && has(prompt, "select_account") && !has(prompt, "login") => {
                let mut parameters = view.parameters.clone();
                parameters.insert("prompt".into(), format!("{prompt} login"));
                Arc::new(RequestView { parameters, ..RequestView::clone(view) })
            }
            _ => view.clone(),
        }
    }

    /// Whether even the latest of the session's verifications is older than the client's `max_age`.
    pub fn exceeds_max_age(&self, session: &Session) -> bool {
        let is_planned = |name: &str| {
            self.plan.iter().any(|step| matches!(step, Planned::Step { plugin, .. } if plugin == name))
        };
        let verified = || session.steps.iter().filter(|(_, result)| result.verifies());
        let planned = verified().filter(|(name, _)| is_planned(name)).map(|(_, result)| result.at).max();
        let latest = planned.or_else(|| verified().map(|(_, result)| result.at).max());
        self.request.max_age == Some(0) || latest.is_none_or(|at| self.is_too_old(at, 0))
    }

    /// `at_least` is the age that passes however small `max_age` is.
    fn is_too_old(&self, verified_at: Timestamp, at_least: u64) -> bool {
        self.request.max_age.is_some_and(|max_age| {
            verified_at == UNKNOWN_TIME || verified_at.saturating_add(max_age.max(at_least)) < self.started_at
        })
    }

    /// Whether what it took from the session leaves it short of `max_age` or of `prompt=login`.
    pub fn took_too_much(&self) -> bool {
        let is_stale = |done: &&Done| done.origin == Origin::Session && self.is_too_old(done.result.at, 0);
        self.relies_on.is_some()
            && (self.own_verifications().iter().any(is_stale)
                || (self.request.reuse == Reuse::Foundation && !self.has_verified_anew()))
    }

    /// Whether a step that ran has reported a verification which is older than `max_age`.
    pub fn was_verified_too_early(&self) -> bool {
        let at_least = |done: &Done| if done.adopted.is_some() { ADOPTION_SECONDS } else { LEEWAY };
        self.own_verifications().iter().any(|done| self.is_too_old(done.result.at, at_least(done)))
    }
}

//! What a user must prove: the strictest of all that the matching records ask for.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::config::Document;
use crate::config::access::{AccessIndex, AccessRecord, Approvals, StepUp};

/// What a marked user's elevation lasts where `[always_step_up]` is not configured.
const DEFAULT_SECONDS: u32 = 300;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Requirement {
    /// Those whose own steps must be passed, the strongest last.
    pub acrs: Vec<String>,
    pub seconds: u32,
    pub single_use: bool,
    /// One for each role.
    pub approvals: Vec<Approvals>,
    /// Whether approvers may hold their role in the token's tenant alone.
    pub tenant_roles_count: bool,
}

impl Requirement {
    /// Each respect is taken from whichever record is strictest in it. `None` if none asks for anything.
    pub fn of(
        document: &Document,
        index: &AccessIndex,
        records: &[&AccessRecord],
        is_marked: bool,
    ) -> Option<Self> {
        let mut step_ups: Vec<_> = records
            .iter()
            .filter_map(|record| Some((record.step_up.as_ref()?, record.speaks_of_tenants())))
            .collect();
        let has_acr = step_ups.iter().any(|(step_up, _)| step_up.acr.is_some());
        let marked = is_marked.then(|| for_marked_users(document, index, has_acr)).flatten();
        step_ups.extend(marked.iter().map(|step_up| (step_up, false)));
        let mut strictest = Self {
            acrs: to_pass(
                document,
                step_ups.iter().filter_map(|(step_up, _)| step_up.acr.as_ref()).collect(),
            ),
            seconds: step_ups.iter().map(|(step_up, _)| step_up.seconds).min()?,
            single_use: step_ups.iter().any(|(step_up, _)| step_up.single_use),
            approvals: Vec::new(),
            tenant_roles_count: step_ups
                .iter()
                .all(|(step_up, in_tenant)| *in_tenant || step_up.approvals.is_none()),
        };
        step_ups
            .iter()
            .flat_map(|(step_up, _)| &step_up.approvals)
            .for_each(|more| strictest.add(document, more));
        Some(strictest)
    }

    fn add(&mut self, document: &Document, more: &Approvals) {
        let Some(held) = self.approvals.iter_mut().find(|held| held.role == more.role) else {
            self.approvals.push(more.clone());
            return self.approvals.sort_by(|left, right| left.role.cmp(&right.role));
        };
        let acrs = [&held.acr, &more.acr].map(|acr| acr.as_ref().unwrap_or(&document.login.default_acr));
        held.acr = strongest(document, acrs).cloned();
        held.count = held.count.max(more.count);
        held.wait_seconds = held.wait_seconds.min(more.wait_seconds);
    }

    /// Whether meeting this also meets `other`.
    pub fn covers(&self, other: &Self) -> bool {
        let is_given = |theirs: &Approvals| {
            self.approvals.iter().any(|ours| {
                (&ours.role, &ours.acr) == (&theirs.role, &theirs.acr) && ours.count >= theirs.count
            })
        };
        other.acrs.iter().all(|acr| self.acrs.contains(acr))
            && other.approvals.iter().all(is_given)
            && self.seconds <= other.seconds
            && self.single_use >= other.single_use
            && self.tenant_roles_count <= other.tenant_roles_count
    }

    /// What approvers must sign in with.
    pub fn approvers_acr(&self, document: &Document) -> Option<String> {
        let acrs = self.approvals.iter().map(|it| it.acr.as_ref().unwrap_or(&document.login.default_acr));
        strongest(document, acrs).cloned()
    }

    /// The role of each approval that is needed.
    pub fn seats(&self) -> Vec<&String> {
        self.approvals.iter().flat_map(|it| std::iter::repeat_n(&it.role, it.count as usize)).collect()
    }
}

fn level(document: &Document, acr: &str) -> Option<u32> {
    document.acr.get(acr).map(|acr| acr.level)
}

/// The acr with the highest level, and of several such the first by name.
fn strongest<'a>(document: &Document, acrs: impl IntoIterator<Item = &'a String>) -> Option<&'a String> {
    acrs.into_iter().max_by_key(|name| (level(document, name), std::cmp::Reverse(*name)))
}

/// The strongest wins. But it stands in neither for its equals nor for those that it builds on,
/// whose steps a challenge would otherwise take as done.
fn to_pass(document: &Document, asked: BTreeSet<&String>) -> Vec<String> {
    let top = asked.iter().map(|acr| level(document, acr)).max();
    let winners = || asked.iter().filter(|acr| Some(level(document, acr)) == top);
    let is_needed = |acr: &&&String| {
        winners().any(|winner| document.chain(winner).iter().any(|(name, _)| *name == acr.as_str()))
    };
    let mut acrs: Vec<_> = asked.iter().filter(is_needed).map(|acr| (*acr).clone()).collect();
    acrs.sort_by_key(|acr| level(document, acr));
    acrs
}

/// What a user who is marked `always_step_up` must pass beside what the records ask for. Without
/// that table it is the acr that the records name, so that an unrelated acr cannot lock them out.
fn for_marked_users(document: &Document, index: &AccessIndex, has_acr: bool) -> Option<StepUp> {
    let acr =
        || strongest(document, &index.acrs).or_else(|| strongest(document, document.acr.keys())).cloned();
    let default = || StepUp { acr: acr(), seconds: DEFAULT_SECONDS, single_use: false, approvals: None };
    document.always_step_up.clone().or_else(|| (!has_acr).then(default))
}

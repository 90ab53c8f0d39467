//! What a user must prove: the strictest of all that the matching records ask for.

use serde::{Deserialize, Serialize};

use crate::config::Document;
use crate::config::access::{Approvals, StepUp};

/// What a marked user's elevation lasts where `[always_step_up]` is not configured.
const DEFAULT_SECONDS: u32 = 300;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Requirement {
    pub acr: Option<String>,
    pub seconds: u32,
    pub single_use: bool,
    /// One for each role.
    pub approvals: Vec<Approvals>,
}

impl Requirement {
    /// Each respect is taken from whichever is strictest in it, so no record can weaken another.
    pub fn strictest<'a>(
        document: &Document,
        step_ups: impl IntoIterator<Item = &'a StepUp>,
    ) -> Option<Self> {
        let mut strictest = None;
        for step_up in step_ups {
            let so_far = strictest.get_or_insert(Self {
                acr: None,
                seconds: u32::MAX,
                single_use: false,
                approvals: Vec::new(),
            });
            so_far.acr = stronger(document, so_far.acr.iter().chain(&step_up.acr));
            so_far.seconds = so_far.seconds.min(step_up.seconds);
            so_far.single_use |= step_up.single_use;
            step_up.approvals.iter().for_each(|approvals| so_far.add(document, approvals));
        }
        strictest
    }

    fn add(&mut self, document: &Document, more: &Approvals) {
        let Some(held) = self.approvals.iter_mut().find(|held| held.role == more.role) else {
            self.approvals.push(more.clone());
            return self.approvals.sort_by(|left, right| left.role.cmp(&right.role));
        };
        let acrs = [&held.acr, &more.acr].map(|acr| acr.as_ref().unwrap_or(&document.login.default_acr));
        held.acr = stronger(document, acrs);
        held.count = held.count.max(more.count);
        held.wait_seconds = held.wait_seconds.min(more.wait_seconds);
    }

    /// What approvers must sign in with.
    pub fn approvers_acr(&self, document: &Document) -> Option<String> {
        stronger(
            document,
            self.approvals
                .iter()
                .map(|approvals| approvals.acr.as_ref().unwrap_or(&document.login.default_acr)),
        )
    }

    pub fn approvals_needed(&self) -> u32 {
        self.approvals.iter().map(|approvals| approvals.count).sum()
    }
}

/// The acr with the highest level, and of several such the first by name.
fn stronger<'a>(document: &Document, acrs: impl IntoIterator<Item = &'a String>) -> Option<String> {
    acrs.into_iter()
        .max_by_key(|name| (document.acr.get(*name).map(|acr| acr.level), std::cmp::Reverse(*name)))
        .cloned()
}

/// What a user who is marked `always_step_up` must pass.
pub fn for_marked_users(document: &Document) -> StepUp {
    let strongest = || StepUp {
        acr: stronger(document, document.acr.keys()),
        seconds: DEFAULT_SECONDS,
        single_use: false,
        approvals: None,
    };
    document.always_step_up.clone().unwrap_or_else(strongest)
}

//! Chooses the acr of a login, and lays out its steps.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::config::{Client, Document};

/// The first requested acr that the client may use. With none requested: the client's default, then
/// the server's, raised to the minimum. `None` if no requested one will do.
pub fn choose_acr<'a>(
    document: &'a Document,
    client: &'a Client,
    requested: &'a [String],
) -> Option<&'a str> {
    let usable = |acr: &&String| document.is_usable(client, acr);
    let chosen = if requested.is_empty() {
        let default = client.default_acr.as_ref().unwrap_or(&document.login.default_acr);
        let defaults = [Some(default), client.minimum_acr.as_ref(), document.login.minimum_acr.as_ref()];
        let weakest =
            || document.acr.iter().filter(|(name, _)| usable(name)).min_by_key(|(_, acr)| acr.level);
        let listed = || client.allowed_acrs.iter().flatten().find(usable);
        defaults.into_iter().flatten().find(usable).or_else(listed).or_else(|| Some(weakest()?.0))
    } else {
        requested.iter().find(usable)
    };
    chosen.map(String::as_str)
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Planned {
    Step {
        plugin: String,
        /// Whether it is one of the acr's own steps, and not of an acr that it builds on.
        own: bool,
        reuse_seconds: Option<u32>,
    },
    /// The steps of another acr begin.
    Acr,
    /// These steps now count as done, because an acr that `satisfies` theirs is.
    Satisfied { plugins: Vec<String>, reuse_seconds: Option<u32> },
    /// Before a sensitive change: one of the user's second factors, if they have any.
    Factor,
    /// The change itself.
    Change,
}

pub fn plan(document: &Document, target: &str) -> VecDeque<Planned> {
    let mut plan = VecDeque::new();
    for (name, acr) in document.chain(target) {
        let step = |plugin: &String| Planned::Step {
            plugin: plugin.clone(),
            own: name == target,
            reuse_seconds: acr.reuse_seconds,
        };
        plan.push_back(Planned::Acr);
        plan.extend(acr.steps.iter().map(step));
        if !acr.satisfies.is_empty() {
            let satisfied = acr.satisfies.iter().flat_map(|satisfied| document.chain(satisfied));
            plan.push_back(Planned::Satisfied {
                plugins: satisfied.flat_map(|(_, acr)| acr.steps.clone()).collect(),
                reuse_seconds: acr.reuse_seconds,
            });
        }
    }
    plan
}

//! `[acr.NAME]`: one way of signing in.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Document, Key, Problems};
use crate::base::text::is_token;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Acr {
    /// Orders acrs by strength, for a client's `minimum_acr`.
    pub level: u32,
    /// Plugins, run in this order.
    pub steps: Vec<String>,
    /// An acr that must hold first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub builds_on: Option<String>,
    /// Acrs that count as done once this one is.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub satisfies: Vec<String>,
    /// For how long a session's result of these steps may be reused, at most.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reuse_seconds: Option<u32>,
}

impl Acr {
    pub(super) fn check(&self, name: &str, document: &Document, problems: &mut Problems) {
        let key = Key::of(&["acr", name]);
        if !is_token(name) {
            problems.add(key.clone(), "name an acr in printable ASCII, without spaces or quotes");
        }
        if !(1..=16).contains(&self.steps.len()) {
            problems.add(key.join("steps"), "list from 1 to 16 plugins, such as [\"password\"]");
        }
        document.check_acrs(&key.join("builds_on"), &self.builds_on, problems);
        document.check_acrs(&key.join("satisfies"), &self.satisfies, problems);
        if document
            .chain(name)
            .first()
            .and_then(|(_, base)| base.builds_on.as_ref())
            .is_some_and(|below| document.acr.contains_key(below))
        {
            problems.add(
                key.join("builds_on"),
                "these acrs build on each other in a circle; one must stand alone",
            );
        }
    }
}

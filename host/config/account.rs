//! `[account]`: the pages on which people manage their own account.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Document, Key, Problems};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct AccountSettings {
    pub enabled: bool,
    /// What people must have signed in with. Without one, any session opens the page.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acr: Option<String>,
    /// How old a step may be to count for a sensitive change.
    pub fresh_seconds: u32,
    pub min_password_length: u32,
    /// Whether "Forgot password" is offered, where mail can be sent.
    pub password_reset: bool,
}

impl Default for AccountSettings {
    fn default() -> Self {
        Self { enabled: true, acr: None, fresh_seconds: 300, min_password_length: 12, password_reset: true }
    }
}

impl AccountSettings {
    pub(super) fn check(&self, document: &Document, problems: &mut Problems) {
        let key = Key::of(&["account"]);
        document.check_acrs(&key.join("acr"), &self.acr, problems);
        problems.check_range(key.join("fresh_seconds"), self.fresh_seconds, 1..=3600);
        problems.check_range(key.join("min_password_length"), self.min_password_length, 8..=64);
    }
}

//! `[users]`, `[tenants.NAME]` and `[mail]`: what plugins may decide and read beside a login.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Key, Problems};
use crate::base::json::{MAX_DEPTH, depth};

const MAX_HOOKS: usize = 16;
const MAX_INDEXED: usize = 16;
const MAX_ATTRIBUTE_KIB: usize = 64;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct UserSettings {
    /// The plugins that are asked, in this order, before a user is created or changed.
    pub before_change: Vec<String>,
    /// The attributes by which plugins can find users, beside `email`.
    pub indexed: Vec<String>,
}

impl UserSettings {
    pub(super) fn check(&self, problems: &mut Problems) {
        check_hooks(Key::of(&["users", "before_change"]), &self.before_change, problems);
        if self.indexed.len() > MAX_INDEXED {
            problems.add(Key::of(&["users", "indexed"]), format!("list {MAX_INDEXED} attributes at most"));
        }
    }
}

/// A list of plugins that all run, one after the other.
pub(super) fn check_hooks(key: Key, plugins: &[String], problems: &mut Problems) {
    if plugins.len() > MAX_HOOKS {
        problems.add(key, format!("list {MAX_HOOKS} plugins at most"));
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct MailSettings {
    /// The plugin that sends all mail, in place of `[server.smtp]`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub plugin: Option<String>,
}

/// A tenant exists once a user belongs to it, with or without this table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct TenantSettings {
    #[schemars(with = "Map<String, Value>")]
    pub attributes: Attributes,
}

/// What the operator notes of a client or a tenant, for plugins to read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Attributes(Arc<Map<String, Value>>);

impl Attributes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    pub(super) fn check(&self, owner: &Key, problems: &mut Problems) {
        let is_too_deep = self.0.values().any(|value| depth(value) >= MAX_DEPTH);
        if is_too_deep || (!self.is_empty() && self.to_json().len() > MAX_ATTRIBUTE_KIB << 10) {
            let cure = format!("keep them within {MAX_ATTRIBUTE_KIB} KiB and {MAX_DEPTH} levels");
            problems.add(owner.join("attributes"), cure);
        }
    }
}

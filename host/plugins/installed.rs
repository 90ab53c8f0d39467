//! A plugin as the operator has set it up.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Serialize;

use super::files::Files;
use crate::config::{Capability, PluginSettings};
use crate::keys::named::NamedKey;

/// What the host's functions need to know about the plugin that calls them.
#[derive(Default)]
pub struct Installed {
    pub name: String,
    pub settings: PluginSettings,
    pub config_json: String,
    pub grants: BTreeSet<Capability>,
    pub files: Files,
    pub keys: BTreeMap<String, NamedKey>,
    pub names: Arc<Names>,
}

/// What a plugin may refer to.
#[derive(Default, Serialize)]
pub struct Names {
    /// The plugins that can run as login steps.
    pub steps: BTreeSet<String>,
    pub acrs: BTreeSet<String>,
}

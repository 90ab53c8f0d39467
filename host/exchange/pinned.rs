//! The plugins that one login runs on, while the operator changes them.

use std::sync::Arc;

use crate::base::fault::{Fault, Result};
use crate::deployment::Deployment;
use crate::plugins::{Hook, Plugin, Registry};

/// The plugins that a login began with, as far as the operator has not withdrawn them since.
#[derive(Clone)]
pub struct Pinned {
    pub revision: u64,
    pub(super) plugins: Arc<Registry>,
    pub(super) current: Arc<Deployment>,
}

impl Pinned {
    pub fn get(&self, name: &str) -> Result<&Arc<Plugin>> {
        // A name that is disabled or gone is so at once, for every revision.
        if self.current.state.installed.get(name).is_none_or(|installation| installation.disabled) {
            return self.current.plugins.bound(name);
        }
        if self.is_withdrawn(name) {
            return Err(Fault::plugin(name, "the version that this login began with has been withdrawn"));
        }
        self.plugins.bound(name)
    }

    /// Whether the operator replaced this version with `--now`.
    pub fn is_withdrawn(&self, name: &str) -> bool {
        self.current.state.has_withdrawn(name, self.revision)
            && !self.plugins.agrees_with(&self.current.plugins, name)
    }

    /// Whether a step's results from earlier logins may count: the plugin is in service, and neither
    /// this version nor the present one must decide anew for each request.
    pub fn shares_results(&self, name: &str) -> bool {
        let shares =
            |plugin: Result<&Arc<Plugin>>| plugin.is_ok_and(|it| !it.manifest().properties.per_grant);
        shares(self.get(name)) && shares(self.current.plugins.bound(name))
    }

    /// The pinned version if it can still do this, else the current one.
    pub fn or_current(&self, name: &str, hook: Hook) -> Result<&Arc<Plugin>> {
        self.get(name)
            .ok()
            .filter(|plugin| plugin.hooks().contains(&hook))
            .map_or_else(|| self.current.plugins.bound(name), Ok)
    }
}

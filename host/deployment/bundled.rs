//! Bundled plugins follow the binary, unless the operator has put another in their place.

use std::sync::atomic::Ordering;

use bytes::Bytes;

use super::nodes::OlderNodes;
use super::state::Source;
use super::{Deployments, Draft, Refusal};
use crate::base::fault::Result;
use crate::monitoring::audit::Author;
use crate::plugins::bundled;

impl Draft<'_> {
    /// One that a running node could not load waits until that node is gone.
    pub(super) fn follow_bundled(&mut self, older_nodes: &OlderNodes) {
        for plugin in bundled::all() {
            let (name, installation) = (plugin.name, self.state.installed.get(plugin.name));
            let active = installation.and_then(|installation| installation.active());
            let is_older = installation.is_some_and(|it| it.has_replaced(plugin.digest));
            let is_overtaken =
                is_older && !self.may_go_back && self.base.plugins.loaded(name).is_some_and(Result::is_ok);
            if is_overtaken || active.is_some_and(|active| active.source != Source::Bundled) {
                continue;
            }
            let is_new = active.is_none_or(|active| active.digest != plugin.digest);
            match older_nodes.objection(&plugin.terms()).filter(|_| is_new) {
                Some(objection) => {
                    tracing::warn!(plugin = name, "this release's version waits: {objection}");
                    self.deployments.holds_bundled_back.store(true, Ordering::Relaxed);
                }
                None => self.install_as(
                    name,
                    plugin.digest,
                    Bytes::from_static(plugin.component),
                    Source::Bundled,
                ),
            }
        }
    }
}

impl Deployments {
    /// Installs those that have waited, once they can all go live.
    pub async fn release_bundled(&self) -> Result<()> {
        if !self.holds_bundled_back.load(Ordering::Relaxed) {
            return Ok(());
        }
        let older_nodes = OlderNodes::find(&self.services).await?;
        if bundled::all().iter().any(|plugin| older_nodes.objection(&plugin.terms()).is_some()) {
            return Ok(());
        }
        self.holds_bundled_back.store(false, Ordering::Relaxed);
        match self.draft().await.commit(&Author::internal("server"), "config.applied", "").await {
            Ok(_) => {}
            Err(Refusal::Problems(problems)) => tracing::error!(
                "this release's plugins do not fit the configuration: {}",
                problems.to_string().replace('\n', "; ")
            ),
            Err(Refusal::Fault(fault)) => {
                self.holds_bundled_back.store(true, Ordering::Relaxed);
                return Err(fault);
            }
        }
        Ok(())
    }
}

//! Bundled plugins follow the binary, unless the operator has put another in their place.

use bytes::Bytes;

use super::nodes::OlderNodes;
use super::state::Source;
use super::{Deployments, Draft, Refusal};
use crate::base::fault::Result;
use crate::locked;
use crate::monitoring::audit::Author;
use crate::plugins::bundled;

/// Whether one of this binary's plugins is kept back for an older node.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Waiting {
    #[default]
    No,
    ForOlderNodes,
    /// None was listed at the last look, but so it is for a moment after an outage of the database.
    ForSecondLook,
}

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
                    *locked(&self.deployments.waiting) = Waiting::ForOlderNodes;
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
        if *locked(&self.waiting) == Waiting::No {
            return Ok(());
        }
        let before = std::mem::replace(&mut *locked(&self.waiting), Waiting::ForOlderNodes);
        let older_nodes = OlderNodes::find(&self.services).await?;
        if bundled::all().iter().any(|plugin| older_nodes.objection(&plugin.terms()).is_some()) {
            return Ok(());
        } else if before == Waiting::ForOlderNodes {
            *locked(&self.waiting) = Waiting::ForSecondLook;
            return Ok(());
        }
        *locked(&self.waiting) = Waiting::No;
        match self.draft().await.commit(&Author::internal("server"), "config.applied", "").await {
            Ok(_) => {}
            Err(Refusal::Problems(problems)) => tracing::error!(
                "this release's plugins do not fit the configuration: {}",
                problems.to_string().replace('\n', "; ")
            ),
            Err(Refusal::Fault(fault)) => {
                *locked(&self.waiting) = Waiting::ForOlderNodes;
                return Err(fault);
            }
        }
        Ok(())
    }
}

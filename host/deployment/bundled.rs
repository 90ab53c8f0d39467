//! Bundled plugins follow the binary, unless the operator has put another in their place.

use bytes::Bytes;

use super::nodes::OlderNodes;
use super::state::Source;
use super::{Deployments, Draft, Refusal};
use crate::base::fault::Result;
use crate::base::text::suggest;
use crate::config::{Key, PluginSettings, Problems};
use crate::locked;
use crate::monitoring::audit::Author;
use crate::plugins::bundled::{self, Bundled};

/// Whether one of this binary's plugins is kept back for an older node.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Waiting {
    #[default]
    No,
    ForOlderNodes,
    /// None was listed at the last look, but so it is for a moment after an outage of the database.
    ForSecondLook,
}

/// The plugin cannot see its keys, and receivers' libraries take only one form of them.
fn check_webhook_keys(
    name: &str,
    PluginSettings { keys, events, .. }: &PluginSettings,
) -> Result<(), Problems> {
    let is_fit = |secret: &String| secret.strip_prefix("whsec_").is_some_and(|encoded| encoded.len() >= 32);
    if keys.values().all(|key| key.secret.as_ref().is_some_and(is_fit))
        && (events.is_empty() || !keys.is_empty())
    {
        return Ok(());
    }
    let cure = "give it a key whose `secret` is `whsec_` and then 24 or more random bytes in Base64, and no other \
                kind; `echo whsec_$(openssl rand -base64 32)` makes one";
    Err(Problems::one(Key::of(&["plugins", name, "keys"]), cure))
}

impl Draft<'_> {
    /// Each name that a bundled plugin should stand behind: its own, and those of its copies.
    fn bundled_names(&self) -> Result<Vec<(String, &'static Bundled)>, Problems> {
        let tables = &self.state.document.plugins;
        // A table without `events` may be waiting for the operator's own plugin of that name.
        let is_claimed = |plugin: &Bundled| {
            plugin.is_listener()
                && !self.state.installed.contains_key(plugin.name)
                && tables.get(plugin.name).is_some_and(|table| table.events.is_empty())
        };
        let own = bundled::all()
            .iter()
            .filter(|plugin| !is_claimed(plugin))
            .map(|plugin| Ok((plugin.name.into(), plugin)));
        let copies = tables.iter().filter_map(|(name, table)| Some((name, table.copy_of.as_ref()?))).map(
            |(name, original)| {
                let refuse = |cure| Problems::one(Key::of(&["plugins", name, "copy_of"]), cure);
                match bundled::all().iter().find(|plugin| plugin.name == original) {
                    Some(_) if bundled::is_bundled(name) => {
                        Err(refuse("this name is a bundled plugin's; choose another".into()))
                    }
                    Some(plugin) => Ok((name.clone(), plugin)),
                    None => Err(refuse(format!(
                        "no plugin `{original}` is bundled; {}",
                        suggest(original, bundled::all().iter().map(|plugin| plugin.name))
                    ))),
                }
            },
        );
        own.chain(copies).collect()
    }

    /// One that a running node could not load waits until that node is gone.
    pub(super) fn follow_bundled(&mut self, older_nodes: &OlderNodes) -> Result<(), Problems> {
        let [before, after] = [&self.base.state.document, &self.state.document].map(|document| {
            move |name: &String| document.plugins.get(name).and_then(|table| table.copy_of.as_ref())
        });
        self.state.installed.retain(|name, it| {
            before(name).is_none() || before(name) == after(name) || !it.is_from(Source::Bundled)
        });
        for (name, plugin) in self.bundled_names()? {
            let (name, installation) = (name.as_str(), self.state.installed.get(&name));
            let active = installation.and_then(|installation| installation.active());
            let is_older = installation.is_some_and(|it| it.has_replaced(plugin.digest));
            let is_overtaken =
                is_older && !self.may_go_back && self.base.plugins.loaded(name).is_some_and(Result::is_ok);
            if is_overtaken || active.is_some_and(|active| active.source != Source::Bundled) {
                continue;
            }
            if let Some(settings) = self.state.document.plugins.get(name).filter(|_| plugin.name == "webhook")
            {
                check_webhook_keys(name, settings)?;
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
        Ok(())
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

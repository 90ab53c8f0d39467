//! The one way in which the configuration or a plugin changes: draft, load, check, store, swap.
//! Whatever fails before the swap leaves the running revision as it is.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::MutexGuard;

use super::following::{Incoming, SCRIPT_ENGINE};
use super::nodes::OlderNodes;
use super::revision::{Heading, Revision};
use super::state::{Installation, PluginVersion, Source, State};
use super::{Deployment, Deployments};
use crate::base::clock::MINUTE;
use crate::base::fault::Fault;
use crate::base::json::depth;
use crate::base::secret::Digest;
use crate::base::text::suggest;
use crate::config::edits::differences;
use crate::config::{Client, Key, Problems};
use crate::locked;
use crate::monitoring::audit::Author;
use crate::plugins::{Components, Registry, Upload, bundled};
use crate::services::Services;
use crate::store::{Batch, contended};
use crate::users::{User, UserId};

const MAX_PLUGINS: usize = 200;
/// As deep as TOML goes. The stored state wraps it further, and must stay readable.
const MAX_CONFIG_DEPTH: usize = 80;
/// In bytes.
const SLOW_TO_COMPILE: usize = 1 << 20;

#[derive(Debug)]
pub enum Refusal {
    Problems(Problems),
    Fault(Fault),
}

impl From<Problems> for Refusal {
    fn from(problems: Problems) -> Self {
        Self::Problems(problems)
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

/// A change in the making. No other can begin until it is committed or dropped.
pub struct Draft<'a> {
    pub(super) deployments: &'a Deployments,
    pub base: Arc<Deployment>,
    pub state: State,
    pub(super) components: Components,
    /// Whether changed plugin files should go live with this change, if they fit it.
    pub with_files: bool,
    /// Whether a file or a bundled plugin may bring back what a later one has replaced. Among several
    /// nodes only an operator's own act may, or one that missed an update would undo it for all.
    pub may_go_back: bool,
    /// Checks everything and stores nothing.
    pub dry_run: bool,
    /// The plugin that is pushed or rolled back. It must load, even if it is disabled or was broken before.
    pub must_load: Option<String>,
    /// The plugin that its event names, where none must load.
    pub about: Option<String>,
    warnings: Vec<String>,
    _alone: MutexGuard<'a, ()>,
}

pub struct Outcome {
    pub before: Arc<Deployment>,
    pub after: Arc<Deployment>,
    /// Why changed plugin files were left out.
    pub warnings: Vec<String>,
}

impl Deployments {
    pub async fn draft(&self) -> Draft<'_> {
        let _alone = self.changing.lock().await;
        // If the store does not answer, or another node gets in first, the commit fails.
        _ = self.catch_up().await;
        let base = self.current();
        let (state, components) = (base.state.clone(), Components::new());
        Draft {
            deployments: self,
            state,
            base,
            components,
            with_files: false,
            may_go_back: !self.services.store.is_shared(),
            dry_run: false,
            must_load: None,
            about: None,
            warnings: Vec::new(),
            _alone,
        }
    }
}

impl Draft<'_> {
    /// Makes a component or a script the active version of a name.
    pub fn install(&mut self, name: &str, Upload { bytes, script }: Upload, source: Source) -> Digest {
        let digest = Digest::of(&bytes);
        self.install_as(name, digest, bytes, source);
        if let Some(active) = self.state.installed.get_mut(name).and_then(|it| it.versions.first_mut()) {
            active.script = script;
        }
        digest
    }

    pub(super) fn install_as(&mut self, name: &str, digest: Digest, component: Bytes, source: Source) {
        let now = self.deployments.services.clock.now();
        self.state.installed.entry(name.into()).or_default().activate(digest, source, now);
        self.components.insert(digest, component);
    }

    /// Checks the draft and makes it live, as a new revision if it changes anything.
    pub async fn commit(mut self, author: &Author, kind: &str, summary: &str) -> Result<Outcome, Refusal> {
        let checked = self.check_with_fitting_files().await;
        let outcome = match checked {
            Ok(plugins) => self.store(plugins, author, kind, summary).await.map_err(Into::into),
            Err(refusal) => Err(refusal),
        };
        let backend = self.deployments.services.store.backend();
        if outcome.is_err() || self.dry_run {
            let stored = backend.blobs().await?;
            let refused = self.components.keys().filter(|digest| !stored.contains(digest));
            refused
                .filter(|digest| bundled::with_digest(**digest).is_none())
                .for_each(|digest| self.deployments.runtime.code().forget(*digest));
        }
        outcome
    }

    /// A new config and a new file may only work together. But a file that is broken or half
    /// written must not block a change that works with the version that is running.
    async fn check_with_fitting_files(&mut self) -> Result<Registry, Refusal> {
        let drafted = self.state.clone();
        let first = self.check(self.with_files).await;
        if first.is_ok() || !self.with_files {
            return first;
        }
        if let Err(Refusal::Problems(problems)) = &first {
            let lines = problems.to_string();
            self.warnings
                .extend(lines.lines().map(|line| format!("changed plugin files are left out: {line}")));
        }
        self.state = drafted;
        self.check(false).await.or(first)
    }

    async fn check(&mut self, reread_files: bool) -> Result<Registry, Refusal> {
        self.follow_paths(reread_files).await?;
        self.follow_bundled(&OlderNodes::find(&self.deployments.services).await?)?;
        let (Deployments { runtime, services, .. }, document) = (self.deployments, &self.state.document);
        if self.state.installed.len() > MAX_PLUGINS {
            return Err(Problems::one(
                Key::of(&["plugins"]),
                format!("there are more than {MAX_PLUGINS}; remove some"),
            )
            .into());
        }
        if services.store.is_shared() && !self.dry_run {
            self.announce_components().await?;
        }
        let plugins =
            Registry::load(self.state.candidates(), document, &self.components, runtime, services).await?;
        let mut problems = plugins.problems(document);
        // A plugin that was already broken must not block the change that mends something else.
        let known = self.base.problems();
        problems.0.retain(|problem| !known.0.contains(problem));
        if let Some(Err(own)) = self.must_load.as_ref().and_then(|name| plugins.loaded(name)) {
            return Err(own.clone().into());
        }
        // Settings may wait for a plugin that is yet to be pushed, unless the name looks like a typo.
        for name in document.plugins.keys().filter(|name| !self.state.installed.contains_key(*name)) {
            let guess = suggest(name, self.state.installed.keys().map(String::as_str));
            if guess.starts_with("did")
                && document.plugins.get(name).is_some_and(|settings| settings.grants.is_none())
            {
                problems.add(
                    Key::of(&["plugins", name]),
                    format!("there is no such plugin; {guess} For a new one, set `path` or `grants`"),
                );
            }
        }
        for (name, settings) in &document.plugins {
            if settings.config.values().any(|value| depth(value) > MAX_CONFIG_DEPTH) {
                problems.add(Key::of(&["plugins", name, "config"]), "nest it 80 levels deep at most");
            }
        }
        for id in self.added_clients() {
            if services.store.version::<User>(UserId::in_subject(id).as_str()).await?.is_some() {
                let cure =
                    "a user has this id, and their tokens could be mistaken for each other; choose another";
                problems.add(Key::of(&["clients", id]), cure);
            }
        }
        // Asked again, since one may have started while plugins were compiled.
        self.check_older_nodes(&OlderNodes::find(services).await?, &plugins, &mut problems);
        problems.into_result()?;
        for (name, installation) in &mut self.state.installed {
            if let (Some(active), Some(Ok(plugin))) =
                (installation.versions.first_mut(), plugins.loaded(name))
            {
                active.version.clone_from(&plugin.manifest().version);
                installation.guarded_scopes.clone_from(&plugin.manifest().properties.scopes);
                if active.source == Source::Bundled {
                    installation.inherited = plugin.manifest().capabilities.iter().copied().collect();
                }
            }
        }
        Ok(plugins)
    }

    fn added_clients(&self) -> impl Iterator<Item = &String> {
        self.state.document.clients.keys().filter(|id| self.base.clients().configured(id).is_none())
    }

    /// Stores the components that are slow to compile, so that all nodes do that at once.
    async fn announce_components(&self) -> Result<(), Fault> {
        let Services { store, clock, .. } = &*self.deployments.services;
        let mut incoming = Vec::new();
        for (digest, bytes) in self.components.iter().filter(|(_, bytes)| bytes.len() > SLOW_TO_COMPILE) {
            *locked(&self.deployments.settled) = None;
            store.backend().put_blob(*digest, bytes.clone(), clock.now()).await?;
            incoming.push(*digest);
        }
        let is_new_script = |version: &PluginVersion| {
            version.script.is_some() && self.components.contains_key(&version.digest)
        };
        if self.state.installed.values().filter_map(Installation::active).any(is_new_script) {
            incoming.push(Digest::of(SCRIPT_ENGINE));
        }
        if incoming.is_empty() {
            Ok(())
        } else {
            store.put("", &Incoming(incoming), Some(clock.now() + MINUTE)).await
        }
    }

    /// What it adds that a running node could not honour.
    fn check_older_nodes(&self, older_nodes: &OlderNodes, plugins: &Registry, problems: &mut Problems) {
        older_nodes.check_settings(&self.base.state.document, &self.state.document, problems);
        older_nodes.check_settings(&self.base.state.file, &self.state.file, problems);
        for name in
            self.state.installed.keys().filter(|name| plugins.digest(name) != self.base.plugins.digest(name))
        {
            let loaded = plugins.loaded(name).and_then(|loaded| loaded.as_ref().ok());
            if let Some(objection) = loaded.and_then(|plugin| older_nodes.objection(&plugin.manifest().terms))
            {
                problems.add(Key::of(&["plugins", name]), objection);
            }
        }
    }

    async fn store(
        &mut self,
        plugins: Registry,
        author: &Author,
        kind: &str,
        summary: &str,
    ) -> Result<Outcome, Fault> {
        let (deployments, before) = (self.deployments, self.base.clone());
        let services = &deployments.services;
        if self.must_load.is_none() {
            self.state.forget_revoked(&before.state);
        }
        // Noting which file was seen or applied is worth storing, but is no revision.
        let versions = |state: &State| {
            state
                .installed
                .values()
                .map(|it| (it.versions.clone(), it.disabled, it.withdrawn_at))
                .collect::<Vec<_>>()
        };
        let is_new =
            self.state.document != before.state.document || versions(&self.state) != versions(&before.state);
        self.state.revision += u64::from(is_new);
        self.state.succeed(&before.state);
        let mut after = Deployment::new(self.state.clone(), plugins, before.origin.clone());
        if self.dry_run {
            return Ok(Outcome { before, after: after.into(), warnings: self.warnings.clone() });
        }
        let is_active = |digest: &Digest| {
            self.state.installed.values().any(|it| it.active().is_some_and(|active| active.digest == *digest))
        };
        for (digest, bytes) in self.components.iter().filter(|(digest, _)| is_active(digest)) {
            services.store.backend().put_blob(*digest, bytes.clone(), services.clock.now()).await?;
        }
        let _alone = deployments.swapping.lock().await;
        if deployments.current().version() != before.version() {
            return Err(contended("deployment"));
        }
        if after.state != before.state {
            let (mut batch, summary) = (Batch::default(), describe(summary, &before.state, &after.state));
            after.origin = after.state.save(services, &before.origin, &mut batch)?;
            self.added_clients().for_each(|id| batch.expect::<User>(UserId::in_subject(id).as_str(), None));
            if is_new {
                let heading = Heading { at: services.clock.now(), author: &author.name, summary: &summary };
                Revision::record(services, &after.state, heading, before.state.revision, &mut batch).await?;
            }
            let event = is_new.then(|| {
                author
                    .did(kind, format!("revision {}: {summary}", after.state.revision))
                    .with("revision", after.state.revision)
                    .with("plugin", self.must_load.as_ref().or(self.about.as_ref()))
            });
            if !services.audit.commit(batch, event).await? {
                return Err(contended("deployment"));
            }
        }
        for uri in after.clients().all_configured().flat_map(Client::unprotected_redirects) {
            tracing::warn!("codes travel to {uri} in the clear; use https");
        }
        let after = Arc::new(after);
        deployments.swap(after.clone());
        Ok(Outcome { before, after, warnings: self.warnings.clone() })
    }
}

/// The caller's summary, or else the keys and plugins that changed. Never their values.
fn describe(summary: &str, before: &State, after: &State) -> String {
    if !summary.is_empty() {
        return summary.into();
    }
    if before.revision == 0 {
        return "the first configuration".into();
    }
    let [old, new] = before.document.to_compare(&after.document);
    let keys = differences(&old, &new).into_iter().map(|difference| difference.key);
    let digest = |state: &State, name| Some(state.installed.get(name)?.active()?.digest);
    let swapped = after
        .installed
        .keys()
        .filter(|name| digest(before, *name) != digest(after, *name))
        .map(|name| format!("the plugin {name}"));
    let mut changed: Vec<_> = swapped.chain(keys).collect();
    if changed.len() > 6 {
        let more = changed.split_off(5).len();
        changed.push(format!("{more} more"));
    }
    format!("changed {}", changed.join(", "))
}

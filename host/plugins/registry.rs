//! All the plugins of one revision, loaded, and checked against what the configuration binds them to.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::installed::Names;
use super::load::{Candidate, Component, Loader, Trust};
use super::manifest::{Flaw, Hook};
use super::plugin::Plugin;
use super::runtime::{Components, Runtime, compile};
use super::seam::Caller;
use crate::base::fault::{Fault, Result};
use crate::base::secret::Digest;
use crate::base::text::suggest;
use crate::config::{Document, Key, Problems};
use crate::services::Services;

struct Entry {
    candidate: Candidate,
    /// A plugin that does not load fails its own calls and no others, so that it cannot keep the
    /// server, and with it the operator, out.
    loaded: Result<Arc<Plugin>, Problems>,
    /// It is in use, and takes a later release to load.
    is_too_new: bool,
}

pub struct Registry(BTreeMap<String, Entry>);

impl Registry {
    /// Plugins that another revision already has, with the same settings, are shared with it.
    pub async fn load(
        candidates: BTreeMap<String, Candidate>,
        document: &Document,
        at_hand: &Components,
        runtime: &Runtime,
        services: &Arc<Services>,
    ) -> Result<Self> {
        let bound: HashSet<_> = bindings(document).map(|(_, name, _)| name).collect();
        let is_unnamed = |name: &String| !bound.contains(name) && !document.names_plugin(name);
        // The bundled plugins that nothing in the configuration leads to.
        let idle = candidates.iter().filter(|(name, it)| it.trust == Trust::Bundled && is_unnamed(name));
        let idle: HashSet<_> = idle.map(|(name, _)| name.clone()).collect();
        let mut components = Vec::new();
        for (name, candidate) in &candidates {
            components.push(match Component::dormant(candidate.digest).filter(|_| idle.contains(name)) {
                Some(dormant) => Ok(dormant),
                None => compile(candidate.code(), at_hand, runtime, services).await?.map(Component::Compiled),
            });
        }
        let steps =
            candidates.keys().zip(&components).filter(|(_, it)| it.as_ref().is_ok_and(Component::is_step));
        let names = Arc::new(Names {
            steps: steps.map(|(name, _)| name.clone()).collect(),
            acrs: document.acr.keys().cloned().collect(),
        });
        let loader = Loader { names, runtime, caller: Caller::nobody(services, document.throttle) };

        let mut entries = BTreeMap::new();
        for ((name, candidate), component) in candidates.into_iter().zip(components) {
            let (Candidate { digest, script, settings, trust, disabled }, is_idle) =
                (&candidate, idle.contains(&name));
            let identity = Digest::of(serde_json::to_vec(&(
                &name,
                digest,
                script,
                settings,
                trust,
                is_idle,
                &loader.names,
            ))?);
            let loaded = match (runtime.loaded.get(&identity), component) {
                (Some(plugin), _) => Ok(plugin),
                (None, Ok(component)) => loader
                    .load(&name, &candidate, component)
                    .await
                    .map(|plugin| runtime.loaded.share(identity, plugin)),
                (None, Err(flaw)) => Err(flaw),
            };
            let is_too_new = !disabled && !is_idle && loaded.as_ref().is_err_and(|flaw| flaw.is_too_new);
            let loaded = loaded.map_err(|Flaw { key, cause, .. }| {
                Problems::one(
                    key.parts().iter().fold(Key::of(&["plugins", &name]), |key, part| key.join(part)),
                    cause,
                )
            });
            entries.insert(name, Entry { candidate, loaded, is_too_new });
        }
        Ok(Self(entries))
    }

    /// A plugin in use that this release cannot load, and a later one may.
    pub fn too_new(&self) -> Option<&String> {
        self.0.iter().find(|(_, entry)| entry.is_too_new).map(|(name, _)| name)
    }

    /// Why plugins did not load, and which bindings they do not fit.
    pub fn problems(&self, document: &Document) -> Problems {
        let enabled = self.0.values().filter(|entry| !entry.candidate.disabled);
        let mut problems = Problems(
            enabled.filter_map(|entry| entry.loaded.as_ref().err()).flat_map(|more| more.0.clone()).collect(),
        );
        for (key, name, hook) in bindings(document) {
            let has_hook =
                |entry: &Entry| entry.loaded.as_ref().is_ok_and(|plugin| plugin.hooks().contains(&hook));
            // A plugin's own table may wait for its component.
            let may_wait = matches!(hook, Hook::Event | Hook::Route | Hook::Schedule);
            if self.0.get(name).map_or(!may_wait, |entry| entry.loaded.is_ok() && !has_hook(entry)) {
                let able = self.0.iter().filter(|(_, entry)| has_hook(entry)).map(|(name, _)| name.as_str());
                let cure = match self.0.contains_key(name) {
                    true => format!("the component `{name}` lacks the {hook} hook, which this needs"),
                    false => format!("no plugin `{name}` has the {hook} hook; {}", suggest(name, able)),
                };
                problems.add(key, cure);
            }
        }
        for (name, acr) in &document.acr {
            let skipped = acr
                .satisfies
                .iter()
                .flat_map(|satisfied| document.chain(satisfied))
                .flat_map(|(_, acr)| &acr.steps);
            for step in skipped
                .filter(|step| self.bound(step).is_ok_and(|plugin| plugin.manifest().properties.per_grant))
            {
                let cure = format!(
                    "this would skip `{step}`, which must decide anew for every request; leave its acr out"
                );
                problems.add(Key::of(&["acr", name, "satisfies"]), cure);
            }
        }
        problems
    }

    /// Where the configuration names a plugin.
    pub fn uses(document: &Document, plugin: &str) -> Vec<Key> {
        bindings(document).filter(|(_, name, _)| *name == plugin).map(|(key, ..)| key).collect()
    }

    /// A plugin to call.
    pub fn bound(&self, name: &str) -> Result<&Arc<Plugin>> {
        match self.0.get(name) {
            Some(Entry { candidate: Candidate { disabled: true, .. }, .. }) => {
                Err(Fault::plugin(name, "it is disabled"))
            }
            Some(Entry { loaded, .. }) => loaded
                .as_ref()
                .map_err(|problems| Fault::plugin(name, format!("it did not load: {problems}"))),
            None => Err(Fault::plugin(name, "it is not installed")),
        }
    }

    /// A plugin to look at, disabled or not, or why it did not load.
    pub fn loaded(&self, name: &str) -> Option<&Result<Arc<Plugin>, Problems>> {
        self.0.get(name).map(|entry| &entry.loaded)
    }

    /// Whether a plugin has the same component and settings in both.
    pub fn agrees_with(&self, other: &Self, name: &str) -> bool {
        let [ours, theirs] = [self, other].map(|it| it.0.get(name).map(|entry| &entry.candidate));
        ours.map(|it| (it.digest, &it.settings)) == theirs.map(|it| (it.digest, &it.settings))
    }

    pub fn digest(&self, name: &str) -> Option<Digest> {
        self.0.get(name).map(|entry| entry.candidate.digest)
    }
}

fn bindings(document: &Document) -> impl Iterator<Item = (Key, &String, Hook)> {
    let acrs = document
        .acr
        .iter()
        .map(|(name, acr)| (Key::of(&["acr", name, "steps"]), &*acr.steps, Hook::PersonAuthentication));
    let clients = document.clients.iter().flat_map(|(id, client)| {
        let lists = [
            ("ropc", &client.ropc, Hook::Ropc),
            ("update_token", &client.update_token, Hook::UpdateToken),
            ("gates", &client.gates, Hook::PersonAuthentication),
        ];
        lists.map(|(list, names, hook)| (Key::of(&["clients", id, list]), &**names, hook))
    });
    let for_all = [
        (Key::of(&["login", "gates"]), &*document.login.gates, Hook::PersonAuthentication),
        (Key::of(&["users", "before_change"]), &document.users.before_change, Hook::BeforeUserChange),
        (Key::of(&["mail", "plugin"]), document.mail.plugin.as_slice(), Hook::Mail),
    ];
    let own = document.plugins.iter().flat_map(|(name, settings)| {
        let switches = [
            ("events", !settings.events.is_empty(), Hook::Event),
            ("routes", settings.routes, Hook::Route),
            ("every_seconds", settings.every_seconds.is_some(), Hook::Schedule),
        ];
        let bound = switches.into_iter().filter(|(_, is_on, _)| *is_on);
        bound.map(move |(setting, _, hook)| (Key::of(&["plugins", name, setting]), name, hook))
    });
    let lists = acrs.chain(clients).chain(for_all);
    lists.flat_map(|(key, names, hook)| names.iter().map(move |name| (key.clone(), name, hook))).chain(own)
}

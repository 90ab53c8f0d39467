//! All the plugins of one revision, loaded, and checked against what the configuration binds them to.

use std::collections::{BTreeMap, HashMap};

use std::sync::Arc;

use bytes::Bytes;

use super::compiled::Compiled;
use super::plugin::Names;
use super::{BUNDLED, Caller, Candidate, Hook, Plugin, Runtime, Trust};
use crate::base::fault::{Fault, Result};
use crate::base::secret::Digest;
use crate::base::text::suggest;
use crate::config::{Document, Key, Problems};
use crate::request::visit::Visit;
use crate::services::Services;

pub const MAX_COMPONENT_MIB: u64 = 64;

/// Components that are at hand, and perhaps not yet in the store.
pub type Components = HashMap<Digest, Bytes>;

struct Entry {
    candidate: Candidate,
    /// A plugin that does not load fails its own calls and no others, so that it cannot keep the
    /// server, and with it the operator, out.
    loaded: Result<Arc<Plugin>, Problems>,
}

pub struct Registry(BTreeMap<String, Entry>);

impl Registry {
    /// Plugins that another revision already has, with the same settings, are shared with it.
    pub async fn load(
        candidates: BTreeMap<String, Candidate>,
        document: &Document,
        at_hand: &Components,
        runtime: &Arc<Runtime>,
        services: &Arc<Services>,
    ) -> Result<Self> {
        let mut compiled = Vec::new();
        for candidate in candidates.values() {
            compiled.push(compile(candidate.digest, at_hand, runtime, services).await?);
        }
        let is_step = |compiled: &Result<Arc<Compiled>, String>| {
            compiled.as_ref().is_ok_and(|it| it.person_authentication.is_some())
        };
        let steps = candidates.keys().zip(&compiled).filter(|(_, compiled)| is_step(compiled));
        let names = Arc::new(Names {
            steps: steps.map(|(name, _)| name.clone()).collect(),
            acrs: document.acr.keys().cloned().collect(),
        });
        let caller = loader(services, document);

        let mut entries = BTreeMap::new();
        for ((name, candidate), compiled) in candidates.into_iter().zip(compiled) {
            let identity = Digest::of(serde_json::to_vec(&(
                &name,
                candidate.digest,
                &candidate.settings,
                &candidate.trust,
                &names,
            ))?);
            let loaded = match (runtime.loaded.get(&identity), compiled) {
                (Some(plugin), _) => Ok(plugin),
                (None, Ok(compiled)) => {
                    Plugin::load(&name, &candidate, compiled, names.clone(), runtime.clone(), &caller)
                        .await
                        .map(|plugin| runtime.loaded.share(identity, plugin))
                }
                (None, Err(message)) => Err(Problems::one(Key::of(&["plugins", &name]), message)),
            };
            entries.insert(name, Entry { candidate, loaded });
        }
        Ok(Self(entries))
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
            if self.0.get(name).is_none_or(|entry| entry.loaded.is_ok() && !has_hook(entry)) {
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

fn loader(services: &Arc<Services>, document: &Document) -> Caller {
    let visit = Arc::new(Visit::by_nobody());
    Caller { services: services.clone(), visit, throttle: document.throttle, now: services.clock.now() }
}

/// Loads a component by itself, beside the bundled plugins, and says what it has against an empty
/// config. The inner error is the component's fault.
pub async fn examine(
    component: Bytes,
    runtime: &Arc<Runtime>,
    services: &Arc<Services>,
) -> Result<Result<(Plugin, Option<String>), String>> {
    let digest = Digest::of(&component);
    let compiled = compile(digest, &Components::from([(digest, component)]), runtime, services).await?;
    let candidate =
        Candidate { digest, settings: Default::default(), trust: Trust::Bundled, disabled: false };
    let names =
        Names { steps: BUNDLED.iter().map(|(name, _)| (*name).into()).collect(), acrs: Default::default() };
    let (caller, plainly) = (loader(services, &Document::default()), |problems: Problems| {
        problems
            .to_string()
            .trim_start_matches("plugins.examined")
            .trim_start_matches(['.', ':', ' '])
            .to_owned()
    });
    let load = async {
        let plugin =
            Plugin::unchecked("examined", &candidate, compiled?, names.into(), runtime.clone(), &caller)
                .await
                .map_err(plainly)?;
        let complaint = plugin.check_config(&caller).await.err().map(plainly);
        Ok((plugin, complaint))
    };
    Ok(load.await)
}

fn bindings(document: &Document) -> impl Iterator<Item = (Key, &String, Hook)> {
    let acrs = document
        .acr
        .iter()
        .map(|(name, acr)| (Key::of(&["acr", name, "steps"]), &acr.steps, Hook::PersonAuthentication));
    let clients = document.clients.iter().flat_map(|(id, client)| {
        [("ropc", &client.ropc, Hook::Ropc), ("update_token", &client.update_token, Hook::UpdateToken)]
            .map(|(list, names, hook)| (Key::of(&["clients", id, list]), names, hook))
    });
    acrs.chain(clients).flat_map(|(key, names, hook)| names.iter().map(move |name| (key.clone(), name, hook)))
}

/// Compiles off the request threads. The inner error is the component's fault.
pub async fn compile(
    digest: Digest,
    at_hand: &Components,
    runtime: &Arc<Runtime>,
    services: &Services,
) -> Result<Result<Arc<Compiled>, String>> {
    let _once = services.store.lock("compiling", &digest.to_string()).await;
    if let Some(compiled) = runtime.compiled.get(&digest) {
        return Ok(Ok(compiled));
    }
    let bytes = match at_hand.get(&digest) {
        Some(bytes) => Some(bytes.clone()),
        None => services.store.backend().blob(digest).await?,
    };
    let Some(bytes) = bytes else {
        return Ok(Err("its component is missing from the store, or damaged; push it again".into()));
    };
    let runtime = runtime.clone();
    let compile =
        move || Compiled::new(&runtime, &bytes).map(|compiled| runtime.compiled.share(digest, compiled));
    Ok(tokio::task::spawn_blocking(compile)
        .await
        .unwrap_or_else(|_| Err("the compiler gave up on it".into())))
}

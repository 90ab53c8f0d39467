//! All the plugins of one configuration, loaded and checked against what it binds them to.

use std::borrow::Cow;
use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::sync::Arc;

use super::bundled::{BUNDLED, bundled};
use super::compiled::Compiled;
use super::plugin::Candidate;
use super::{Caller, Hook, Plugin, Runtime};
use crate::config::{Document, Key, PluginSettings, Problems};
use crate::fault::{Fault, Result};
use crate::files::read_limited;
use crate::services::Services;
use crate::text::suggest;
use crate::visit::Visit;

const MAX_COMPONENT_MIB: u64 = 64;

pub struct Registry(BTreeMap<String, Arc<Plugin>>);

impl Registry {
    pub async fn load(
        document: &Document,
        runtime: &Arc<Runtime>,
        services: &Arc<Services>,
    ) -> Result<Self, Problems> {
        let mut problems = Problems::default();
        let names: BTreeSet<_> = BUNDLED
            .iter()
            .map(|(name, _)| *name)
            .chain(document.plugins.keys().map(String::as_str))
            .collect();
        let mut candidates = Vec::new();
        for name in names {
            let settings = document.plugins.get(name).cloned().unwrap_or_default();
            match compile(name, &settings, runtime).await {
                Ok(compiled) => {
                    candidates.push(Candidate { name, compiled, bundled: settings.path.is_none(), settings })
                }
                Err(message) => problems.add(Key::of(&["plugins", name, "path"]), message),
            }
        }
        problems.clone().into_result()?;
        check_bindings(document, &candidates, &mut problems);

        let steps = candidates.iter().filter(|candidate| candidate.compiled.person_authentication.is_some());
        let steps = Arc::new(steps.map(|candidate| candidate.name.to_owned()).collect::<BTreeSet<_>>());
        let nobody = Arc::new(Visit::new(Ipv4Addr::UNSPECIFIED.into(), Default::default(), Vec::new()));
        let caller = Caller {
            services: services.clone(),
            visit: nobody,
            throttle: document.throttle,
            now: services.clock.now(),
        };
        let mut plugins = BTreeMap::new();
        for candidate in candidates {
            match Plugin::load(candidate, steps.clone(), runtime.clone(), &caller).await {
                Ok(plugin) => _ = plugins.insert(plugin.name().to_owned(), Arc::new(plugin)),
                Err(more) => problems.0.extend(more.0),
            }
        }
        problems.into_result().map(|()| Self(plugins))
    }

    /// A plugin that the configuration binds, which loading has made sure of.
    pub fn bound(&self, name: &str) -> Result<&Arc<Plugin>> {
        self.0.get(name).ok_or_else(|| Fault::plugin(name, "it is not loaded"))
    }

    /// The plugins that can run as login steps.
    pub fn steps(&self) -> impl Iterator<Item = &Arc<Plugin>> {
        self.0.values().filter(|plugin| plugin.compiled.person_authentication.is_some())
    }
}

async fn compile(
    name: &str,
    settings: &PluginSettings,
    runtime: &Arc<Runtime>,
) -> Result<Arc<Compiled>, String> {
    let bytes = match (&settings.path, bundled(name)) {
        (Some(path), _) => Cow::Owned(
            read_limited(path, MAX_COMPONENT_MIB)
                .map_err(|error| format!("cannot read {}: {error}", path.display()))?,
        ),
        (None, Some(bytes)) => Cow::Borrowed(bytes),
        (None, None) => {
            let guess = suggest(name, BUNDLED.iter().map(|(name, _)| *name));
            return Err(format!(
                "add the path of the plugin's .wasm file; or, for a bundled plugin, {guess}"
            ));
        }
    };
    let runtime = runtime.clone();
    let compiled = tokio::task::spawn_blocking(move || Compiled::new(&runtime, &bytes)).await;
    compiled.map_err(|error| error.to_string())?.map(Arc::new)
}

/// Every plugin that an acr or a client names must exist and have the hook.
fn check_bindings(document: &Document, candidates: &[Candidate<'_>], problems: &mut Problems) {
    let acrs = document
        .acr
        .iter()
        .map(|(name, acr)| (Key::of(&["acr", name, "steps"]), &acr.steps, Hook::PersonAuthentication));
    let clients = document.clients.iter().flat_map(|(id, client)| {
        [("ropc", &client.ropc, Hook::Ropc), ("update_token", &client.update_token, Hook::UpdateToken)]
            .map(|(list, names, hook)| (Key::of(&["clients", id, list]), names, hook))
    });
    for (key, names, hook) in acrs.chain(clients) {
        let able = candidates.iter().filter(|candidate| candidate.compiled.hooks().contains(&hook));
        let able: Vec<_> = able.map(|candidate| candidate.name).collect();
        for name in names.iter().filter(|name| !able.contains(&name.as_str())) {
            let cure = suggest(name, able.iter().copied());
            problems.add(key.clone(), format!("no plugin `{name}` has the {hook} hook; {cure}"));
        }
    }
}

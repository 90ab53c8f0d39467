//! Makes a plugin of a compiled component: its manifest, its grants and its config, all checked.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use wasmtime::Store;

use super::Runtime;
use super::call::{Call, Caller, Phase};
use super::compiled::Compiled;
use super::files::Files;
use super::plugin::{Installed, Manifest, Names, Plugin};
use crate::base::gate::Gate;
use crate::base::secret::Digest;
use crate::base::text::one_line;
use crate::config::secrets::revealed;
use crate::config::{Capability, Key, PluginSettings, Problems, explain, is_reserved_scope};

/// Calls that may wait, for each that may run.
const QUEUE_PER_CALL: usize = 64;

/// What loading a plugin starts from.
#[derive(Clone, Serialize, Deserialize)]
pub struct Candidate {
    pub digest: Digest,
    pub settings: PluginSettings,
    pub trust: Trust,
    pub disabled: bool,
}

/// What a plugin may use when its settings list no `grants`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trust {
    /// Whatever it asks for. `grants` narrows that without an error.
    Bundled,
    /// These and no more: none for a stranger, and a bundled plugin's for what replaces it.
    Limited(Vec<Capability>),
}

impl Plugin {
    /// Asks a component what it wants, checks that against its settings, and has it check its config.
    pub(super) async fn load(
        name: &str,
        candidate: &Candidate,
        compiled: Arc<Compiled>,
        names: Arc<Names>,
        runtime: Arc<Runtime>,
        caller: &Caller,
    ) -> Result<Self, Problems> {
        let plugin = Self::unchecked(name, candidate, compiled, names, runtime, caller).await?;
        plugin.check_config(caller).await.map(|()| plugin)
    }

    pub(super) async fn unchecked(
        name: &str,
        Candidate { settings, trust, .. }: &Candidate,
        compiled: Arc<Compiled>,
        names: Arc<Names>,
        runtime: Arc<Runtime>,
        caller: &Caller,
    ) -> Result<Self, Problems> {
        let key = Key::of(&["plugins", name]);
        let failed = |cause: String| Problems::one(key.clone(), one_line(&cause));
        let installed = |grants, files| Installed {
            name: name.into(),
            config_json: revealed(settings.config.clone().into()).to_string(),
            settings: settings.clone(),
            names: names.clone(),
            runtime: runtime.clone(),
            grants,
            files,
        };
        let places = settings.limits.concurrent_calls as usize;
        let mut plugin = Self {
            installed: Arc::new(installed(BTreeSet::new(), Files::default())),
            calls: Gate::new(format!("plugin {name}"), places, places * QUEUE_PER_CALL),
            manifest: Manifest::default(),
            activity: runtime.activity(name, &caller.services.metrics),
            compiled,
        };

        let files = plugin.describe(caller).await.map_err(failed)?;
        let grants = grant(&plugin.manifest.capabilities, settings.grants.as_deref(), trust)
            .map_err(|cure| Problems::one(key.join("grants"), cure))?;
        plugin.installed = Arc::new(installed(grants, Files::new(files, settings).map_err(failed)?));
        Ok(plugin)
    }

    pub(super) async fn check_config(&self, caller: &Caller) -> Result<(), Problems> {
        let key = Key::of(&["plugins", self.name()]);
        let failed = |cause: String| Problems::one(key.clone(), one_line(&cause));
        let check = async |store: &mut Store<Call>, instance| {
            self.compiled.descriptor.load(&mut *store, &instance)?.call_check_config(store).await
        };

        match self.run(caller, Phase::Loading, check).await.result {
            Ok(Ok(())) => match self.manifest.properties.scopes.iter().find(|scope| is_reserved_scope(scope))
            {
                Some(scope) => {
                    Err(failed(format!("it would guard the server's scope `{scope}`; choose another")))
                }
                None => Ok(()),
            },
            Ok(Err(error)) => {
                Err(Problems::one(key.join("config").join_path(&error.key), explain(&error.message)))
            }
            Err(fault) => Err(failed(format!("its check of the config failed: {fault}"))),
        }
    }

    /// Fills in the manifest, and returns the plugin's files.
    async fn describe(&mut self, caller: &Caller) -> Result<Vec<(String, Vec<u8>)>, String> {
        let compiled = &self.compiled;
        let describe = async |store: &mut Store<Call>, instance| {
            // A hook of the wrong type should fail now, not in someone's login.
            compiled
                .person_authentication
                .as_ref()
                .map(|hook| hook.load(&mut *store, &instance))
                .transpose()?;
            compiled.ropc.as_ref().map(|hook| hook.load(&mut *store, &instance)).transpose()?;
            compiled.account.as_ref().map(|entries| entries.load(&mut *store, &instance)).transpose()?;
            compiled.update_token.as_ref().map(|hook| hook.load(&mut *store, &instance)).transpose()?;
            compiled.descriptor.load(&mut *store, &instance)?.call_describe(store).await
        };
        let described = self.run(caller, Phase::Loading, describe).await.result;
        let described = described.map_err(|fault| format!("it failed to describe itself: {fault}"))?;
        if [&described.name, &described.version, &described.title].iter().any(|text| text.len() > 128) {
            return Err("its name, version and title may have 128 bytes each".into());
        }
        let known = |name: &String| {
            Capability::named(name)
                .ok_or_else(|| format!("it wants the capability `{name}`, which this server lacks"))
        };
        let schema = described.config_schema.map(|schema| super::call::parse_json(&schema));
        self.manifest = Manifest {
            name: one_line(&described.name),
            version: one_line(&described.version),
            title: described.title,
            properties: serde_json::from_str(&described.properties)
                .map_err(|error| format!("its manifest's properties: {}", explain(&error.to_string())))?,
            capabilities: described.capabilities.iter().map(known).collect::<Result<_, _>>()?,
            config_schema: schema.transpose().map_err(|error| format!("as its config schema, {error}"))?,
        };
        Ok(described.files.into_iter().map(|file| (file.path, file.content)).collect())
    }
}

/// What a plugin may use: never more than it asked for.
fn grant(
    wanted: &BTreeSet<Capability>,
    listed: Option<&[Capability]>,
    trust: &Trust,
) -> Result<BTreeSet<Capability>, String> {
    let is_granted = |capability: &Capability| match (listed, trust) {
        (Some(listed), _) => listed.contains(capability),
        (None, Trust::Limited(inherited)) => inherited.contains(capability),
        (None, Trust::Bundled) => true,
    };
    let (granted, missing): (BTreeSet<_>, BTreeSet<_>) = wanted.iter().copied().partition(is_granted);
    if *trust == Trust::Bundled || missing.is_empty() {
        return Ok(granted);
    }
    let missing: Vec<_> = missing.into_iter().map(Capability::name).collect();
    Err(format!(
        "the plugin asks for {missing:?}; if you trust it with them, add them to `grants` or push it with --grant"
    ))
}

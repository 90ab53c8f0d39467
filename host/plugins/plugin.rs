//! A loaded plugin, and the one path by which any of its exports is called.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use wasmtime::component::Instance;
use wasmtime::{Store, UpdateDeadline};

use super::activity::Activity;
use super::budget::{kib, over};
use super::call::{Call, Caller, LogLine, MAX_HANDLES, Phase};
use super::compiled::Compiled;
use super::files::Files;
use super::{Hook, Runtime};
use crate::config::secrets::revealed;
use crate::config::{Capability, Key, PluginSettings, Problems, explain, is_reserved_scope};
use crate::fault::{Fault, Result};
use crate::gate::Gate;
use crate::messages::Catalog;
use crate::secret::Digest;
use crate::text::one_line;

/// Calls that may wait, for each that may run.
const QUEUE_PER_CALL: usize = 64;

/// What the host's functions need to know about the plugin that calls them.
pub struct Installed {
    pub name: String,
    pub settings: PluginSettings,
    pub config_json: String,
    pub grants: BTreeSet<Capability>,
    pub files: Files,
    pub names: Arc<Names>,
    pub runtime: Arc<Runtime>,
}

/// What a plugin may refer to.
#[derive(Serialize)]
pub struct Names {
    /// The plugins that can run as login steps.
    pub steps: BTreeSet<String>,
    pub acrs: BTreeSet<String>,
}

/// The part of a manifest that can grow.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Properties {
    pub per_grant: bool,
    /// Scopes that only a hook can add.
    pub scopes: Vec<String>,
}

/// What a plugin says about itself.
#[derive(Clone, Default)]
pub struct Manifest {
    pub name: String,
    pub version: String,
    pub title: String,
    pub capabilities: BTreeSet<Capability>,
    pub config_schema: Option<Value>,
    pub properties: Properties,
}

pub struct Plugin {
    pub(super) installed: Arc<Installed>,
    pub(super) compiled: Arc<Compiled>,
    manifest: Manifest,
    calls: Gate,
    activity: Arc<Activity>,
}

/// The end of a call, good or bad.
pub struct Called<T> {
    pub result: Result<T>,
    pub log: Vec<LogLine>,
    pub duration: Duration,
    /// Whether all passwords that the host judged during the call were right, if it judged any.
    pub password_right: Option<bool>,
}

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

    pub fn name(&self) -> &str {
        &self.installed.name
    }

    pub fn digest(&self) -> Digest {
        self.compiled.digest
    }

    pub fn wit_version(&self) -> &str {
        &self.compiled.wit_version
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// What people see when they pick among sign-in methods.
    pub fn title(&self) -> &str {
        if self.manifest.title.is_empty() { self.name() } else { &self.manifest.title }
    }

    pub fn settings(&self) -> &PluginSettings {
        &self.installed.settings
    }

    pub fn messages(&self) -> &Arc<Catalog> {
        &self.installed.files.messages
    }

    pub fn grants(&self) -> &BTreeSet<Capability> {
        &self.installed.grants
    }

    pub fn has_account_entries(&self) -> bool {
        self.compiled.account.is_some()
    }

    pub fn script(&self, name: &str) -> Option<&String> {
        self.installed.files.scripts.get(name)
    }

    pub fn hooks(&self) -> Vec<Hook> {
        self.compiled.hooks()
    }

    /// Runs a hook, and records how it went.
    pub(super) async fn call<T>(
        &self,
        caller: &Caller,
        phase: Phase,
        export: impl AsyncFnOnce(&mut Store<Call>, Instance) -> wasmtime::Result<T>,
    ) -> Called<T> {
        let called = self.run(caller, phase, export).await;
        self.activity.record(&called, self.digest(), caller.now);
        called
    }

    /// Runs `export` on a fresh instance, within the plugin's limits.
    async fn run<T>(
        &self,
        caller: &Caller,
        phase: Phase,
        export: impl AsyncFnOnce(&mut Store<Call>, Instance) -> wasmtime::Result<T>,
    ) -> Called<T> {
        let (runtime, limits) = (&self.installed.runtime, self.settings().limits);
        let wall_time = Duration::from_millis(limits.wall_ms.into());
        let places =
            async { Ok((self.calls.enter(wall_time).await?, runtime.slots.enter(wall_time).await?)) };
        let _places = match places.await {
            Ok(places) => places,
            Err(busy) => {
                return Called {
                    result: Err(busy),
                    log: Vec::new(),
                    duration: Duration::ZERO,
                    password_right: None,
                };
            }
        };
        let (_ticking, started) = (runtime.ticker.keep_ticking(), Instant::now());
        let mut store = self.new_store(caller, phase);
        let run = async {
            let instance = self.compiled.linked.instantiate_async(&mut store).await?;
            export(&mut store, instance).await
        };
        let result = match tokio::time::timeout(wall_time, run).await {
            Ok(result) => result.map_err(|error| self.fault(&error)),
            Err(_) => Err(Fault::plugin(self.name(), over("wall_ms", limits.wall_ms))),
        };
        let call = store.data_mut();
        if result.is_ok() {
            caller.visit.add_to_reply(std::mem::take(&mut call.reply));
        }
        Called {
            result,
            log: call.take_log(),
            duration: started.elapsed(),
            password_right: call.password_right,
        }
    }

    fn new_store(&self, caller: &Caller, phase: Phase) -> Store<Call> {
        let call = Call::new(self.installed.clone(), caller.clone(), phase);
        let mut store = Store::new(&self.installed.runtime.engine, call);
        store.limiter(|call| &mut call.budget);
        store.set_max_component_handles(4 * MAX_HANDLES);
        // This stops a huge argument before the host copies it; the budget counts what gets through.
        store.set_hostcall_fuel(4 * kib(self.settings().limits.output_kib));
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(|mut store| {
            store.data_mut().budget.tick()?;
            // Tokio's own yield lets other tasks and the sockets go first.
            Ok(UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now())))
        });
        store
    }

    /// A failure of the host during a call stays the host's. Anything else is the plugin's.
    fn fault(&self, error: &wasmtime::Error) -> Fault {
        error.downcast_ref::<Fault>().cloned().unwrap_or_else(|| {
            Fault::plugin(self.name(), format!("{error:#}").chars().take(1000).collect::<String>())
        })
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

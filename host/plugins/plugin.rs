//! A loaded plugin, and the one path by which any of its exports is called.

use std::collections::BTreeSet;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use wasmtime::component::Instance;
use wasmtime::{Store, UpdateDeadline};

use super::activity::Activity;
use super::budget::{kib, over};
use super::call::{Call, Caller, LogLine, MAX_HANDLES, Phase, Verified};
use super::compiled::Compiled;
use super::files::Files;
use super::{Hook, Runtime};
use crate::base::fault::{Fault, Result};
use crate::base::gate::Gate;
use crate::base::secret::Digest;
use crate::config::{Capability, PluginSettings};
use crate::request::messages::Catalog;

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
    pub(super) manifest: Manifest,
    pub(super) calls: Gate,
    pub(super) activity: Arc<Activity>,
}

/// The end of a call, good or bad.
pub struct Called<T> {
    pub result: Result<T>,
    pub log: Vec<LogLine>,
    pub duration: Duration,
    /// Whether all passwords that the host judged during the call were right, if it judged any.
    pub password_right: Option<bool>,
    pub verified: Verified,
}

impl Plugin {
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
    pub(super) async fn run<T>(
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
                    verified: Verified::new(),
                };
            }
        };
        let started = Instant::now();
        let mut store = self.new_store(caller, phase);
        let run = async {
            let instance = self.compiled.linked.instantiate_async(&mut store).await?;
            export(&mut store, instance).await
        };
        let finished = tokio::time::timeout(wall_time, runtime.ticker.during(pin!(run))).await;
        let result = match finished {
            Ok(result) => result.map_err(|error| self.fault(&error)),
            Err(_) => Err(Fault::plugin(self.name(), over("wall_ms", limits.wall_ms))),
        };
        let call = store.data_mut();
        if result.is_ok() {
            caller.visit.add_to_reply(std::mem::take(&mut call.reply));
        }
        let (log, password_right, verified) =
            (call.take_log(), call.password_right, std::mem::take(&mut call.verified));
        drop(store);
        Called { result, log, duration: started.elapsed(), password_right, verified }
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

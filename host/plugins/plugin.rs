//! A loaded plugin, and the one path by which any of its exports is called.

use std::collections::BTreeSet;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::{BoxFuture, Shared};
use wasmtime::component::Instance;
use wasmtime::{Store, format_err};

use super::activity::Activity;
use super::budget::over;
use super::call::{Call, Phase};
use super::capabilities::passwords::{Verdicts, Verified};
use super::capabilities::wasi;
use super::compiled::Compiled;
use super::installed::Installed;
use super::log::LogLine;
use super::manifest::{Flaw, Hook, Manifest};
use super::sandbox::Sandbox;
use super::seam::{Effect, Seam};
use crate::base::fault::{Fault, Result};
use crate::base::gate::Gate;
use crate::base::secret::Digest;
use crate::config::{Capability, PluginSettings};
use crate::request::messages::Catalog;

/// A component's compiled code, which is made when it is first awaited.
pub(super) type Code = Shared<BoxFuture<'static, Result<Arc<Compiled>, Flaw>>>;

pub struct Plugin {
    pub(super) installed: Arc<Installed>,
    pub(super) digest: Digest,
    pub(super) code: Code,
    pub(super) manifest: Manifest,
    pub(super) sandbox: Arc<Sandbox>,
    pub(super) calls: Gates,
    pub(super) activity: Arc<Activity>,
}

/// Calls that may wait, for each that may run.
const QUEUE_PER_CALL: usize = 64;
/// Nobody waits for a listener, so its calls can take turns for longer.
const BACKGROUND_PATIENCE: Duration = Duration::from_secs(240);

/// Each has `concurrent_calls` places. So neither a flood at a plugin's route nor its own backlog keeps its
/// logins out, and no call waits for a place that the call around it holds.
pub(super) struct Gates {
    requests: Gate,
    routes: Gate,
    background: Gate,
    nested: Gate,
}

impl Gates {
    pub fn new(plugin: &str, places: usize) -> Self {
        let gate = || Gate::new(format!("plugin {plugin}"), places, places * QUEUE_PER_CALL);
        Self { requests: gate(), routes: gate(), background: gate(), nested: gate() }
    }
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
        self.digest
    }

    pub fn wit_version(&self) -> &str {
        &self.manifest.wit_version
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
        self.manifest.has_account_entries
    }

    pub fn script(&self, name: &str) -> Option<&String> {
        self.installed.files.scripts.get(name)
    }

    pub fn hooks(&self) -> &[Hook] {
        &self.manifest.hooks
    }

    /// It is there during a call.
    pub(super) fn compiled(&self) -> wasmtime::Result<&Compiled> {
        match self.code.peek() {
            Some(Ok(compiled)) => Ok(compiled),
            Some(Err(flaw)) => Err(format_err!("{}", flaw.cause)),
            None => Err(format_err!("it is not compiled")),
        }
    }

    /// Runs a hook, and records how it went.
    pub(super) async fn call<T>(
        &self,
        seam: Seam,
        phase: Phase,
        export: impl AsyncFnOnce(&mut Store<Call>, Instance) -> wasmtime::Result<T>,
    ) -> Called<T> {
        let called = self.run(seam.clone(), phase, export).await;
        _ = seam.ask(Effect("call.count"), &(), |live| {
            self.activity.record(
                called.result.as_ref().err(),
                &called.log,
                called.duration,
                self.digest,
                live.now,
            );
            Ok(())
        });
        called
    }

    /// Runs `export` on a fresh instance, within the plugin's limits.
    pub(super) async fn run<T>(
        &self,
        seam: Seam,
        phase: Phase,
        export: impl AsyncFnOnce(&mut Store<Call>, Instance) -> wasmtime::Result<T>,
    ) -> Called<T> {
        if self.code.peek().is_none() {
            _ = self.code.clone().await;
        }
        let (sandbox, (wall_limit, wall_ms)) = (&self.sandbox, phase.wall_limit(self.settings().limits));
        let wall_time = Duration::from_millis(wall_ms.into());
        let (own, shared, patience) = match phase {
            Phase::Loading | Phase::Browser | Phase::TokenEndpoint => (&self.calls.requests, None, wall_time),
            Phase::BeforeChange | Phase::Mail => (&self.calls.nested, None, wall_time),
            Phase::Route => (&self.calls.routes, Some(&sandbox.route_slots), wall_time),
            Phase::Background => {
                (&self.calls.background, Some(&sandbox.background_slots), BACKGROUND_PATIENCE)
            }
        };
        let places = async {
            let own = own.enter(patience).await?;
            let shared = match shared {
                Some(shared) => Some(shared.enter(patience).await?),
                None => None,
            };
            Ok((own, shared, sandbox.slots.enter(patience).await?))
        };
        let _places = match places.await {
            Ok(places) => places,
            Err(busy) => {
                let (log, duration, password_right, verified) = Default::default();
                return Called { result: Err(busy), log, duration, password_right, verified };
            }
        };
        let started = Instant::now();
        let mut store = sandbox.new_store(Call::new(self.installed.clone(), seam, phase));
        let run = async {
            let instance = self.compiled()?.linked.instantiate_async(&mut store).await?;
            export(&mut store, instance).await
        };
        let finished = tokio::time::timeout(wall_time, sandbox.ticker.during(pin!(run))).await;
        let call = store.data_mut();
        let printed = wasi::log_printed(call);
        // What the guest made of an answer that it never got is not its fault.
        let result = match (call.seam.refusal().cloned(), finished) {
            (Some(refusal), _) => Err(refusal),
            (None, Ok(result)) => result
                .and_then(|answer| printed.and_then(|()| conclude(call)).map(|()| answer))
                .map_err(|error| self.fault(&error)),
            (None, Err(_)) => Err(Fault::plugin(self.name(), over(wall_limit, wall_ms))),
        };
        let (log, Verdicts { are_right, verified }) =
            (std::mem::take(&mut call.log.lines), call.states.remove().unwrap_or_default());
        drop(store);
        Called { result, log, duration: started.elapsed(), password_right: are_right, verified }
    }

    /// A failure of the host during a call stays the host's. Anything else is the plugin's.
    fn fault(&self, error: &wasmtime::Error) -> Fault {
        error.downcast_ref::<Fault>().cloned().unwrap_or_else(|| {
            Fault::plugin(self.name(), format!("{error:#}").chars().take(1000).collect::<String>())
        })
    }
}

/// Hands the response what a call has set for it.
fn conclude(call: &mut Call) -> wasmtime::Result<()> {
    let reply = std::mem::take(&mut call.reply);
    if reply.cookies.is_empty() && reply.headers.is_empty() {
        return Ok(());
    }
    let cookies: Vec<_> = reply.cookies.iter().map(|cookie| cookie.name.clone()).collect();
    let headers: Vec<_> = reply
        .headers
        .iter()
        .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into_owned()))
        .collect();
    call.seam.ask(Effect("call.reply"), &(cookies, headers), |live| {
        live.visit.add_to_reply(reply);
        Ok(())
    })
}

//! The host's state during one call of one plugin.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use wasmtime::component::{Resource, ResourceTable};
use wasmtime::{Result, ensure, format_err};
use wasmtime_wasi::p2::pipe::MemoryOutputPipe;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use super::bindings::imports::host::Level;
use super::budget::{Budget, kib};
use super::plugin::Installed;
use crate::base::clock::Timestamp;
use crate::base::fault::Fault;
use crate::base::text::one_line;
use crate::config::{Capability, ThrottleSettings};
use crate::request::visit::{Reply, Visit};
use crate::services::Services;
use crate::standing::Footing;
use crate::store::Batch;
use crate::users::throttle::Throttle;
use crate::users::{User, UserId};

pub const MAX_HANDLES: usize = 1024;
/// Stored values are nested further, and serde_json reads 128 levels at most.
const MAX_JSON_DEPTH: usize = 32;

/// The users whose password was right, each with the `generation` that it belonged to. A new password
/// that is set a moment later must void what follows from the old one.
pub type Verified = BTreeMap<UserId, u32>;

/// On whose behalf a plugin is called.
#[derive(Clone)]
pub struct Caller {
    pub services: Arc<Services>,
    pub visit: Arc<Visit>,
    pub throttle: ThrottleSettings,
    pub now: Timestamp,
}

impl Caller {
    pub fn throttle(&self) -> Throttle<'_> {
        self.services.throttle(self.throttle, self.visit.address, self.now)
    }
}

/// Which export is running.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Loading,
    Browser,
    TokenEndpoint,
}

#[derive(Clone, Debug, Serialize, Deserialize, utoipa::ToSchema)]
pub struct LogLine {
    pub level: String,
    pub text: String,
}

pub struct Call {
    pub plugin: Arc<Installed>,
    pub caller: Caller,
    pub phase: Phase,
    pub table: ResourceTable,
    pub budget: Budget,
    /// Reaches the response only if the call ends well.
    pub reply: Reply,
    pub password_right: Option<bool>,
    pub verified: Verified,
    /// What the login rests on, once it has a user.
    pub footing: Option<Footing>,
    /// What such a call stores as the user's factor is a new enrolment.
    pub is_account_action: bool,
    pub has_stored_factor: bool,
    pub letters_sent: u32,
    log: Vec<LogLine>,
    log_room: usize,
    /// Made on first use, which most Rust plugins never come to.
    wasi: Option<Box<(WasiCtx, MemoryOutputPipe)>>,
}

impl Call {
    pub fn new(plugin: Arc<Installed>, caller: Caller, phase: Phase) -> Self {
        let mut table = ResourceTable::new();
        table.set_max_capacity(MAX_HANDLES);
        let limits = plugin.settings.limits;
        let (budget, log_room) = (Budget::new(limits), kib(limits.log_kib));
        let (reply, log) = Default::default();
        Self {
            plugin,
            caller,
            phase,
            table,
            budget,
            reply,
            password_right: None,
            verified: Verified::new(),
            footing: None,
            is_account_action: false,
            has_stored_factor: false,
            letters_sent: 0,
            log,
            log_room,
            wasi: None,
        }
    }

    /// Counts a host call that needs a capability, and traps without the grant.
    pub fn require(&mut self, capability: Capability, bytes: usize) -> Result<()> {
        self.budget.host_call(bytes)?;
        ensure!(self.phase != Phase::Loading, "it used the capability `{}` while loading", capability.name());
        ensure!(
            self.plugin.grants.contains(&capability),
            "it used the capability `{}` without a grant",
            capability.name()
        );
        Ok(())
    }

    /// Counts a host call, and looks at what a handle stands for.
    pub fn read<T: 'static>(&mut self, handle: &Resource<T>) -> Result<&T> {
        self.budget.host_call(0)?;
        Ok(self.table.get(handle)?)
    }

    /// Counts a host call that hands over `bytes`, and changes what a handle stands for.
    pub fn write<T: 'static>(&mut self, handle: &Resource<T>, bytes: usize) -> Result<&mut T> {
        self.budget.host_call(bytes)?;
        Ok(self.table.get_mut(handle)?)
    }

    /// What a change to a user's account rests on.
    pub fn footing_for(&self, user: &UserId) -> Footing {
        let own = self.footing.clone().filter(|footing| footing.user == *user);
        own.unwrap_or_else(|| Footing::new(user, self.verified.get(user).copied()))
    }

    /// Makes a handle for the guest.
    pub fn lend<T: Send + 'static>(&mut self, value: T) -> Result<Resource<T>> {
        self.table.push(value).map_err(|_| format_err!("it holds more than {MAX_HANDLES} handles"))
    }

    pub fn lend_some<T: Send + 'static>(&mut self, value: Option<T>) -> Result<Option<Resource<T>>> {
        value.map(|value| self.lend(value)).transpose()
    }

    pub fn release<T: 'static>(&mut self, handle: Resource<T>) -> Result<()> {
        self.table.delete(handle)?;
        Ok(())
    }

    /// The plugin that the guest named, or else itself.
    pub fn owner(&self, plugin: Option<String>) -> String {
        plugin.unwrap_or_else(|| self.plugin.name.clone())
    }

    pub fn log(&mut self, level: Level, message: &str) {
        if self.log_room == 0 {
            return;
        }
        let mut text =
            one_line(message.get(..message.floor_char_boundary(self.log_room)).unwrap_or_default());
        // Empty lines cost room too.
        self.log_room = self.log_room.saturating_sub(message.len().max(64));
        if self.log_room == 0 {
            text.push_str(" [the rest of this call's log is dropped]");
        }
        let plugin = self.plugin.name.as_str();
        let level = match level {
            Level::Debug => (tracing::debug!(plugin, "{text}"), "debug"),
            Level::Info => (tracing::info!(plugin, "{text}"), "info"),
            Level::Warn => (tracing::warn!(plugin, "{text}"), "warn"),
            Level::Error => (tracing::error!(plugin, "{text}"), "error"),
        };
        self.log.push(LogLine { level: level.1.into(), text });
    }

    /// The call's log, with what it printed.
    pub fn take_log(&mut self) -> Vec<LogLine> {
        if let Some(wasi) = self.wasi.take() {
            String::from_utf8_lossy(&wasi.1.contents()).lines().for_each(|line| self.log(Level::Info, line));
        }
        std::mem::take(&mut self.log)
    }
}

/// WASI with no files, sockets, arguments or environment.
impl WasiView for Call {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        let room = kib(self.plugin.settings.limits.output_kib);
        let wasi = self.wasi.get_or_insert_with(|| {
            let printed = MemoryOutputPipe::new(room);
            let mut builder = WasiCtx::builder();
            builder.stdout(printed.clone()).stderr(printed.clone()).max_random_size(64 << 10);
            builder.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
            Box::new((builder.build(), printed))
        });
        WasiCtxView { ctx: &mut wasi.0, table: &mut self.table }
    }
}

/// Ties a change to its footing, and returns the user; none for one who is unknown or disabled. A login
/// that was voided while the plugin ran is not the plugin's fault, and the person's next request ends it.
pub async fn secure(footing: &Footing, services: &Services, batch: &mut Batch) -> Result<Option<User>> {
    match footing.secure(&services.store, batch).await? {
        Err(lapse) if footing.generation.is_some() => Err(Fault::Unavailable(format!(
            "a login was voided during a plugin's call. {}",
            lapse.description()
        ))
        .into()),
        found => Ok(found.ok()),
    }
}

/// Reads JSON that a guest handed over. The error never quotes it.
pub fn parse_json(text: &str) -> Result<Value> {
    fn depth(value: &Value) -> usize {
        match value {
            Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
            Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
            _ => 0,
        }
    }
    let value =
        serde_json::from_str(text).map_err(|_| format_err!("it handed over text that is not JSON"))?;
    ensure!(
        depth(&value) <= MAX_JSON_DEPTH,
        "it handed over JSON that is nested more than {MAX_JSON_DEPTH} deep"
    );
    Ok(value)
}

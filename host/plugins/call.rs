//! The host's state during one call of one plugin.

use std::any::Any;
use std::sync::Arc;

use wasmtime::component::{Resource, ResourceTable};
use wasmtime::{Result, ensure, format_err};

use super::budget::{Budget, kib};
use super::installed::Installed;
use super::log::Log;
use super::seam::Seam;
use crate::config::{Capability, Limits};
use crate::request::visit::Reply;

pub const MAX_HANDLES: usize = 1024;

/// Which export is running.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Phase {
    Loading,
    Browser,
    TokenEndpoint,
    Route,
    /// An event or a schedule.
    Background,
    /// These two can run within another plugin's call.
    BeforeChange,
    Mail,
}

pub struct Call {
    pub plugin: Arc<Installed>,
    pub seam: Seam,
    pub phase: Phase,
    pub table: ResourceTable,
    pub budget: Budget,
    pub log: Log,
    /// Reaches the response only if the call ends well.
    pub reply: Reply,
    /// What each capability remembers during the call, under a type of its own.
    pub states: anymap3::Map<dyn Any + Send>,
}

impl Call {
    pub fn new(plugin: Arc<Installed>, seam: Seam, phase: Phase) -> Self {
        let mut table = ResourceTable::new();
        table.set_max_capacity(MAX_HANDLES);
        let limits = plugin.settings.limits;
        let (budget, log) = (
            Budget::new(Limits { wall_ms: phase.wall_limit(limits).1, ..limits }),
            Log::new(kib(limits.log_kib)),
        );
        Self { plugin, seam, phase, table, budget, log, reply: Reply::default(), states: anymap3::Map::new() }
    }

    /// A capability's state, made on first use.
    pub fn state<T: Default + Send + 'static>(&mut self) -> &mut T {
        self.states.entry().or_default()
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

    pub fn write_log(&mut self, level: &str, message: &str) -> Result<()> {
        self.log.write(&self.seam, &self.plugin.name, level, message)
    }
}

impl Phase {
    /// The limit of its wall time: the setting's name, and its value.
    pub fn wall_limit(self, limits: Limits) -> (&'static str, u32) {
        match self {
            Self::Background => ("background_ms", limits.background_ms),
            _ => ("wall_ms", limits.wall_ms),
        }
    }
}

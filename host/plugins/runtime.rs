//! The engine that all plugins share, with its pool of instances and its cache of compiled code.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex, Weak};

use wasmtime::component::{HasSelf, Linker};
use wasmtime::{Config, Enabled, Engine, PoolingAllocationConfig};

use super::Plugin;
use super::activity::Activity;
use super::bindings::AllHooks;
use super::call::Call;
use super::code_cache::CodeCache;
use super::compiled::Compiled;
use super::ticker::Ticker;
use crate::base::gate::Gate;
use crate::base::secret::Digest;
use crate::config::MAX_MEMORY_MIB;
use crate::locked;
use crate::monitoring::metrics::Metrics;

/// Calls in progress, over all plugins.
const SLOTS: u32 = 256;
/// A Python component has one memory, a few tables and some dozens of core instances.
const MEMORIES_PER_CALL: u32 = 2;
const TABLES_PER_CALL: u32 = 8;
const INSTANCES_PER_CALL: u32 = 128;
pub const TABLE_ELEMENTS: usize = 50_000;

pub struct Runtime {
    pub(super) engine: Engine,
    pub(super) linker: Linker<Call>,
    /// A full pool fails instead of queueing, so calls queue here.
    pub(super) slots: Gate,
    pub(super) ticker: Ticker,
    pub code: CodeCache,
    /// What is in use is shared between configurations. Nothing here keeps it alive.
    pub(super) compiled: Shared<Compiled>,
    pub(super) loaded: Shared<Plugin>,
    activities: Mutex<HashMap<String, Arc<Activity>>>,
}

/// Values by digest, for as long as someone else holds them.
pub(super) struct Shared<T>(Mutex<HashMap<Digest, Weak<T>>>);

impl<T> Shared<T> {
    pub fn get(&self, digest: &Digest) -> Option<Arc<T>> {
        locked(&self.0).get(digest)?.upgrade()
    }

    pub fn share(&self, digest: Digest, value: T) -> Arc<T> {
        let (value, mut table) = (Arc::new(value), locked(&self.0));
        table.retain(|_, held| held.strong_count() > 0);
        table.insert(digest, Arc::downgrade(&value));
        value
    }
}

impl Runtime {
    pub fn new(cache_dir: &Path) -> anyhow::Result<Self> {
        let (engine, linker) =
            build().map_err(|error| anyhow::anyhow!("cannot start the plugin engine: {error:#}"))?;
        Ok(Self {
            ticker: Ticker::start(engine.clone())?,
            slots: Gate::new("the plugin engine", SLOTS as usize, 4096),
            code: CodeCache::new(cache_dir),
            compiled: Shared(Mutex::default()),
            loaded: Shared(Mutex::default()),
            activities: Mutex::default(),
            engine,
            linker,
        })
    }

    /// What the plugin of this name has done since the start, over all its versions.
    pub fn activity(&self, name: &str, metrics: &Metrics) -> Arc<Activity> {
        locked(&self.activities)
            .entry(name.into())
            .or_insert_with(|| Arc::new(Activity::new(metrics.of_plugin(name))))
            .clone()
    }

    /// Forgets the activity of plugins that are gone, or never got past their upload.
    pub fn keep_activities(&self, metrics: &Metrics, exists: impl Fn(&str) -> bool) {
        let is_over =
            |name: &String, activity: &mut Arc<Activity>| !exists(name) && Arc::strong_count(activity) == 1;
        locked(&self.activities).extract_if(is_over).for_each(|(name, _)| metrics.forget_plugin(&name));
    }
}

fn build() -> wasmtime::Result<(Engine, Linker<Call>)> {
    let engine = Engine::new(base_config().allocation_strategy(pool())).or_else(|error| {
        tracing::warn!(
            "plugin calls will be slower, since the instance pool's address space is not available: {error}"
        );
        let small = 16 << 20;
        Engine::new(
            base_config()
                .memory_reservation(small)
                .memory_reservation_for_growth(small)
                .memory_guard_size(1 << 16),
        )
    })?;
    let mut linker = Linker::new(&engine);
    wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
    AllHooks::add_to_linker::<_, HasSelf<_>>(&mut linker, |call| call)?;
    Ok((engine, linker))
}

fn base_config() -> Config {
    let mut config = Config::new();
    config.epoch_interruption(true).wasm_backtrace_max_frames(None).generate_address_map(false);
    config
}

fn pool() -> PoolingAllocationConfig {
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(SLOTS)
        .total_stacks(SLOTS)
        .total_memories(SLOTS * MEMORIES_PER_CALL)
        .total_tables(SLOTS * TABLES_PER_CALL)
        .total_core_instances(SLOTS * INSTANCES_PER_CALL)
        .max_memories_per_component(MEMORIES_PER_CALL)
        .max_tables_per_component(TABLES_PER_CALL)
        .max_core_instances_per_component(INSTANCES_PER_CALL)
        .max_tables_per_module(TABLES_PER_CALL)
        .max_memory_size((MAX_MEMORY_MIB as usize) << 20)
        .table_elements(TABLE_ELEMENTS)
        .max_unused_warm_slots(32)
        // Resetting the few pages that a call touched is much cheaper than mapping them afresh.
        .linear_memory_keep_resident(256 << 10)
        .table_keep_resident(16 << 10)
        .pagemap_scan(Enabled::Auto);
    pool
}

//! The engine that all plugins share, with its pool of instances and its cache of compiled code.

use std::collections::HashMap;
use std::path::Path;
use std::sync::{Arc, Mutex, Weak};

use bytes::Bytes;
use tokio::sync::OnceCell;
use wasmtime::component::{HasSelf, InstancePre, Linker};
use wasmtime::{
    Config, Enabled, Engine, OptLevel, PoolingAllocationConfig, RegallocAlgorithm, Store, UpdateDeadline,
};

use super::bindings::{EveryExport, script};
use super::budget::{TABLE_ELEMENTS, kib};
use super::call::{Call, MAX_HANDLES};
use super::code_cache::CodeCache;
use super::compiled::Compiled;
use super::manifest::Flaw;
use super::script::ENGINE;
use super::ticker::Ticker;
use crate::base::fault::{self, Fault};
use crate::base::gate::Gate;
use crate::base::secret::Digest;
use crate::config::MAX_MEMORY_MIB;
use crate::locked;

/// Calls in progress, over all plugins.
const SLOTS: u32 = 256;
/// Of those, listeners and schedules can hold so many, and routes so many. The rest stay for logins and tokens.
const BACKGROUND_SLOTS: usize = 112;
const ROUTE_SLOTS: usize = 48;
/// A Python component has one memory, a few tables and some dozens of core instances.
const MEMORIES_PER_CALL: u32 = 2;
const TABLES_PER_CALL: u32 = 8;
const INSTANCES_PER_CALL: u32 = 128;

/// How much time the compiler spends on making code fast.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Effort {
    Full,
    Least,
}

pub struct Sandbox {
    pub engine: Engine,
    linker: Linker<Call>,
    /// A full pool fails instead of queueing, so calls queue here.
    pub slots: Gate,
    pub background_slots: Gate,
    pub route_slots: Gate,
    pub ticker: Ticker,
    pub code: CodeCache,
    /// What is in use is shared between configurations. Nothing here keeps it alive.
    pub compiled: Shared<Compiled>,
    /// Compiled for the first script.
    script_engine: OnceCell<(InstancePre<Call>, script::EngineIndices)>,
}

/// Values by digest, for as long as someone else holds them.
pub struct Shared<T>(Mutex<HashMap<Digest, Weak<T>>>);

impl<T> Shared<T> {
    pub fn new() -> Self {
        Self(Mutex::default())
    }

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

impl Sandbox {
    pub fn new(cache_dir: &Path, effort: Effort) -> anyhow::Result<Self> {
        let (engine, linker) =
            build(effort).map_err(|error| anyhow::anyhow!("cannot start the plugin engine: {error:#}"))?;
        Ok(Self {
            ticker: Ticker::start(engine.clone())?,
            slots: Gate::new("the plugin engine", SLOTS as usize, 4096),
            background_slots: Gate::new("the plugin engine", BACKGROUND_SLOTS, 4096),
            route_slots: Gate::new("the plugin engine", ROUTE_SLOTS, 4096),
            code: CodeCache::new(cache_dir),
            compiled: Shared::new(),
            script_engine: OnceCell::new(),
            engine,
            linker,
        })
    }

    /// Off the request threads.
    pub async fn compile(self: Arc<Self>, digest: Digest, bytes: Bytes) -> Result<Arc<Compiled>, Flaw> {
        if let Some(compiled) = self.compiled.get(&digest) {
            return Ok(compiled);
        }
        let compile =
            move || Compiled::new(&self.linker, &self.code, &bytes).map(|it| self.compiled.share(digest, it));
        tokio::task::spawn_blocking(compile)
            .await
            .unwrap_or_else(|_| Err(Flaw::new("the compiler gave up on it")))
    }

    pub async fn script_engine(
        self: &Arc<Self>,
    ) -> fault::Result<&(InstancePre<Call>, script::EngineIndices)> {
        let sandbox = self.clone();
        let link = move || {
            let mut linker = Linker::new(&sandbox.engine);
            script::Engine::add_to_linker::<_, HasSelf<_>>(&mut linker, |call| call)?;
            let linked = linker.instantiate_pre(&sandbox.code.lasting(
                &sandbox.engine,
                Digest::of(ENGINE),
                ENGINE,
            )?)?;
            script::EngineIndices::new(&linked).map(|indices| (linked, indices))
        };
        let failed = |error| Fault::Internal(format!("the script engine does not load: {error:#}"));
        self.script_engine
            .get_or_try_init(async || tokio::task::spawn_blocking(link).await?.map_err(failed))
            .await
    }

    /// Holds a call to its budget.
    pub fn new_store(&self, call: Call) -> Store<Call> {
        let output_bytes = kib(call.plugin.settings.limits.output_kib);
        let mut store = Store::new(&self.engine, call);
        store.limiter(|call| &mut call.budget);
        store.set_max_component_handles(4 * MAX_HANDLES);
        // This stops a huge argument before the host copies it; the budget counts what gets through.
        store.set_hostcall_fuel(4 * output_bytes);
        store.set_epoch_deadline(1);
        store.epoch_deadline_callback(|mut store| {
            store.data_mut().budget.tick()?;
            // Tokio's own yield lets other tasks and the sockets go first.
            Ok(UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now())))
        });
        store
    }
}

fn build(effort: Effort) -> wasmtime::Result<(Engine, Linker<Call>)> {
    let engine = Engine::new(base_config(effort).allocation_strategy(pool())).or_else(|error| {
        tracing::warn!(
            "plugin calls will be slower, since the instance pool's address space is not available: {error}"
        );
        let small = 16 << 20;
        Engine::new(
            base_config(effort)
                .memory_reservation(small)
                .memory_reservation_for_growth(small)
                .memory_guard_size(1 << 16),
        )
    })?;
    let mut linker = Linker::new(&engine);
    wasmtime_wasi::p2::add_to_linker_async(&mut linker)?;
    EveryExport::add_to_linker::<_, HasSelf<_>>(&mut linker, |call| call)?;
    Ok((engine, linker))
}

fn base_config(effort: Effort) -> Config {
    let mut config = Config::new();
    config.epoch_interruption(true).wasm_backtrace_max_frames(None).generate_address_map(false);
    if effort == Effort::Least {
        config
            .cranelift_opt_level(OptLevel::None)
            .cranelift_regalloc_algorithm(RegallocAlgorithm::SinglePass);
    }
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

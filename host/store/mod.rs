//! Typed, versioned, expiring records over a [`Backend`].
//!
//! Everything atomic is built from one operation: a [`Batch`] of writes that applies whole, and only
//! if the records that it names are still as they were read. A batch is on disk when `commit` returns.

mod backend;
mod batch;
mod embedded;
mod locks;
mod opening;
mod postgres;
mod rewinding;
mod unknown;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::UNIX_EPOCH;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::backend::{Backend, NamedRow, Row, Version};
pub use self::batch::{Batch, Place};
pub use self::locks::Guard;
use self::locks::Locks;
pub use self::opening::{Filling, Location, OpenError};
pub use self::postgres::DatabaseUrl;
pub use self::unknown::Unknown;
use crate::base::clock::{Clock, Timestamp};
use crate::base::fault::{Fault, Result};
use crate::base::secret::random_bytes;

/// The version of what this release stores. A store with a higher one is refused, so it rises only
/// for a change that the release before cannot live beside. A new field or table is none.
pub const FORMAT: u8 = 2;

/// How often a change is tried again after another node got in first.
pub const RETRIES: usize = 32;
const KEYS_PER_READ: usize = 1000;
const REBUILD_SECONDS: usize = 60;

/// Something that is stored, as JSON. A field added later needs `#[serde(default)]`.
pub trait Record: Serialize + DeserializeOwned {
    const TABLE: &'static str;
    /// The first format whose releases can read it.
    const FORMAT: u8 = 1;
}

/// A record as it was read.
pub struct Stored<T> {
    pub value: T,
    pub version: Version,
    pub expires: Option<Timestamp>,
}

/// What [`Store::update`] should do with a record.
pub enum Change<T> {
    Keep,
    Put(T, Option<Timestamp>),
    Delete,
}

#[derive(Clone)]
pub struct Store {
    backend: Arc<dyn Backend>,
    locks: Arc<Locks>,
    clock: Clock,
    /// Until it has, no rewrite needs to look for them.
    has_met_unknown_fields: Arc<AtomicBool>,
}

impl Store {
    fn new(backend: Arc<dyn Backend>, clock: Clock) -> Self {
        Self { backend, locks: Arc::default(), clock, has_met_unknown_fields: Arc::default() }
    }

    /// The time by which its records expire.
    pub fn now(&self) -> Timestamp {
        self.clock.now()
    }

    /// Whether other nodes may be writing too.
    pub fn is_shared(&self) -> bool {
        self.backend.is_shared()
    }

    pub async fn version<T: Record>(&self, key: &str) -> Result<Option<Version>> {
        self.backend.version(T::TABLE, key, self.clock.now()).await
    }

    /// The record under a key, unless it has expired.
    pub async fn get<T: Record>(&self, key: &str) -> Result<Option<Stored<T>>> {
        self.backend.get(T::TABLE, key, self.clock.now()).await?.map(|row| self.decode(row)).transpose()
    }

    /// The records of those keys that have one. They are read in the order in which they lie, which
    /// costs much less than one by one once they outgrow the cache.
    pub async fn get_many<T: Record>(&self, mut keys: Vec<&str>) -> Result<HashMap<String, Stored<T>>> {
        keys.sort_unstable();
        let mut found = HashMap::new();
        for part in keys.chunks(KEYS_PER_READ) {
            for (key, row) in self.backend.get_many(T::TABLE, part, self.clock.now()).await? {
                found.insert(key, self.decode(row)?);
            }
            tokio::task::yield_now().await;
        }
        Ok(found)
    }

    /// Changes whenever a record does that one of these tables has under the empty key.
    pub async fn pulse(&self, tables: &[&str]) -> Result<Vec<Option<Version>>> {
        self.backend.pulse(tables, self.clock.now()).await
    }

    pub async fn value<T: Record>(&self, key: &str) -> Result<Option<T>> {
        Ok(self.get(key).await?.map(|stored| stored.value))
    }

    /// Up to `limit` records whose keys start with `prefix` and sort after `after`, in order.
    pub async fn scan<T: Record>(
        &self,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<(String, T)>> {
        let rows = self.backend.scan(T::TABLE, prefix, after, limit, self.clock.now()).await?;
        rows.into_iter().map(|(key, row)| Ok((key, self.decode(row)?.value))).collect()
    }

    /// The keys of that scan.
    pub async fn keys<T: Record>(
        &self,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
    ) -> Result<Vec<String>> {
        self.backend.keys(T::TABLE, prefix, after, limit, self.clock.now()).await
    }

    /// Applies a batch. False, with nothing changed, if one of its expectations no longer holds.
    pub async fn commit(&self, mut batch: Batch) -> Result<bool> {
        if self.has_met_unknown_fields.load(Ordering::Relaxed) {
            Box::pin(self.keep_unknown_fields(&mut batch)).await?;
        }
        let sequels = std::mem::take(&mut batch.sequels);
        let applied = self.backend.commit(batch, self.clock.now()).await?;
        sequels.into_iter().filter(|_| applied).for_each(|sequel| sequel());
        Ok(applied)
    }

    /// If a row has changed since it was first read, the batch fails anyway.
    async fn keep_unknown_fields(&self, batch: &mut Batch) -> Result<()> {
        for (table, read) in &batch.readers {
            let puts = batch.writes.iter_mut().filter(|(place, _)| place.table == *table);
            let mut puts: HashMap<_, _> =
                puts.filter_map(|(place, row)| Some((place.key.as_str(), row.as_mut()?))).collect();
            let expected = batch
                .expectations
                .iter()
                .filter(|(place, version)| place.table == *table && version.is_some());
            let mut keys: Vec<_> =
                expected.map(|(place, _)| place.key.as_str()).filter(|key| puts.contains_key(key)).collect();
            keys.sort_unstable();
            for part in keys.chunks(KEYS_PER_READ) {
                for (key, old) in self.backend.get_many(table, part, self.clock.now()).await? {
                    if let Some(new) = puts.remove(key.as_str()) {
                        new.value = read(&old.value)?
                            .write(&serde_json::from_slice::<serde_json::Value>(&new.value)?)?;
                    }
                }
            }
        }
        Ok(())
    }

    fn decode<T: Record>(&self, row: Row) -> Result<Stored<T>> {
        if row.format > FORMAT {
            return Err(Fault::Internal(format!(
                "a record in `{}` has the newer format {}",
                T::TABLE,
                row.format
            )));
        }
        let (value, has_more) = unknown::read(&row.value)?;
        if has_more {
            self.has_met_unknown_fields.store(true, Ordering::Relaxed);
        }
        Ok(Stored { value, version: row.version, expires: row.expires })
    }

    /// Reads, decides and writes atomically. `decide` runs again if another node got in first.
    /// On this node, updates of one record take turns in their order of arrival.
    pub async fn update<T: Record, R>(
        &self,
        key: &str,
        decide: impl FnMut(Option<Stored<T>>) -> Result<(Change<T>, R)>,
    ) -> Result<R> {
        self.update_through(key, decide, |batch| self.commit(batch)).await
    }

    /// The same for a caller who adds to the batch, and commits it.
    pub async fn update_through<T: Record, R, F: Future<Output = Result<bool>>>(
        &self,
        key: &str,
        mut decide: impl FnMut(Option<Stored<T>>) -> Result<(Change<T>, R)>,
        commit: impl Fn(Batch) -> F,
    ) -> Result<R> {
        let _turn = self.lock(T::TABLE, key).await;
        for _ in 0..RETRIES {
            let found = self.get::<T>(key).await?;
            let mut batch = Batch::default();
            batch.expect::<T>(key, found.as_ref().map(|stored| stored.version));
            let (change, answer) = decide(found)?;
            match change {
                Change::Keep => return Ok(answer),
                Change::Put(value, expires) => batch.put(key, &value, expires)?,
                Change::Delete => batch.delete::<T>(key),
            }
            if commit(batch).await? {
                return Ok(answer);
            }
        }
        Err(contended(T::TABLE))
    }

    /// Removes a record and returns it. Of many callers at once, exactly one gets it.
    pub async fn take<T: Record>(&self, key: &str) -> Result<Option<T>> {
        self.update(key, |found| {
            Ok(found.map_or((Change::Keep, None), |stored| (Change::Delete, Some(stored.value))))
        })
        .await
    }

    /// Stores a record, replacing any other.
    pub async fn put<T: Record>(&self, key: &str, value: &T, expires: Option<Timestamp>) -> Result<()> {
        let mut batch = Batch::default();
        batch.put(key, value, expires)?;
        self.commit(batch).await.map(drop)
    }

    /// Stores a record if its key is free. Of many callers at once, exactly one gets true.
    pub async fn add<T: Record>(&self, key: &str, value: &T, expires: Option<Timestamp>) -> Result<bool> {
        let mut batch = Batch::default();
        batch.expect::<T>(key, None);
        batch.put(key, value, expires)?;
        self.commit(batch).await
    }

    /// Makes this node's tasks take turns at something. It spares them conflicts and gives them
    /// an order; between nodes, only a batch's expectations protect a record.
    pub async fn lock(&self, topic: &'static str, key: &str) -> Guard {
        self.locks.acquire(topic, key).await
    }

    /// Fails if the store could not take a write.
    pub async fn check(&self) -> Result<()> {
        self.backend.check(self.clock.now()).await
    }

    /// For what has no type: blobs and snapshots.
    pub fn backend(&self) -> &dyn Backend {
        &*self.backend
    }

    /// Has an embedded store on a full disk win back what it can, and waits for that. It may still be full.
    pub async fn make_room(&self) {
        if self.is_shared() || self.check().await.is_ok() {
            return;
        }
        _ = self.sweep().await;
        // It is closed while it is rebuilt.
        for _ in 0..REBUILD_SECONDS {
            if self.format().await.is_ok() {
                return;
            }
            tokio::time::sleep(std::time::Duration::from_secs(1)).await;
        }
    }

    /// Frees the space of expired records, which no read returns anyway, and says how many they were.
    pub async fn sweep(&self) -> Result<usize> {
        self.backend.sweep(self.clock.now()).await
    }
}

/// A key that sorts the newest first. Within a second, the system's microseconds order the events,
/// also across a restart and between nodes.
pub fn newest_first(time: Timestamp) -> String {
    in_order(time, u64::MAX)
}

/// The same the other way round. It starts with the time, in ten hex digits.
pub fn oldest_first(time: Timestamp) -> String {
    in_order(time, 0)
}

fn in_order(time: Timestamp, flip: u64) -> String {
    static LAST: AtomicU64 = AtomicU64::new(0);
    let micros = UNIX_EPOCH.elapsed().map_or(0, |since| since.as_micros() as u64);
    LAST.fetch_max(micros, Ordering::Relaxed);
    let (order, node) = (LAST.fetch_add(1, Ordering::Relaxed), u32::from_le_bytes(random_bytes()));
    format!("{:010x}{:014x}{node:08x}", (time ^ flip) & 0xff_ffff_ffff, (order ^ flip) & 0xff_ffff_ffff_ffff)
}

pub fn contended(table: &str) -> Fault {
    Fault::Unavailable(format!("a record in `{table}` kept changing"))
}

fn failed(error: impl std::fmt::Display) -> Fault {
    Fault::Unavailable(format!("the store failed: {error}"))
}

fn damaged() -> Fault {
    Fault::Internal("a row in the store is damaged".into())
}

/// A count of tries that all nodes share.
#[derive(Serialize, Deserialize)]
struct Tally(u32);

impl Record for Tally {
    const TABLE: &'static str = "tallies";
}

impl Store {
    /// Counts a try, unless there were `limit` already in the `seconds` since the first. Says whether it did.
    pub async fn tally(&self, key: &str, limit: u32, seconds: u64) -> Result<bool> {
        let new_end = Some(self.clock.now() + seconds);
        let count = |found: Option<Stored<Tally>>| {
            let (Tally(tries), end) = found.map_or((Tally(0), new_end), |found| (found.value, found.expires));
            Ok(if tries < limit { (Change::Put(Tally(tries + 1), end), true) } else { (Change::Keep, false) })
        };
        self.update(key, count).await
    }

    pub async fn tallied(&self, key: &str) -> Result<u32> {
        Ok(self.value(key).await?.map_or(0, |Tally(tries)| tries))
    }
}

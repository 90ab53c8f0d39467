//! `cache`: values that expire. Keys are often one-time tokens, so they are stored as tags, and
//! values are encrypted.

use serde::{Deserialize, Serialize};
use wasmtime::{Result, ensure, format_err};

use crate::base::clock::Timestamp;
use crate::base::fault;
use crate::config::Capability;
use crate::keys::Sealed;
use crate::plugins::bindings::imports::cache;
use crate::plugins::call::Call;
use crate::plugins::seam::{Caller, Effect, Read};
use crate::services::Services;
use crate::store::{Change, Record, Stored};

#[derive(Serialize, Deserialize)]
struct Entry(Sealed);

impl Record for Entry {
    const TABLE: &'static str = "plugin_cache";
}

/// The row that one of a plugin's keys stands for.
struct Slot<'a> {
    services: &'a Services,
    row: String,
}

impl<'a> Slot<'a> {
    fn new(live: &'a Caller, plugin: &str, key: &str) -> Self {
        let row = format!("{plugin} {}", live.services.master.tag(&["plugin cache", plugin, key]));
        Self { services: &live.services, row }
    }

    fn seal(&self, value: &[u8]) -> fault::Result<Entry> {
        self.services.master.seal(&["plugin cache", &self.row], value).map(Entry)
    }

    fn open(&self, entry: Option<Entry>) -> fault::Result<Option<Vec<u8>>> {
        entry
            .map(|Entry(sealed)| self.services.master.open(&["plugin cache", &self.row], &sealed))
            .transpose()
    }

    fn end(&self, seconds: u64) -> Option<Timestamp> {
        Some(self.services.clock.now() + seconds)
    }
}

impl Call {
    /// Checks the grant and the limits of a write.
    fn cache_lifetime(&mut self, key: &str, bytes: usize, seconds: u32) -> Result<u64> {
        self.require(Capability::Cache, key.len() + bytes)?;
        self.budget.store(bytes)?;
        // Such a value would be gone at once, and `add` would succeed for every caller.
        ensure!(seconds > 0, "it cached a value for 0 seconds");
        super::lifetime(seconds)
    }
}

impl cache::Host for Call {
    async fn get(&mut self, key: String) -> Result<Option<Vec<u8>>> {
        self.require(Capability::Cache, key.len())?;
        let get = async |live: &Caller| {
            let slot = Slot::new(live, &self.plugin.name, &key);
            Ok(slot.open(slot.services.store.value(&slot.row).await?)?)
        };
        self.seam.ask_async(Read("cache.get"), &key, get).await
    }

    async fn set(&mut self, key: String, value: Vec<u8>, seconds: u32) -> Result<()> {
        let seconds = self.cache_lifetime(&key, value.len(), seconds)?;
        let set = async |live: &Caller| {
            let slot = Slot::new(live, &self.plugin.name, &key);
            Ok(slot.services.store.put(&slot.row, &slot.seal(&value)?, slot.end(seconds)).await?)
        };
        self.seam.ask_async(Effect("cache.set"), &(&key, &value, seconds), set).await
    }

    async fn add(&mut self, key: String, value: Vec<u8>, seconds: u32) -> Result<bool> {
        let seconds = self.cache_lifetime(&key, value.len(), seconds)?;
        let add = async |live: &Caller| {
            let slot = Slot::new(live, &self.plugin.name, &key);
            Ok(slot.services.store.add(&slot.row, &slot.seal(&value)?, slot.end(seconds)).await?)
        };
        self.seam.ask_async(Effect("cache.add"), &(&key, &value, seconds), add).await
    }

    async fn take(&mut self, key: String) -> Result<Option<Vec<u8>>> {
        self.require(Capability::Cache, key.len())?;
        let take = async |live: &Caller| {
            let slot = Slot::new(live, &self.plugin.name, &key);
            Ok(slot.open(slot.services.store.take(&slot.row).await?)?)
        };
        self.seam.ask_async(Effect("cache.take"), &key, take).await
    }

    async fn increment(&mut self, key: String, by: i64, seconds: u32) -> Result<i64> {
        let seconds = self.cache_lifetime(&key, 0, seconds)?;
        let increment = async |live: &Caller| {
            let slot = Slot::new(live, &self.plugin.name, &key);
            let add = |found: Option<Stored<Entry>>| {
                let expires = found.as_ref().map_or(slot.end(seconds), |stored| stored.expires);
                let held = slot.open(found.map(|stored| stored.value))?.unwrap_or_else(|| b"0".into());
                Ok(match serde_json::from_slice::<i64>(&held).ok().and_then(|held| held.checked_add(by)) {
                    Some(sum) => (Change::Put(slot.seal(sum.to_string().as_bytes())?, expires), Some(sum)),
                    None => (Change::Keep, None),
                })
            };
            let sum = slot.services.store.update(&slot.row, add).await?;
            sum.ok_or_else(|| format_err!("it incremented what is no counter, or overflowed one"))
        };
        self.seam.ask_async(Effect("cache.increment"), &(&key, by, seconds), increment).await
    }
}

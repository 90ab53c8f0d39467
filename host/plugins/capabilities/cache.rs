//! `cache`: values that expire. Keys are often one-time tokens, so they are stored as tags, and
//! values are encrypted.

use serde::{Deserialize, Serialize};
use wasmtime::{Result, ensure, format_err};

use crate::base::clock::Timestamp;
use crate::base::fault;
use crate::config::Capability;
use crate::keys::{MasterKey, Sealed};
use crate::plugins::bindings::imports::cache;
use crate::plugins::call::Call;
use crate::store::{Change, Record, Stored};

#[derive(Serialize, Deserialize)]
struct Entry(Sealed);

impl Record for Entry {
    const TABLE: &'static str = "plugin_cache";
}

impl Entry {
    fn seal(master: &MasterKey, row: &str, value: &[u8]) -> fault::Result<Self> {
        master.seal(&["plugin cache", row], value).map(Self)
    }

    fn open(&self, master: &MasterKey, row: &str) -> fault::Result<Vec<u8>> {
        master.open(&["plugin cache", row], &self.0)
    }
}

impl Call {
    /// Checks the grant, and returns the row that a key stands for.
    fn cache_row(&mut self, key: &str, bytes: usize) -> Result<String> {
        self.require(Capability::Cache, key.len() + bytes)?;
        let plugin = &self.plugin.name;
        Ok(format!("{plugin} {}", self.caller.services.master.tag(&["plugin cache", plugin, key])))
    }

    /// The same for a write, with the time at which the value ends.
    fn cache_write(&mut self, key: &str, bytes: usize, seconds: u32) -> Result<(String, Option<Timestamp>)> {
        let row = self.cache_row(key, bytes)?;
        self.budget.store(bytes)?;
        // Such a value would be gone at once, and `add` would succeed for every caller.
        ensure!(seconds > 0, "it cached a value for 0 seconds");
        Ok((row, Some(super::expiry(self.caller.services.clock.now(), seconds)?)))
    }
}

impl cache::Host for Call {
    async fn get(&mut self, key: String) -> Result<Option<Vec<u8>>> {
        let (row, services) = (self.cache_row(&key, 0)?, &self.caller.services);
        Ok(services
            .store
            .value::<Entry>(&row)
            .await?
            .map(|entry| entry.open(&services.master, &row))
            .transpose()?)
    }

    async fn set(&mut self, key: String, value: Vec<u8>, seconds: u32) -> Result<()> {
        let ((row, expires), services) =
            (self.cache_write(&key, value.len(), seconds)?, &self.caller.services);
        Ok(services.store.put(&row, &Entry::seal(&services.master, &row, &value)?, expires).await?)
    }

    async fn add(&mut self, key: String, value: Vec<u8>, seconds: u32) -> Result<bool> {
        let ((row, expires), services) =
            (self.cache_write(&key, value.len(), seconds)?, &self.caller.services);
        Ok(services.store.add(&row, &Entry::seal(&services.master, &row, &value)?, expires).await?)
    }

    async fn take(&mut self, key: String) -> Result<Option<Vec<u8>>> {
        let (row, services) = (self.cache_row(&key, 0)?, &self.caller.services);
        Ok(services
            .store
            .take::<Entry>(&row)
            .await?
            .map(|entry| entry.open(&services.master, &row))
            .transpose()?)
    }

    async fn increment(&mut self, key: String, by: i64, seconds: u32) -> Result<i64> {
        let ((row, new_expiry), services) = (self.cache_write(&key, 0, seconds)?, &self.caller.services);
        let add = |found: Option<Stored<Entry>>| {
            let (held, expires) = match found {
                Some(stored) => (stored.value.open(&services.master, &row)?, stored.expires),
                None => (b"0".to_vec(), new_expiry),
            };
            let Some(sum) = serde_json::from_slice::<i64>(&held).ok().and_then(|held| held.checked_add(by))
            else {
                return Ok((Change::Keep, None));
            };
            Ok((
                Change::Put(Entry::seal(&services.master, &row, sum.to_string().as_bytes())?, expires),
                Some(sum),
            ))
        };
        services
            .store
            .update(&row, add)
            .await?
            .ok_or_else(|| format_err!("it incremented what is no counter, or overflowed one"))
    }
}

//! What a database must offer to be Portico's store.

use std::borrow::Cow;

use async_trait::async_trait;
use bytes::Bytes;
use tokio::sync::mpsc::Sender;

use super::{FORMAT, Record};
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::base::secret::{Digest, random_bytes};

/// Named tables of ordered keys. A row whose `expires` is not after `now` counts as absent everywhere.
#[async_trait]
pub trait Backend: Send + Sync {
    /// Whether other nodes may be writing too.
    fn is_shared(&self) -> bool;

    async fn get(&self, table: &str, key: &str, now: Timestamp) -> Result<Option<Row>>;

    /// Tells whether a row has changed, without fetching it where that costs more.
    async fn version(&self, table: &str, key: &str, now: Timestamp) -> Result<Option<Version>> {
        Ok(self.get(table, key, now).await?.map(|row| row.version))
    }

    /// Up to `limit` rows whose keys start with `prefix` and sort after `after`, in byte order.
    async fn scan(
        &self,
        table: &str,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
        now: Timestamp,
    ) -> Result<Vec<(String, Row)>>;

    /// Applies all of a batch's writes if all of its expectations hold, else none, and says which.
    /// Either answer comes only when what it rests on would survive a power cut. Readers may see a
    /// batch of over 1,000 changes arrive in parts, in its order.
    async fn commit(&self, batch: Batch, now: Timestamp) -> Result<bool>;

    /// Fails if a write would.
    async fn check(&self) -> Result<()>;

    /// Removes expired rows, and says how many.
    async fn sweep(&self, now: Timestamp) -> Result<usize>;

    /// Sends every row as it was at one instant, while writes go on. A row may come twice.
    async fn snapshot(&self, now: Timestamp, rows: Sender<NamedRow>) -> Result<()>;

    /// Durably stores bytes that are too large for a row, under their digest.
    async fn put_blob(&self, digest: Digest, bytes: Bytes, now: Timestamp) -> Result<()>;

    async fn blob(&self, digest: Digest) -> Result<Option<Bytes>>;

    async fn blobs(&self) -> Result<Vec<Digest>>;

    /// Says whether it did. A shared backend keeps what was stored a moment ago, for another node.
    async fn delete_blob(&self, digest: Digest, now: Timestamp) -> Result<bool>;
}

/// A row with its table and its key.
pub type NamedRow = (String, String, Row);

/// Tells one write of a row from every other. It is random, so that a row that was removed and
/// made again never looks unchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(pub u64);

impl Version {
    pub fn random() -> Self {
        Self(u64::from_le_bytes(random_bytes()))
    }
}

pub struct Row {
    pub format: u8,
    pub version: Version,
    pub expires: Option<Timestamp>,
    pub value: Vec<u8>,
}

/// Where a row lives.
pub struct Place {
    pub table: Cow<'static, str>,
    pub key: String,
}

#[derive(Default)]
pub struct Batch {
    /// The version that each of these rows must have; `None` for a row that must be absent.
    pub(super) expectations: Vec<(Place, Option<Version>)>,
    /// In order; `None` removes the row.
    pub(super) writes: Vec<(Place, Option<Row>)>,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.writes.is_empty() && self.expectations.is_empty()
    }

    pub fn expect<T: Record>(&mut self, key: &str, version: Option<Version>) {
        self.expectations.push((place::<T>(key), version));
    }

    pub fn put<T: Record>(&mut self, key: &str, value: &T, expires: Option<Timestamp>) -> Result<()> {
        self.put_versioned(key, value, expires).map(drop)
    }

    /// Also returns the version that the row will have.
    pub fn put_versioned<T: Record>(
        &mut self,
        key: &str,
        value: &T,
        expires: Option<Timestamp>,
    ) -> Result<Version> {
        let version = Version::random();
        let row = Row { format: FORMAT, version, expires, value: serde_json::to_vec(value)? };
        self.writes.push((place::<T>(key), Some(row)));
        Ok(version)
    }

    /// Stores a row as a backup holds it.
    pub fn put_row(&mut self, (table, key, row): NamedRow) {
        self.writes.push((Place { table: table.into(), key }, Some(row)));
    }

    pub fn delete<T: Record>(&mut self, key: &str) {
        self.writes.push((place::<T>(key), None));
    }
}

fn place<T: Record>(key: &str) -> Place {
    Place { table: T::TABLE.into(), key: key.into() }
}

//! The embedded backend, on sled. Reads go straight to it; one thread does all the writing.

mod blobs;
mod journal;
mod layout;
mod snapshot;
mod writer;

use std::ops::Bound;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::thread::JoinHandle;

use async_trait::async_trait;
use bytes::Bytes;
use tokio::sync::mpsc::Sender;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;

use self::blobs::Blobs;
use self::snapshot::Snapshots;
use self::writer::{Job, Task, Writer};
use super::{Backend, Batch, FORMAT, NamedRow, Row};
use crate::clock::Timestamp;
use crate::fault::{Fault, Result};
use crate::files::create_private_dir;
use crate::secret::Digest;

/// sled counts the stored size of pages; in memory they take several times as much.
const CACHE_BYTES: u64 = 16 << 20;
const QUEUED_JOBS: usize = 8192;

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("another Portico process has it open")]
    InUse,
    #[error(
        "it has format version {0}, and this release reads up to {FORMAT}; use the release that wrote it"
    )]
    Format(u8),
    #[error("{0}")]
    Other(String),
}

pub struct Embedded {
    db: sled::Db,
    blobs: Blobs,
    snapshots: Arc<Snapshots>,
    writer: Option<(SyncSender<Job>, JoinHandle<()>)>,
}

impl Embedded {
    pub fn open(folder: &Path) -> Result<Self, OpenError> {
        let other = |error: std::io::Error| OpenError::Other(error.to_string());
        // sled would make it readable for all, and the data folder may be so too.
        create_private_dir(folder).map_err(other)?;
        let config = sled::Config::new().path(folder).cache_capacity(CACHE_BYTES);
        let db = config.open().map_err(|error| match error.to_string() {
            // sled has no error kind for this.
            message if message.contains("could not acquire lock") => OpenError::InUse,
            message => OpenError::Other(message),
        })?;
        let (blobs, snapshots) = (Blobs::open(folder).map_err(other)?, Arc::<Snapshots>::default());
        let writer = Writer::new(db.clone(), snapshots.clone(), folder).map_err(other)?;
        let (jobs, queue) = mpsc::sync_channel(QUEUED_JOBS);
        let thread = std::thread::Builder::new()
            .name("store".into())
            .spawn(move || writer.run(&queue))
            .map_err(other)?;
        Ok(Self { db, blobs, snapshots, writer: Some((jobs, thread)) })
    }

    async fn submit(&self, task: Task, now: Timestamp) -> Result<usize> {
        let (reply, answer) = oneshot::channel();
        let queued =
            self.writer.as_ref().is_some_and(|(jobs, _)| jobs.try_send(Job { task, now, reply }).is_ok());
        if !queued {
            return Err(Fault::Unavailable("the store takes no more writes".into()));
        }
        answer.await.map_err(failed)?
    }
}

impl Drop for Embedded {
    /// Waits for the writer, so that the folder can be opened again right away.
    fn drop(&mut self) {
        if let Some((jobs, thread)) = self.writer.take() {
            drop(jobs);
            _ = thread.join();
        }
    }
}

#[async_trait]
impl Backend for Embedded {
    async fn get(&self, table: &str, key: &str, now: Timestamp) -> Result<Option<Row>> {
        let found = self.db.get(layout::row_key(table, key)).map_err(failed)?;
        Ok(found.map(|bytes| layout::decode_row(&bytes, now)).transpose()?.flatten())
    }

    async fn scan(
        &self,
        table: &str,
        prefix: &str,
        after: Option<&str>,
        limit: usize,
        now: Timestamp,
    ) -> Result<Vec<(String, Row)>> {
        let first = layout::row_key(table, prefix);
        let start = match after.filter(|after| *after >= prefix) {
            Some(after) => Bound::Excluded(layout::row_key(table, after)),
            None => Bound::Included(first.clone()),
        };
        let mut rows = Vec::new();
        for entry in self.db.range((start, Bound::Unbounded)) {
            let (key, bytes) = entry.map_err(failed)?;
            if rows.len() == limit || !key.starts_with(&first) {
                break;
            }
            if let Some(row) = layout::decode_row(&bytes, now)? {
                rows.push((layout::split_row_key(&key)?.1, row));
            }
        }
        Ok(rows)
    }

    async fn commit(&self, batch: Batch, now: Timestamp) -> Result<bool> {
        Ok(self.submit(Task::Commit(batch), now).await? > 0)
    }

    async fn sweep(&self, now: Timestamp) -> Result<usize> {
        let mut total = 0;
        loop {
            match self.submit(Task::Sweep, now).await? {
                0 => return Ok(total),
                removed => total += removed,
            }
        }
    }

    async fn snapshot(&self, now: Timestamp, rows: Sender<NamedRow>) -> Result<()> {
        let (db, snapshots) = (self.db.clone(), self.snapshots.clone());
        spawn_blocking(move || snapshots.take(&db, now, |row| rows.blocking_send(row).map_err(failed)))
            .await?
    }

    async fn put_blob(&self, digest: Digest, bytes: Bytes) -> Result<()> {
        self.blobs.run(move |blobs| blobs.put(digest, &bytes)).await
    }

    async fn blob(&self, digest: Digest) -> Result<Option<Bytes>> {
        self.blobs.run(move |blobs| blobs.get(digest)).await
    }

    async fn blobs(&self) -> Result<Vec<Digest>> {
        self.blobs.run(Blobs::list).await
    }

    async fn delete_blob(&self, digest: Digest) -> Result<()> {
        self.blobs.run(move |blobs| blobs.delete(digest)).await
    }
}

fn failed(error: impl std::fmt::Display) -> Fault {
    Fault::Unavailable(format!("the store failed: {error}"))
}

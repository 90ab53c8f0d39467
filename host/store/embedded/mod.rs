//! The embedded backend, on sled. Reads go straight to it; one thread does all the writing.

mod blobs;
mod disk;
mod journal;
mod keeper;
mod layout;
mod rebuild;
mod room;
mod snapshot;
mod writer;

use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, SyncSender};
use std::thread::JoinHandle;

use arc_swap::ArcSwapOption;
use async_trait::async_trait;
use bytes::Bytes;
use tokio::sync::mpsc::Sender;
use tokio::sync::oneshot;
use tokio::task::spawn_blocking;

use self::blobs::Blobs;
use self::keeper::Keeper;
use self::snapshot::Snapshots;
use self::writer::{Job, Task};
use super::{Backend, Batch, NamedRow, OpenError, Row, failed};
use crate::base::clock::Timestamp;
use crate::base::fault::{Fault, Result};
use crate::base::secret::Digest;

const QUEUED_JOBS: usize = 8192;

pub struct Embedded {
    folder: PathBuf,
    db: Arc<ArcSwapOption<sled::Db>>,
    blobs: Blobs,
    snapshots: Arc<Snapshots>,
    writer: Option<(SyncSender<Job>, JoinHandle<()>)>,
}

impl Embedded {
    pub fn open(folder: &Path) -> Result<Self, OpenError> {
        let (db, snapshots) = (Arc::<ArcSwapOption<_>>::default(), Arc::<Snapshots>::default());
        let keeper = Keeper { folder: folder.into(), db: db.clone(), snapshots: snapshots.clone() };
        let (writer, blobs) = (keeper.open()?, Blobs::open(folder)?);
        let (jobs, queue) = mpsc::sync_channel(QUEUED_JOBS);
        let thread =
            std::thread::Builder::new().name("store".into()).spawn(move || keeper.run(writer, &queue))?;
        Ok(Self { folder: folder.into(), db, blobs, snapshots, writer: Some((jobs, thread)) })
    }

    fn db(&self) -> Result<Arc<sled::Db>> {
        self.db.load_full().ok_or_else(|| failed("it is closed until the disk takes writes again"))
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
    fn is_shared(&self) -> bool {
        false
    }

    async fn get(&self, table: &str, key: &str, now: Timestamp) -> Result<Option<Row>> {
        let found = self.db()?.get(layout::row_key(table, key)).map_err(failed)?;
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
        for entry in self.db()?.range((start, Bound::Unbounded)) {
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

    async fn raise_format(&self) -> Result<()> {
        let folder = self.folder.clone();
        spawn_blocking(move || disk::write_format(&folder)).await?.map_err(failed)
    }

    async fn check(&self, now: Timestamp) -> Result<()> {
        self.commit(Batch::default(), now).await.map(drop)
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
        let (db, snapshots) = (self.db()?, self.snapshots.clone());
        spawn_blocking(move || snapshots.take(&db, now, |row| rows.blocking_send(row).map_err(failed)))
            .await?
    }

    async fn put_blob(&self, digest: Digest, bytes: Bytes, _: Timestamp) -> Result<()> {
        self.blobs.run(move |blobs| blobs.put(digest, &bytes)).await
    }

    async fn blob(&self, digest: Digest) -> Result<Option<Bytes>> {
        self.blobs.run(move |blobs| blobs.get(digest)).await
    }

    async fn blobs(&self) -> Result<Vec<Digest>> {
        self.blobs.run(Blobs::list).await
    }

    async fn delete_blob(&self, digest: Digest, _: Timestamp) -> Result<bool> {
        self.blobs.run(move |blobs| blobs.delete(digest)).await.map(|()| true)
    }
}

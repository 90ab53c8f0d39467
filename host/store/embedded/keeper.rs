//! The thread that owns the writer. When a write fails, it closes sled, which then holds what the
//! disk may lack, and opens it again once the disk works. It does the same around a rebuild.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;

use super::snapshot::Snapshots;
use super::writer::{Job, Writer};
use super::{disk, rebuild};
use crate::base::fault::Fault;
use crate::store::OpenError;

const RETRY: Duration = Duration::from_secs(1);

pub struct Keeper {
    pub folder: PathBuf,
    /// What readers use; none while it is closed.
    pub db: Arc<ArcSwapOption<sled::Db>>,
    pub snapshots: Arc<Snapshots>,
}

impl Keeper {
    pub fn open(&self) -> Result<Writer, OpenError> {
        disk::check_format(&self.folder)?;
        rebuild::finish(&self.folder)?;
        let db = disk::open(&self.folder)?;
        let writer = Writer::new(db.clone(), self.snapshots.clone(), &self.folder)?;
        self.db.store(Some(Arc::new(db)));
        Ok(writer)
    }

    /// Until the queue is closed.
    pub fn run(self, first: Writer, queue: &Receiver<Job>) {
        let mut writer = Some(first);
        while let Some(fault) = writer.and_then(|writer| writer.run(queue, || self.db.store(None))) {
            let is_rebuilding = rebuild::has_begun(&self.folder);
            match is_rebuilding {
                true => tracing::warn!("the disk is full, so the store is rebuilt without what has expired"),
                false => tracing::error!("the store is closed until the disk takes writes again: {fault}"),
            }
            writer = self.reopen(queue, &fault).map(|writer| writer.tidy_if(is_rebuilding));
        }
    }

    fn reopen(&self, queue: &Receiver<Job>, fault: &Fault) -> Option<Writer> {
        loop {
            let until = Instant::now() + RETRY;
            while let Some(left) = until.checked_duration_since(Instant::now()) {
                match queue.recv_timeout(left) {
                    Ok(job) => _ = job.reply.send(Err(fault.clone())),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => return None,
                }
            }
            let works =
                || disk::try_writing(&self.folder).and_then(|()| disk::forget_cached_pages(&self.folder));
            match rebuild::finish(&self.folder).and_then(|()| Ok(works()?)).and_then(|()| self.open()) {
                Ok(writer) => {
                    tracing::warn!("the store is open again");
                    return Some(writer);
                }
                Err(error) => tracing::debug!("the store stays closed: {error}"),
            }
        }
    }
}

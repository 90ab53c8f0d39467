//! The thread that writes. Being alone, it can check a batch and apply it without a transaction,
//! and it syncs once for all the batches that arrived during the last sync.

use std::cell::Cell;
use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::Receiver;

use tokio::sync::oneshot;

use super::snapshot::Snapshots;
use super::{failed, layout};
use crate::clock::Timestamp;
use crate::fault::{Fault, Result};
use crate::files::{folder_of, sync_dir};
use crate::store::{Batch, Row};

const JOBS_PER_SYNC: usize = 512;
/// Small enough that a sweep never holds a login up for long.
const ROWS_PER_SWEEP: usize = 256;

pub enum Task {
    Commit(Batch),
    Sweep,
}

pub struct Job {
    pub task: Task,
    pub now: Timestamp,
    /// For a commit, 1 if it applied and 0 if not. For a sweep, the rows that it removed.
    pub reply: oneshot::Sender<Result<usize>>,
}

pub struct Writer {
    db: sled::Db,
    snapshots: Arc<Snapshots>,
    log: File,
    blobs: PathBuf,
    synced_blobs: HashSet<OsString>,
    unsynced: Cell<bool>,
    /// After a failed sync the kernel may have dropped the pages, and a later sync would not say so.
    broken: Option<Fault>,
}

impl Writer {
    pub fn new(db: sled::Db, snapshots: Arc<Snapshots>, folder: &Path) -> io::Result<Self> {
        sync_dir(folder)?;
        sync_dir(folder_of(folder))?;
        let log = File::options().write(true).open(folder.join("db"))?;
        Ok(Self {
            db,
            snapshots,
            log,
            blobs: folder.join("blobs"),
            synced_blobs: HashSet::new(),
            unsynced: Cell::new(false),
            broken: None,
        })
    }

    pub fn run(mut self, queue: &Receiver<Job>) {
        while let Ok(first) = queue.recv() {
            let mut answers = Vec::new();
            for Job { task, now, reply } in std::iter::once(first).chain(queue.try_iter()).take(JOBS_PER_SYNC)
            {
                let answer = match (&self.broken, task) {
                    (Some(fault), _) => Err(fault.clone()),
                    (None, Task::Commit(batch)) => self.commit(batch, now).map(usize::from),
                    (None, Task::Sweep) => self.sweep(now),
                };
                answers.push((reply, answer));
            }
            let synced = if self.unsynced.get() && self.broken.is_none() { self.sync() } else { Ok(()) };
            for (reply, answer) in answers {
                _ = reply.send(synced.clone().and(answer));
            }
        }
    }

    fn read(&self, key: &[u8], now: Timestamp) -> Result<Option<Row>> {
        self.db.get(key).map_err(failed)?.map_or(Ok(None), |bytes| layout::decode_row(&bytes, now))
    }

    fn commit(&self, batch: Batch, now: Timestamp) -> Result<bool> {
        for (place, expected) in &batch.expectations {
            if self.read(&layout::row_key(&place.table, &place.key), now)?.map(|row| row.version) != *expected
            {
                return Ok(false);
            }
        }
        if batch.writes.is_empty() {
            return Ok(true);
        }
        // Of two writes to one row the later counts, and only its expiry may enter the index.
        let writes: HashMap<_, _> = batch
            .writes
            .into_iter()
            .map(|(place, row)| (layout::row_key(&place.table, &place.key), row))
            .collect();
        let (mut changes, mut watching) = (sled::Batch::default(), self.snapshots.hold());
        for (key, row) in writes {
            watching.preserve(&self.db, &key)?;
            if let Some(expires) = self.read(&key, 0)?.and_then(|old| old.expires) {
                changes.remove(layout::expiry_key(expires, &key));
            }
            let Some(row) = row else {
                changes.remove(key);
                continue;
            };
            if let Some(expires) = row.expires {
                changes.insert(layout::expiry_key(expires.max(1), &key), &[]);
            }
            changes.insert(key, layout::encode_row(&row));
        }
        self.apply(changes)?;
        Ok(true)
    }

    fn sweep(&self, now: Timestamp) -> Result<usize> {
        let due = self.db.range(layout::expiry_key(0, &[])..layout::expiry_key(now + 1, &[]));
        let due: Vec<_> = due.keys().take(ROWS_PER_SWEEP).collect::<Result<_, _>>().map_err(failed)?;
        if due.is_empty() {
            return Ok(0);
        }
        let (mut changes, mut watching) = (sled::Batch::default(), self.snapshots.hold());
        for entry in &due {
            watching.preserve(&self.db, layout::row_key_of(entry))?;
            changes.remove(layout::row_key_of(entry));
            changes.remove(entry);
        }
        self.apply(changes)?;
        Ok(due.len())
    }

    fn apply(&self, changes: sled::Batch) -> Result<()> {
        self.unsynced.set(true);
        self.db.apply_batch(changes).map_err(failed)
    }

    /// On Linux, sled's flush ends with `sync_file_range`, which does not survive a power cut, and
    /// it never syncs the files that hold large pages. So both get a real sync here.
    fn sync(&mut self) -> Result<()> {
        let flushed = self.db.flush().map(drop).map_err(io::Error::from);
        self.must(flushed)?;
        // Failing to open something loses nothing, and the next round tries again.
        let names = fs::read_dir(&self.blobs)
            .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
        let present: HashSet<_> = names.map_err(failed)?;
        let mut unsynced: Vec<_> =
            present.difference(&self.synced_blobs).map(|name| self.blobs.join(name)).collect();
        if cfg!(unix) && !unsynced.is_empty() {
            unsynced.push(self.blobs.clone());
        }
        for path in unsynced {
            match File::open(path) {
                Ok(file) => self.must(file.sync_all())?,
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(failed(error)),
            }
        }
        self.synced_blobs = present;
        self.must(self.log.sync_data())?;
        self.unsynced.set(false);
        Ok(())
    }

    /// Takes no more writes if a sync has failed.
    fn must(&mut self, synced: io::Result<()>) -> Result<()> {
        synced.map_err(failed).inspect_err(|fault| self.broken = Some(fault.clone()))
    }
}

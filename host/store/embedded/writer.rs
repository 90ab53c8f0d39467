//! The thread that writes. Being alone, it can check a batch and apply it without a transaction,
//! and it syncs once for all the batches that arrived during the last sync.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::mpsc::Receiver;

use tokio::sync::oneshot;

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
    log: File,
    blobs: PathBuf,
    synced_blobs: HashSet<OsString>,
    /// After a failed sync the kernel may have dropped the pages, and a later sync would not say so.
    broken: Option<Fault>,
}

impl Writer {
    pub fn new(db: sled::Db, folder: &Path) -> io::Result<Self> {
        sync_dir(folder)?;
        sync_dir(folder_of(folder))?;
        let log = File::options().write(true).open(folder.join("db"))?;
        Ok(Self { db, log, blobs: folder.join("blobs"), synced_blobs: HashSet::new(), broken: None })
    }

    pub fn run(mut self, queue: &Receiver<Job>) {
        while let Ok(first) = queue.recv() {
            let mut answers = Vec::new();
            let mut needs_sync = false;
            for Job { task, now, reply } in std::iter::once(first).chain(queue.try_iter()).take(JOBS_PER_SYNC)
            {
                let answer = match (&self.broken, task) {
                    (Some(fault), _) => Err(fault.clone()),
                    (None, Task::Commit(batch)) => self.commit(batch, now).map(usize::from),
                    (None, Task::Sweep) => self.sweep(now),
                };
                needs_sync |= matches!(answer, Ok(1..));
                answers.push((reply, answer));
            }
            if needs_sync && let Err(error) = self.sync() {
                self.broken = Some(failed(error));
            }
            for (reply, answer) in answers {
                _ = reply.send(self.broken.clone().map_or(answer, Err));
            }
        }
    }

    fn read(&self, key: &[u8], now: Timestamp) -> Result<Option<Row>> {
        self.db.get(key).map_err(failed)?.map_or(Ok(None), |bytes| layout::decode_row(&bytes, now))
    }

    fn commit(&self, batch: Batch, now: Timestamp) -> Result<bool> {
        for (place, expected) in &batch.expectations {
            if self.read(&layout::row_key(place.table, &place.key), now)?.map(|row| row.version) != *expected
            {
                return Ok(false);
            }
        }
        // Of two writes to one row the later counts, and only its expiry may enter the index.
        let writes: HashMap<_, _> = batch
            .writes
            .into_iter()
            .map(|(place, row)| (layout::row_key(place.table, &place.key), row))
            .collect();
        let mut changes = sled::Batch::default();
        for (key, row) in writes {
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
        self.db.apply_batch(changes).map_err(failed)?;
        Ok(true)
    }

    fn sweep(&self, now: Timestamp) -> Result<usize> {
        let due = self.db.range(layout::expiry_key(0, &[])..layout::expiry_key(now + 1, &[]));
        let due: Vec<_> = due.keys().take(ROWS_PER_SWEEP).collect::<Result<_, _>>().map_err(failed)?;
        if due.is_empty() {
            return Ok(0);
        }
        let mut changes = sled::Batch::default();
        for entry in &due {
            changes.remove(layout::row_key_of(entry));
            changes.remove(entry);
        }
        self.db.apply_batch(changes).map_err(failed)?;
        Ok(due.len())
    }

    /// On Linux, sled's flush ends with `sync_file_range`, which does not survive a power cut, and
    /// it never syncs the files that hold large pages. So both get a real sync here.
    fn sync(&mut self) -> io::Result<()> {
        self.db.flush()?;
        let present: HashSet<_> =
            fs::read_dir(&self.blobs)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<_>>()?;
        let new: Vec<_> = present.difference(&self.synced_blobs).collect();
        for name in &new {
            match File::open(self.blobs.join(name)) {
                Ok(blob) => blob.sync_data()?,
                Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                Err(error) => return Err(error),
            }
        }
        if !new.is_empty() {
            sync_dir(&self.blobs)?;
        }
        self.synced_blobs = present;
        self.log.sync_data()
    }
}

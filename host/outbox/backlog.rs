//! What waits in a lane whose jobs come in bulk: counts it, bounds it, and brings it forward.

use std::marker::PhantomData;

use super::job::{Address, Entry};
use super::{Outbox, Work, lane_of};
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::store::Batch;

/// One batch holds twice as many changes at most.
const PAGE: usize = 400;
const KEYS_PER_READ: usize = 5000;

pub struct Backlog<'a, W> {
    outbox: &'a Outbox,
    lane: String,
    /// The oldest first.
    jobs: Vec<Address>,
    work: PhantomData<fn() -> W>,
}

pub struct Waiting<W> {
    pub work: W,
    pub tries: u32,
    pub due: Timestamp,
    /// Why the latest try failed.
    pub cause: Option<String>,
}

impl Outbox {
    /// A lane as it is now.
    pub async fn backlog<W: Work>(&self, name: &str) -> Result<Backlog<'_, W>> {
        let (lane, mut jobs) = (lane_of::<W>(name), Vec::new());
        loop {
            let after = jobs.last().map(Address::key);
            let page =
                self.store.keys::<Entry>(&format!("{lane}\n"), after.as_deref(), KEYS_PER_READ).await?;
            jobs.extend(page.iter().filter_map(|key| Address::parse(key)));
            if page.len() < KEYS_PER_READ {
                break;
            }
            tokio::task::yield_now().await;
        }
        // One that failed meanwhile was met twice.
        jobs.sort_unstable_by(|one, other| (&one.id, other.due).cmp(&(&other.id, one.due)));
        jobs.dedup_by(|one, other| one.id == other.id);
        Ok(Backlog { outbox: self, lane, jobs, work: PhantomData })
    }
}

impl<W: Work> Backlog<'_, W> {
    pub fn count(&self) -> usize {
        self.jobs.len()
    }

    /// How many were added before a time.
    pub fn count_before(&self, time: Timestamp) -> usize {
        let start = format!("{time:010x}");
        self.jobs.partition_point(|job| job.id < start)
    }

    pub async fn oldest(&self, limit: usize) -> Result<Vec<Waiting<W>>> {
        let mut found = Vec::new();
        for address in self.jobs.iter().take(limit) {
            if let Some(Entry { work, tries, cause, .. }) = self.outbox.store.value(&address.key()).await? {
                let work = self.outbox.master.open_value(&address.purpose(), &work)?;
                found.push(Waiting { work, tries, due: address.due, cause });
            }
        }
        Ok(found)
    }

    pub async fn drop_oldest(&mut self, count: usize) -> Result<()> {
        let dropped: Vec<_> = self.jobs.drain(..count.min(self.jobs.len())).collect();
        for page in dropped.chunks(PAGE) {
            let mut batch = Batch::default();
            page.iter().for_each(|address| batch.delete::<Entry>(&address.key()));
            self.outbox.store.commit(batch).await?;
        }
        Ok(())
    }

    /// Makes them all due now, with the short pauses of a new job after that.
    pub async fn retry(&self) -> Result<()> {
        let (store, now) = (&self.outbox.store, self.outbox.store.now());
        let later: Vec<_> = self.jobs.iter().filter(|job| job.due > now).map(Address::key).collect();
        for page in later.chunks(PAGE) {
            let mut batch = Batch::default();
            for (key, found) in store.get_many::<Entry>(page.iter().map(String::as_str).collect()).await? {
                let (Some(address), mut entry) = (Address::parse(&key), found.value) else { continue };
                batch.delete::<Entry>(&key);
                entry.tries = 0;
                entry.save(&Address { due: now, ..address }, &mut batch)?;
            }
            self.outbox.ring_after(self.lane.clone(), &mut batch);
            store.commit(batch).await?;
        }
        Ok(())
    }
}

//! One try at one job. A node claims it by moving it to the time of its next try, so a job whose node
//! dies comes due again by itself.

use std::time::Duration;

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tokio::sync::oneshot;

use super::Outbox;
use crate::base::clock::{DAY, HOUR, Timestamp};
use crate::base::fault::{Fault, Result};
use crate::keys::Sealed;
use crate::monitoring::audit::{Audit, Event};
use crate::store::{Batch, FORMAT, Record, Stored, Version};

/// In seconds. It doubles with each try, up to an hour.
pub(super) const FIRST_PAUSE: u64 = 10;
/// How often a try that is still under way renews its claim.
const RENEWAL: Duration = Duration::from_secs(3);

/// A job as its performer gets it.
pub struct Job<W> {
    pub work: W,
    /// The same at every try, so that a receiver can tell a repetition.
    pub id: String,
    /// Its patience ran out while it waited.
    pub is_overdue: bool,
}

pub enum Attempt {
    /// With what must be stored exactly once, such as the jobs that follow from it.
    Done(Batch),
    Failed {
        cause: String,
        /// Another try could not help.
        is_final: bool,
        /// For the audit trail, if this was the last try.
        farewell: Event,
    },
}

impl Attempt {
    pub fn done() -> Self {
        Self::Done(Batch::default())
    }
}

/// Does the work of one kind, given as JSON.
pub(super) type Performer = dyn Fn(Job<Vec<u8>>) -> BoxFuture<'static, Result<Attempt>> + Send + Sync;

/// A job's key. Within a lane, those that are due come first.
#[derive(Clone)]
pub(super) struct Address {
    pub lane: String,
    pub due: Timestamp,
    pub id: String,
}

impl Address {
    pub fn parse(key: &str) -> Option<Self> {
        let (lane, rest) = key.split_once('\n')?;
        let (due, id) = rest.split_once('\n')?;
        Some(Self { lane: lane.into(), due: due.parse().ok()?, id: id.into() }).filter(|it| it.key() == key)
    }

    pub fn key(&self) -> String {
        format!("{}\n{:020}\n{}", self.lane, self.due, self.id)
    }

    pub fn purpose(&self) -> [&str; 3] {
        ["outbox", &self.lane, &self.id]
    }
}

#[derive(Serialize, Deserialize)]
pub(super) struct Entry {
    pub work: Sealed,
    pub tries: u32,
    until: Option<Timestamp>,
    /// Why the latest try failed, in a lane that is done in rounds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cause: Option<String>,
    /// What a later release has added.
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

impl Record for Entry {
    const TABLE: &'static str = "outbox";
    const FORMAT: u8 = 2;
}

impl Entry {
    pub fn new(work: Sealed, until: Option<Timestamp>) -> Self {
        Self { work, tries: 0, until, cause: None, unknown: Map::new() }
    }

    /// Counts a try, and says how many seconds after it the next is due.
    pub fn count_try(&mut self) -> u64 {
        let pause = (FIRST_PAUSE << self.tries.min(16)).min(HOUR);
        self.tries = self.tries.saturating_add(1);
        pause
    }

    /// It outlasts its patience by a day, in which a node gives it up and says so.
    pub fn save(&self, address: &Address, batch: &mut Batch) -> Result<Version> {
        batch.put_versioned(&address.key(), self, self.until.map(|until| until + DAY))
    }
}

struct Claim<'a> {
    outbox: &'a Outbox,
    address: Address,
    entry: Entry,
    version: Version,
}

impl Claim<'_> {
    /// The batch then applies only if no other node has taken the job over.
    fn remove(&self, batch: &mut Batch) {
        batch.expect::<Entry>(&self.address.key(), Some(self.version));
        batch.delete::<Entry>(&self.address.key());
    }

    /// False if another node was first.
    async fn move_to(&mut self, due: Timestamp) -> Result<bool> {
        let (address, mut batch) = (Address { due, ..self.address.clone() }, Batch::default());
        self.remove(&mut batch);
        let version = self.entry.save(&address, &mut batch)?;
        let has_moved = self.outbox.store.commit(batch).await?;
        if has_moved {
            (self.address, self.version) = (address, version);
        }
        Ok(has_moved)
    }

    /// Keeps other nodes away until the work is done. If the store fails meanwhile, it may be done twice.
    async fn hold_during<T>(&mut self, work: impl Future<Output = T>) -> T {
        let (work, mut renewals) = with_renewals(work);
        let renew = async {
            while renewals.is_due().await {
                let due = self.outbox.store.now() + FIRST_PAUSE;
                if self.address.due < due {
                    _ = self.move_to(due).await;
                }
            }
        };
        tokio::join!(work, renew).0
    }
}

/// Tells when a claim must be renewed. A renewal that has begun is never cut short.
pub(super) struct Renewals(oneshot::Receiver<()>);

impl Renewals {
    /// False once the work is over.
    pub async fn is_due(&mut self) -> bool {
        tokio::time::timeout(RENEWAL, &mut self.0).await.is_err()
    }
}

pub(super) fn with_renewals<F: Future>(work: F) -> (impl Future<Output = F::Output>, Renewals) {
    let (finished, is_over) = oneshot::channel();
    let work = async move {
        let _finished = finished;
        work.await
    };
    (work, Renewals(is_over))
}

/// A damaged row would stay first in its lane for ever. One of a later format is not this node's to judge.
pub(super) async fn discard(outbox: &Outbox, address: &Address, fault: Fault) -> Result<()> {
    let (store, mut batch) = (&outbox.store, Batch::default());
    let found = store.backend().get(Entry::TABLE, &address.key(), store.now()).await?;
    let Some(row) = found.filter(|row| row.format <= FORMAT) else { return Err(fault) };
    tracing::error!(job = address.lane.trim_end(), "it cannot be done, and is dropped: {fault}");
    batch.expect::<Entry>(&address.key(), Some(row.version));
    batch.delete::<Entry>(&address.key());
    store.commit(batch).await.map(drop)
}

pub(super) async fn try_once(
    outbox: &Outbox,
    audit: &Audit,
    address: Address,
    perform: &Performer,
) -> Result<()> {
    let Stored { value: mut entry, version, .. } = match outbox.store.get::<Entry>(&address.key()).await {
        Ok(Some(found)) => found,
        Ok(None) => return Ok(()),
        Err(fault) if fault.is_temporary() => return Err(fault),
        Err(fault) => return discard(outbox, &address, fault).await,
    };
    let (now, pause) = (outbox.store.now(), entry.count_try());
    let is_over_at = |time| entry.until.is_some_and(|until| until <= time);
    let (is_overdue, is_last) = (is_over_at(now), is_over_at(now + pause));
    let mut claim = Claim { outbox, address, entry, version };
    if !claim.move_to(now + pause).await? {
        return Ok(());
    }
    let attempt = match outbox.master.open(&claim.address.purpose(), &claim.entry.work) {
        Ok(work) => claim.hold_during(perform(Job { work, id: claim.address.id.clone(), is_overdue })).await,
        Err(fault) => Err(fault),
    };
    let cause = match attempt {
        Ok(Attempt::Done(mut batch)) => {
            claim.remove(&mut batch);
            return outbox.store.commit(batch).await.map(drop);
        }
        Ok(Attempt::Failed { is_final, farewell, .. }) if is_final || is_last => {
            let mut batch = Batch::default();
            claim.remove(&mut batch);
            return audit.commit(batch, farewell).await.map(drop);
        }
        Ok(Attempt::Failed { cause, .. }) => cause,
        Err(fault) if is_last && !fault.is_temporary() => {
            return discard(outbox, &claim.address, fault).await;
        }
        Err(fault) => fault.to_string(),
    };
    let cause = crate::base::text::one_line(&cause);
    tracing::warn!(
        job = claim.address.lane.trim_end(),
        "it failed, and is tried again in {pause} seconds: {cause}"
    );
    Ok(())
}

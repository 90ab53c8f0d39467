//! Work that follows a change. It is stored, encrypted, in the change's own batch, and done at least
//! once by whichever node is free.
//!
//! Jobs wait in lanes, such as one for each client that hears of logouts. A lane that is slow or
//! failing holds up no other.

mod backlog;
mod courier;
mod job;
mod round;

use std::collections::HashSet;
use std::sync::{Arc, Mutex};

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::Notify;

pub use self::backlog::{Backlog, Waiting};
pub use self::courier::Courier;
use self::job::{Address, Entry};
pub use self::job::{Attempt, Job};
use crate::base::fault::Result;
use crate::base::secret::random_id;
use crate::keys::MasterKey;
use crate::locked;
use crate::store::{Batch, Store, oldest_first};

/// A kind of job. A node leaves the kinds that it does not know to those that do.
pub trait Work: Serialize + DeserializeOwned + Send + 'static {
    /// One word, which is stored.
    const KIND: &'static str;

    /// Whether its jobs are so many that they are done in rounds. They then wait until someone drops them.
    const COMES_IN_BULK: bool = false;

    /// Among those of its kind. It is stored in the clear, and has no line break.
    fn lane(&self) -> &str {
        ""
    }

    /// For how many seconds it is worth trying; for ever if `None`.
    fn patience(&self) -> Option<u64> {
        None
    }
}

fn lane_of<W: Work>(name: &str) -> String {
    format!("{} {name}", W::KIND)
}

/// The lanes in which this process has stored a job since its courier last looked.
#[derive(Default)]
struct Arrivals {
    lanes: Mutex<HashSet<String>>,
    bell: Notify,
}

#[derive(Clone)]
pub struct Outbox {
    store: Store,
    master: MasterKey,
    arrivals: Arc<Arrivals>,
}

impl Outbox {
    pub fn new(store: Store, master: MasterKey) -> Self {
        Self { store, master, arrivals: Arc::default() }
    }

    pub fn add<W: Work>(&self, work: &W, batch: &mut Batch) -> Result<()> {
        let now = self.store.now();
        let id = if W::COMES_IN_BULK { oldest_first(now) } else { random_id() };
        let address = Address { lane: lane_of::<W>(work.lane()), due: now, id };
        let sealed = self.master.seal_value(&address.purpose(), work)?;
        Entry::new(sealed, work.patience().map(|seconds| now + seconds)).save(&address, batch)?;
        self.ring_after(address.lane, batch);
        Ok(())
    }

    fn ring_after(&self, lane: String, batch: &mut Batch) {
        let arrivals = self.arrivals.clone();
        batch.then(move || {
            locked(&arrivals.lanes).insert(lane);
            arrivals.bell.notify_one();
        });
    }
}

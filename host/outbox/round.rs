//! One round through a lane whose jobs come in bulk. A node holds the whole lane for it, and stores what
//! became of all its jobs in one write. If the node dies, they are all still due.

use std::time::Duration;

use futures_util::future::{BoxFuture, ready};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::time::{Instant, sleep};

use super::Outbox;
use super::job::{Address, Entry, FIRST_PAUSE, discard, with_renewals};
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::base::text::one_line;
use crate::store::{Batch, Record};

const JOBS: usize = 256;
const AT_ONCE: usize = 8;
/// No job is begun later, so that a slow lane's progress is stored too.
const LENGTH: Duration = Duration::from_secs(2);
/// After a round that was not full, so that the next has more to do for its write.
const LINGER: Duration = Duration::from_millis(50);
/// After a round in which nothing worked, so that an outage costs little.
const REST: Duration = Duration::from_secs(1);
const MAX_CAUSE_CHARS: usize = 300;

/// Does one job, given as JSON.
pub(super) type Performer = dyn Fn(Vec<u8>) -> BoxFuture<'static, Result<()>> + Send + Sync;

/// Under its lane. Where there is one node, none is needed.
#[derive(Serialize, Deserialize)]
struct Lease;

impl Record for Lease {
    const TABLE: &'static str = "outbox_leases";
}

/// Returns when the lane should be looked at again, unless it is empty.
pub(super) async fn go_round(outbox: &Outbox, lane: &str, perform: &Performer) -> Result<Option<Timestamp>> {
    let (store, prefix) = (&outbox.store, format!("{lane}\n"));
    let first = store.keys::<Entry>(&prefix, None, 1).await?.pop();
    match first.and_then(|key| Address::parse(&key)) {
        Some(address) if address.due <= store.now() => {}
        later => return Ok(later.map(|address| address.due)),
    }
    let lease_end = || Some(store.now() + FIRST_PAUSE);
    if store.is_shared() && !store.add(lane, &Lease, lease_end()).await? {
        sleep(REST).await;
        return Ok(Some(store.now()));
    }
    let (work, mut renewals) = with_renewals(work(outbox, &prefix, perform));
    let renew = async {
        while store.is_shared() && renewals.is_due().await {
            _ = store.put(lane, &Lease, lease_end()).await;
        }
    };
    let (mut batch, pause) = tokio::join!(work, renew).0?;
    if store.is_shared() {
        batch.delete::<Lease>(lane);
    }
    store.commit(batch).await?;
    sleep(pause).await;
    Ok(Some(store.now()))
}

async fn due_jobs(outbox: &Outbox, prefix: &str) -> Result<Vec<(Address, Entry)>> {
    let (store, now) = (&outbox.store, outbox.store.now());
    match store.scan::<Entry>(prefix, None, JOBS).await {
        Ok(rows) => {
            let jobs = rows.into_iter().filter_map(|(key, entry)| Some((Address::parse(&key)?, entry)));
            Ok(jobs.take_while(|(address, _)| address.due <= now).collect())
        }
        Err(fault) if fault.is_temporary() => Err(fault),
        Err(_) => {
            for address in
                store.keys::<Entry>(prefix, None, JOBS).await?.iter().filter_map(|key| Address::parse(key))
            {
                if let Some(fault) =
                    store.get::<Entry>(&address.key()).await.err().filter(|it| !it.is_temporary())
                {
                    discard(outbox, &address, fault).await?;
                }
            }
            Ok(Vec::new())
        }
    }
}

/// The batch that records the round, and how long the lane should then rest.
async fn work(outbox: &Outbox, prefix: &str, perform: &Performer) -> Result<(Batch, Duration)> {
    let (jobs, end) = (due_jobs(outbox, prefix).await?, Instant::now() + LENGTH);
    let is_full = jobs.len() == JOBS;
    let attempt = |(address, entry): (Address, Entry)| async move {
        // Requests go first.
        tokio::task::yield_now().await;
        let result = async { perform(outbox.master.open(&address.purpose(), &entry.work)?).await }.await;
        (address, entry, result)
    };
    let begun = stream::iter(jobs).take_while(move |_| ready(Instant::now() < end));
    let tried: Vec<_> = begun.map(attempt).buffer_unordered(AT_ONCE).collect().await;
    let (count, mut batch, mut causes) = (tried.len(), Batch::default(), Vec::new());
    for (address, mut entry, result) in tried {
        batch.delete::<Entry>(&address.key());
        if let Err(fault) = result {
            entry.cause = Some(one_line(&fault.to_string()).chars().take(MAX_CAUSE_CHARS).collect());
            let due = outbox.store.now() + entry.count_try();
            entry.save(&Address { due, ..address }, &mut batch)?;
            causes.extend(entry.cause);
        }
    }
    if let Some(cause) = causes.last() {
        tracing::warn!(
            job = prefix.trim_end(),
            "{} of {count} failed, and are tried again: {cause}",
            causes.len()
        );
    }
    Ok((
        batch,
        if causes.len() == count {
            REST
        } else if is_full {
            Duration::ZERO
        } else {
            LINGER
        },
    ))
}

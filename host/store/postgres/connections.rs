//! Hands out connections, so that the database never holds more backends for this node than it is allowed.
//!
//! A write that waits for a synchronous standby has no time limit in PostgreSQL, and its backend outlives
//! a closed connection. Cancelling it would show others a write that a failover can still lose. So it keeps
//! its place until it ends, and some places are for reads alone.

use std::sync::Arc;
use std::time::Duration;

use deadpool_postgres::{ClientWrapper, Object, Pool, PoolError};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{sleep, timeout};

use super::{DatabaseUrl, PATIENCE, pool, unavailable};
use crate::base::fault::Result;
use crate::base::gate::Gate;
use crate::store::failed;

const WAITING_QUERIES: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Read,
    Write,
}

pub struct Connections {
    pool: Pool,
    all: Gate,
    writers: Gate,
    wait: Duration,
}

impl Connections {
    pub fn new(url: &DatabaseUrl, size: usize) -> anyhow::Result<Arc<Self>> {
        let gate = |places| Gate::new("the database", places, WAITING_QUERIES);
        Ok(Arc::new(Self {
            pool: pool::build(url, size)?,
            all: gate(size),
            writers: gate((size - size.div_ceil(8)).max(1)),
            wait: pool::wait(url),
        }))
    }

    pub async fn lease(self: &Arc<Self>, purpose: Purpose) -> Result<Lease> {
        let writer = match purpose {
            Purpose::Write => Some(self.writers.enter(self.wait).await?),
            Purpose::Read => None,
        };
        let place = self.all.enter(self.wait).await?;
        let held = Held { client: self.connect().await?, _place: place, writer };
        Ok(Lease { connections: self.clone(), held: Some(held) })
    }

    /// Without a place, for a start, a backup or a restore.
    pub async fn connect(&self) -> Result<Object> {
        self.pool.get().await.map_err(|error| match error {
            PoolError::Backend(error) => unavailable(error),
            PoolError::Timeout(_) => failed("PostgreSQL gave no connection in time"),
            other => failed(other),
        })
    }

    /// Holds the places of a write that nobody awaits any more, until it has ended. Where nothing waits
    /// for a standby, silence means that the connection leads nowhere.
    async fn see_out(self: Arc<Self>, held: Held) {
        let leads_nowhere = async {
            loop {
                sleep(PATIENCE / 2).await;
                if matches!(timeout(PATIENCE, self.waits_for_standby()).await, Ok(Ok(false))) {
                    break;
                }
            }
        };
        tokio::select! {
            _ = held.client.batch_execute("") => {}
            () = leads_nowhere => {}
        }
        drop(Object::take(held.client));
    }

    async fn waits_for_standby(self: &Arc<Self>) -> Result<bool> {
        let sql =
            "select from pg_stat_activity where wait_event = 'SyncRep' and usename = current_user limit 1";
        let lease = self.lease(Purpose::Read).await?;
        let waiting = lease.client()?.query_opt(sql, &[]).await.map_err(unavailable)?;
        lease.finish();
        Ok(waiting.is_some())
    }
}

struct Held {
    client: Object,
    _place: OwnedSemaphorePermit,
    writer: Option<OwnedSemaphorePermit>,
}

/// A connection that goes back to the pool only through [`finish`](Self::finish). Any other may still
/// be busy, or lead to a server that is no longer the primary.
pub struct Lease {
    connections: Arc<Connections>,
    held: Option<Held>,
}

impl Lease {
    pub fn client(&self) -> Result<&ClientWrapper> {
        self.held.as_ref().map(|held| &*held.client).ok_or_else(|| failed("the connection is gone"))
    }

    pub fn finish(mut self) {
        self.held = None;
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        match (self.held.take(), tokio::runtime::Handle::try_current()) {
            (Some(held), Ok(runtime)) if held.writer.is_some() => {
                _ = runtime.spawn(self.connections.clone().see_out(held))
            }
            (Some(held), _) => drop(Object::take(held.client)),
            (None, _) => {}
        }
    }
}

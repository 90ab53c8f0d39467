//! Runs each plugin with `every_seconds` when it is due, on one node at a time.
//!
//! The store has the times, so a restart neither skips a run nor adds one. Runs that were missed become one.

use std::collections::HashMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;

use super::Handle;
use crate::base::clock::{MINUTE, Timestamp};
use crate::base::fault::Result;
use crate::exchange::Exchange;
use crate::plugins::ScheduledRun;
use crate::store::{Batch, Record};

const TICK: Duration = Duration::from_millis(500);
/// A run that failed is not put off for longer.
const RETRY_SECONDS: u64 = 5 * MINUTE;
/// Beside its wall time, a run has so long to get a place. Nodes' clocks may differ by as much again.
const SPARE_SECONDS: u64 = 10;
/// Another node's run may end at any moment, and a change of the settings may bring one forward.
const LOOK_AGAIN_SECONDS: u64 = 5;

/// Under the plugin's name.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Schedule {
    started_at: Timestamp,
    /// While a run is under way: when its node counts as lost.
    held_until: Option<Timestamp>,
    last_success_at: Option<Timestamp>,
}

impl Record for Schedule {
    const TABLE: &'static str = "plugin_schedules";
}

impl Schedule {
    fn due(&self, every: u64) -> Timestamp {
        let pause =
            if self.last_success_at == Some(self.started_at) { every } else { every.min(RETRY_SECONDS) };
        self.held_until.unwrap_or(self.started_at + pause)
    }
}

/// Returns when the next run is due, as far as this node knows.
async fn run_if_due(exchange: &Exchange, name: &str, every: u32) -> Result<Timestamp> {
    let (store, now, plugin) = (exchange.store(), exchange.now(), exchange.plugins().bound(name)?);
    let (schedule, version) =
        store.get::<Schedule>(name).await?.map(|found| (found.value, found.version)).unzip();
    let schedule = schedule.unwrap_or_default();
    if now < schedule.due(every.into()) {
        return Ok(schedule.due(every.into()));
    }
    let seconds = u64::from(plugin.settings().limits.background_ms.div_ceil(1000)) + SPARE_SECONDS;
    let (mut schedule, mut batch) = (
        Schedule { started_at: now, held_until: Some(now + seconds + SPARE_SECONDS), ..schedule },
        Batch::default(),
    );
    batch.expect::<Schedule>(name, version);
    let version = batch.put_versioned(name, &schedule, None)?;
    // From before the claim, so that a slow store cannot stretch the run past it.
    let deadline = tokio::time::Instant::now() + Duration::from_secs(seconds);
    if !store.commit(batch).await? {
        return Ok(now + 1);
    }
    let run =
        plugin.run_scheduled(&exchange.caller, ScheduledRun { last_success_at: schedule.last_success_at });
    match tokio::time::timeout_at(deadline, run).await.map(|called| called.result) {
        Ok(Ok(())) => schedule.last_success_at = Some(now),
        Ok(Err(fault)) => _ = fault.report(),
        Err(_) => tracing::warn!(plugin = name, "its scheduled run found no place in time"),
    }
    (schedule.held_until, batch) = (None, Batch::default());
    batch.expect::<Schedule>(name, Some(version));
    batch.put(name, &schedule, None)?;
    store.commit(batch).await.map(|_| schedule.due(every.into()))
}

impl Handle {
    /// Dropping it stops the runs under way.
    pub(super) async fn keep_schedules(&self) {
        let (mut next_looks, mut runs) = (HashMap::<String, Timestamp>::new(), JoinSet::new());
        loop {
            tokio::time::sleep(TICK).await;
            while let Some(ended) = runs.try_join_next() {
                next_looks.extend(ended.ok());
            }
            let (current, now) = (self.deployments().current(), self.services().clock.now());
            for (name, settings) in &current.state.document.plugins {
                let is_due = next_looks.get(name).is_none_or(|next| *next <= now)
                    && current.plugins.bound(name).is_ok();
                let Some(every) = settings.every_seconds.filter(|_| is_due) else { continue };
                next_looks.insert(name.clone(), now + MINUTE);
                let (exchange, name) = (Exchange::unattended(self.app.deployments.clone()), name.clone());
                runs.spawn(async move {
                    let due =
                        run_if_due(&exchange, &name, every).await.inspect_err(|fault| _ = fault.report());
                    (name, due.unwrap_or(Timestamp::MAX).min(now + LOOK_AGAIN_SECONDS))
                });
            }
        }
    }
}

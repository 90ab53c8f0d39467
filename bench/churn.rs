//! Twenty minutes of sessions that begin and expire, on both stores at once.

use std::time::{Duration, Instant};

use tokio::time::{MissedTickBehavior, interval};

use crate::scale::new_session;
use crate::servers::*;
use crate::support::*;
use crate::work::{Work, Worker};

const MINUTES: u64 = 20;
const USERS: usize = 1000;
/// Each signs one user in every 100 ms.
const WORKERS: usize = 5;

/// The audit trail grows for `audit_days` by design, so it is off.
async fn churn(name: &str, setup: Setup) {
    let change = json!({
        "server": {"audit_days": 0}, "login": {"session_seconds": 60, "trace_seconds": 60},
        "clients": {"app": {"access_token_seconds": 60}},
    });
    let (portico, began) = (start(setup.with(change), BOTH_CORES, USERS).await, Instant::now());
    let sign_in = async |first: usize| {
        let (mut worker, mut pace) =
            (Worker::connect(portico.setup.port()).await, interval(Duration::from_millis(100)));
        pace.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut sessions = 0;
        while began.elapsed().as_secs() < MINUTES * 60 {
            pace.tick().await;
            new_session(&mut worker, (first + sessions * WORKERS) % USERS).await;
            worker.perform(Work::Refresh).await;
            sessions += 1;
        }
        sessions
    };
    let watch = async {
        let (mut resident, mut stored) = (Vec::new(), Vec::new());
        for _ in 0..MINUTES / 2 {
            tokio::time::sleep(Duration::from_secs(120)).await;
            resident.push(megabytes(portico.process_id(), "VmRSS"));
            stored.push(stored_megabytes(&portico));
        }
        (resident, stored)
    };
    let (sessions, (resident, stored)) = tokio::join!(at_once(WORKERS, sign_in), watch);
    println!(
        "{name}, {} sessions; every two minutes, in MB: resident {resident:?}, stored {stored:?}",
        sessions.iter().sum::<usize>()
    );
}

pub async fn on_both_stores() {
    tokio::join!(churn("sled", setup()), churn("PostgreSQL", setup().on_postgres()));
}

//! The process, its database or its disk fails in the middle of a mixed load.

use std::time::Duration;

use fastrand::Rng;
use rustix::process::Signal;

use super::QUIET;
use super::ledger::Ledger;
use crate::support::*;

/// Lets the load get going, and then waits a random time.
async fn some_moment(ledger: &Ledger, dice: &mut Rng) {
    let before = ledger.acknowledged.get();
    eventually(async || ledger.acknowledged.get() > before + 10).await;
    tokio::time::sleep(Duration::from_micros(dice.u64(..400_000))).await;
}

/// `kill -9`, round after round. Returns the number of acknowledged writes.
pub async fn kills(setup: Setup, rounds: usize) -> usize {
    let mut portico = setup.spawn_under(QUIET).await;
    let (mut ledger, mut dice) = (Ledger::open(&portico).await, Rng::with_seed(9));
    for _ in 0..rounds {
        tokio::join!(ledger.write_until_it_fails(&portico), async {
            some_moment(&ledger, &mut dice).await;
            portico.signal(Signal::KILL);
        });
        portico.restart_under(QUIET).await;
        ledger.check_new(&portico).await;
    }
    ledger.check_all(&portico).await
}

/// The same server must refuse during each outage, and come back by itself.
async fn outages(portico: &Portico, rounds: usize, begin: impl Fn(), end: impl Fn()) -> Ledger {
    let (mut ledger, mut dice) = (Ledger::open(portico).await, Rng::with_seed(9));
    for _ in 0..rounds {
        tokio::join!(ledger.write_until_it_fails(portico), async {
            some_moment(&ledger, &mut dice).await;
            begin();
        });
        assert!(!portico.is_ready().await);
        assert_eq!(Answer::of(http().get(portico.url("/healthz"))).await.status, 200);
        assert_eq!(portico.web().authorize(&portico.browser(), &[]).await.status, 503);
        portico.client("service").credentials(&[]).await.tokens();
        end();
        eventually(async || portico.is_ready().await).await;
        ledger.check_new(portico).await;
    }
    ledger
}

/// The database's own default would acknowledge before it syncs.
pub async fn database_crashes(rounds: usize) -> usize {
    let portico = Setup::new().on_postgres().spawn_under(QUIET).await;
    let database = portico.database();
    outages(&portico, rounds, || database.crash(), || database.start(&["synchronous_commit=off"]))
        .await
        .check_all(&portico)
        .await
}

/// `fill` makes the server's disk full, and `empty` makes room. At the end, what the disk really
/// holds is read by a new process.
pub async fn full_disk(portico: &mut Portico, rounds: usize, fill: impl Fn(), empty: impl Fn()) -> usize {
    let ledger = outages(portico, rounds, fill, empty).await;
    portico.restart_under(QUIET).await;
    ledger.check_all(portico).await
}

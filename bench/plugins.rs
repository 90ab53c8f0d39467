//! What a hook call costs, and what a plugin that spins costs the others.

use std::time::Duration;

use crate::load::{self, median};
use crate::servers::*;
use crate::support::*;
use crate::work::{Work, Worker, basic};

const TIME: Duration = Duration::from_secs(3);
const SPINNING_REQUESTS: usize = 8;

fn with_plugins() -> Setup {
    setup().with(json!({
        "plugins": {"idle": {"path": component("idle")}, "rogue": {"path": component("rogue"), "config": {"mischief": "loop"}}},
        "clients": {"idle": service("ES256", "idle"), "rogue": service("ES256", "rogue")},
    }))
}

/// By the server's own statistics, which time a call with the making and dropping of its instance.
async fn hook_calls() {
    let portico = start(with_plugins(), SERVER_CORE, 0).await;
    pin_load(LOAD_CORE);
    let (mut workers, mut medians) =
        (at_once(8, |_| Worker::connect(portico.setup.port())).await, [Vec::new(), Vec::new()]);
    for _ in 0..5 {
        for (index, (client, plugin)) in [("ES256", "claims"), ("idle", "idle")].into_iter().enumerate() {
            load::run(&mut workers, TIME / 3, async |worker| worker.perform(Work::Credentials(client)).await)
                .await;
            let statistics = portico.admin().get(&format!("/plugins/{plugin}")).await["statistics"].take();
            medians[index].push(statistics["median_microseconds"].as_f64().unwrap());
        }
    }
    let [claims, idle] = medians.map(median);
    println!("A hook call: claims {claims} µs, an empty plugin {idle} µs; {:.2} times", claims / idle);
}

async fn beside_a_spinning_plugin() {
    pin_load(BOTH_CORES);
    let portico = start(with_plugins(), BOTH_CORES, 0).await;
    let connect = |count| at_once(count, |_| Worker::connect(portico.setup.port()));
    let (mut workers, mut spinners) = (connect(8).await, connect(SPINNING_REQUESTS).await);
    let fetch = async |worker: &mut Worker| worker.perform(Work::Credentials("ES256")).await;
    let spin = async |worker: &mut Worker| {
        let form = "grant_type=client_credentials".into();
        assert!(
            worker.connection.send("/token", ("authorization", &basic("rogue")), Some(form)).await.status
                >= 500
        );
    };
    let (mut alone, mut beside) = (Vec::new(), Vec::new());
    for _ in 0..5 {
        alone.push(load::run(&mut workers, TIME, fetch).await.p99);
        beside.push(
            tokio::join!(load::run(&mut workers, TIME, fetch), load::run(&mut spinners, TIME, spin)).0.p99,
        );
    }
    println!(
        "p99 of token requests: {:.1?} alone, {:.1?} beside {SPINNING_REQUESTS} spinning calls",
        median(alone),
        median(beside)
    );
}

pub async fn all() {
    hook_calls().await;
    beside_a_spinning_plugin().await;
}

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

/// The seconds that a plugin's calls have taken, and their number.
async fn calls_so_far(portico: &Portico, plugin: &str) -> [f64; 2] {
    let metrics = portico.browser().get(&portico.url("/metrics")).await.html;
    ["sum", "count"].map(|part| {
        let series = format!("portico_plugin_call_duration_seconds_{part}{{plugin=\"{plugin}\"}} ");
        metrics.lines().find_map(|line| line.strip_prefix(&series)).unwrap().parse().unwrap()
    })
}

/// By the server's own metrics, which time a call with the making and dropping of its instance.
/// One at a time, or a call that yields at a tick would count the others' time as its own.
async fn hook_calls() {
    let portico = start(with_plugins(), SERVER_CORE, 0).await;
    pin_load(LOAD_CORE);
    let (mut workers, mut medians) =
        ([Worker::connect(portico.setup.port()).await], [Vec::new(), Vec::new()]);
    let _awake = load::keep_awake();
    for _ in 0..25 {
        for (index, (client, plugin)) in [("ES256", "claims"), ("idle", "idle")].into_iter().enumerate() {
            let before = calls_so_far(&portico, plugin).await;
            load::run(&mut workers, TIME / 6, async |worker| worker.perform(Work::Credentials(client)).await)
                .await;
            let after = calls_so_far(&portico, plugin).await;
            medians[index].push(1e6 * (after[0] - before[0]) / (after[1] - before[1]));
        }
    }
    let [claims, idle] = medians.map(median);
    println!("A hook call: claims {claims:.1} µs, an empty plugin {idle:.1} µs; {:.2} times", claims / idle);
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

//! How fast events reach a listener that does nothing, and what such a listener costs a login.

use std::time::{Duration, Instant};

use crate::load::median;
use crate::servers::*;
use crate::support::*;
use crate::work::{CONNECTIONS, Work, take_turns};

const EVENTS: usize = 20_000;
const SCRIPT: &str = "export function onEvent() {}";

fn listening(setup: Setup, path: &str, events: &str) -> Setup {
    std::fs::write(setup.path("idle.js"), SCRIPT).unwrap();
    setup.with(json!({"plugins": {"idle": {"path": path, "events": [events]}}}))
}

async fn waiting(portico: &Portico) -> u64 {
    portico.admin().get("/plugins/idle/backlog").await["waiting"].as_u64().unwrap()
}

/// From the start of the command that imports the users until the last event is off the backlog.
async fn delivery(name: &str, setup: Setup, path: &str) {
    let (portico, mut rates) = (start(listening(setup, path, "user.added"), BOTH_CORES, 0).await, Vec::new());
    for round in 0..3 {
        let users = (0..EVENTS).map(|number| json!({"username": format!("u{round}-{number}")})).collect();
        let began = Instant::now();
        portico.import(users);
        while waiting(&portico).await > 0 {
            tokio::time::sleep(Duration::from_millis(200)).await;
        }
        rates.push(EVENTS as f64 / began.elapsed().as_secs_f64());
    }
    println!("Events a second, {name}: {:.0}", median(rates));
}

async fn code_flow() {
    let plain = start(setup(), SERVER_CORE, CONNECTIONS).await;
    let heard = start(listening(setup(), &component("idle"), "*"), SERVER_CORE, CONNECTIONS).await;
    pin_load(LOAD_CORE);
    let ports = [&plain, &heard].map(|portico| portico.setup.port());
    let [without, with] = take_turns(ports, async |_, worker| worker.perform(Work::CodeFlow).await).await;
    println!(
        "Code flows a second: {without:.0} with no listener, {with:.0} with one; it costs {:.1}%, and {} events are left",
        100.0 * (1.0 - with / without),
        waiting(&heard).await
    );
}

pub async fn all() {
    delivery("to a component, on sled", setup(), &component("idle")).await;
    delivery("to a script, on sled", setup(), "idle.js").await;
    delivery("to a component, on PostgreSQL", setup().on_postgres(), &component("idle")).await;
    code_flow().await;
}

//! Measures the real binary. `bench/run` starts it; `docs/performance.md` and `docs/reliability.md`
//! have the methods and the figures.
#![allow(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::string_slice,
    clippy::unwrap_used
)]

#[path = "../tests/support/mod.rs"]
#[allow(dead_code, unused_imports)]
mod support;

mod chart;
mod churn;
mod events;
mod faults;
mod growth;
mod imports;
mod instructions;
mod load;
mod operations;
mod plugins;
mod scale;
mod scripts;
mod servers;
mod speed;
mod upgrade;
mod work;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

const SPEED: &str =
    "peer passwords plugins scripts events cores stores scale growth access operations imports instructions";
const FAULTS: &str = "kills outages small-disk floods churn";

#[tokio::main(flavor = "current_thread")]
async fn main() {
    // The floods need more connections than a process may have by default.
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files }).unwrap();
    let asked: Vec<_> = std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let parts = asked.iter().flat_map(|word| match word.as_str() {
        "speed" => SPEED.split(' '),
        "faults" => FAULTS.split(' '),
        part => part.split(' '),
    });
    for part in parts.chain(asked.is_empty().then_some("peer")) {
        println!("\n== {part}");
        servers::pin_load(servers::BOTH_CORES);
        match part {
            "peer" => speed::against_the_peer().await,
            "passwords" => speed::passwords().await,
            "plugins" => plugins::all().await,
            "scripts" => scripts::all().await,
            "events" => events::all().await,
            "cores" => speed::two_cores().await,
            "stores" => speed::both_stores().await,
            "scale" => scale::users_and_sessions().await,
            "growth" => growth::all().await,
            "revisions" => growth::revisions().await,
            "idle-queries" => growth::idle_queries().await,
            "exports" => growth::exports_and_updates().await,
            "access" => scale::access_records().await,
            "operations" => operations::all().await,
            "imports" => imports::all().await,
            "instructions" => instructions::per_request().await,
            "kills" => faults::kills().await,
            "outages" => faults::outages().await,
            "small-disk" => faults::small_disk().await,
            "upgrade" => upgrade::all().await,
            "floods" => faults::floods().await,
            "churn" => churn::on_both_stores().await,
            _ => panic!("the parts are {SPEED} {FAULTS}"),
        }
    }
}

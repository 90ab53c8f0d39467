//! Costs that must stay level, or grow no faster than what is stored. Each is measured at two sizes.

use std::fmt::Write;
use std::time::{Duration, Instant};

use crate::load::median;
use crate::servers::{megabytes, processor_time, stored_megabytes};
use crate::support::faults::QUIET;
use crate::support::*;

const PATCHES_PER_ROUND: u32 = 10;
const WATCHED: Duration = Duration::from_secs(20);

pub fn clients(count: usize, more: impl Fn(usize) -> Value) -> Value {
    let client = |number| {
        let own = json!({"secret": format!("secret-of-client-{number}"), "redirect_uris": [format!("https://app{number}.example/callback")]});
        (format!("app{number}"), patched(own, more(number)))
    };
    json!({"clients": (0..count).map(client).collect::<Value>()})
}

pub async fn revisions() {
    for count in [1000, 10_000] {
        let portico = Setup::new().with(clients(count, |_| json!({}))).spawn_bare(QUIET).await;
        let (process, admin, mut costs) = (portico.process_id(), portico.admin(), Vec::new());
        for round in 0..10 {
            let before = processor_time(process);
            for patch in 0..PATCHES_PER_ROUND {
                admin
                    .set(&format!("/clients/app{}/name", round * PATCHES_PER_ROUND + patch), json!("Renamed"))
                    .await;
            }
            costs.push((processor_time(process) - before) / PATCHES_PER_ROUND);
        }
        println!(
            "{count} clients, CPU for a one-key patch: {:.1?} in the first ten, {:.1?} after 50 revisions, {:.1?} after 90; at most {} MB resident; {} MB stored",
            costs[0],
            costs[5],
            costs[9],
            megabytes(process, "VmHWM"),
            stored_megabytes(&portico)
        );
    }
}

/// Each of a node's statements is a transaction of its own.
pub async fn idle_queries() {
    for count in [500, 5000] {
        let listening =
            |number| json!({"backchannel_logout_uri": format!("https://app{number}.example/logout")});
        let portico = Setup::new().on_postgres().with(clients(count, listening)).spawn_bare(QUIET).await;
        let mut totals = Vec::new();
        for _ in 0..2 {
            tokio::time::sleep(WATCHED).await;
            let total = portico
                .database()
                .query("select xact_commit from pg_stat_database where datname = 'postgres'");
            totals.push(total.parse::<f64>().unwrap());
        }
        println!(
            "{count} logout URIs: an idle node makes {:.1} queries a second",
            (totals[1] - totals[0]) / WATCHED.as_secs_f64()
        );
    }
}

async fn export_and_update(setup: Setup, users: usize) -> [Duration; 2] {
    let portico = setup.spawn_under(QUIET).await;
    let hash = portico.json("user export")[0]["password_hash"].as_str().unwrap().to_owned();
    let write_file = |round: usize| {
        let mut csv = String::from("username,email,name,password_hash,totp_secret\n");
        for number in 0..users {
            let key = if number % 10 == 0 { MEMBER_KEY } else { "" };
            writeln!(csv, "user{number},user{number}@example.com,Name {round},\"{hash}\",{key}").unwrap();
        }
        portico.write("many.csv", csv);
    };
    let timed = |command| {
        let began = Instant::now();
        portico.cli(command);
        began.elapsed()
    };
    write_file(0);
    portico.cli("user import many.csv");
    let (mut exports, mut updates) = (Vec::new(), Vec::new());
    for round in 1..=3 {
        exports.push(timed("user export all.json"));
        write_file(round);
        updates.push(timed("user import many.csv --update"));
    }
    [exports, updates].map(median)
}

pub async fn exports_and_updates() {
    for (store, setup) in
        [("sled", Setup::new as fn() -> Setup), ("PostgreSQL", || Setup::new().on_postgres())]
    {
        let (small, large) =
            (export_and_update(setup(), 10_000).await, export_and_update(setup(), 100_000).await);
        for ((name, small), large) in ["user export", "import --update"].into_iter().zip(small).zip(large) {
            println!(
                "{store}, {name}: {small:.2?} for 10,000 users, {large:.2?} for 100,000; {:.1} times",
                large.div_duration_f64(small)
            );
        }
    }
}

pub async fn all() {
    revisions().await;
    idle_queries().await;
    exports_and_updates().await;
}

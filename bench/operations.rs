//! Measures what an operator waits for and pays for, on the real binary. `docs/performance.md` has
//! the method and the figures. It reads `/proc`, so it needs Linux.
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

use std::fmt::Write;
use std::time::{Duration, Instant};

use support::swaps::{telling, under_load};
use support::*;

const SWAPS: usize = 300;
const TOKENS: usize = 5000;
const USERS: usize = 100_000;

/// A field of one of a process's files in `/proc`.
fn process_figure(process: u32, file: &str, field: &str) -> u64 {
    let text = std::fs::read_to_string(format!("/proc/{process}/{file}")).unwrap();
    text.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse().ok()).unwrap()
}

fn resident_megabytes(process: u32) -> u64 {
    process_figure(process, "status", "VmRSS:") / 1024
}

/// After two rounds of the server's housekeeping.
async fn idle_megabytes(process: u32) -> u64 {
    tokio::time::sleep(Duration::from_secs(21)).await;
    resident_megabytes(process)
}

/// Without the tests' shared cache, so that the server compiles every version itself.
async fn spawn(setup: Setup) -> Portico {
    setup.with(json!({"server": {"cache_dir": null}})).spawn_under("export PORTICO_LOG=info").await
}

async fn idle_and_tokens() {
    let mut portico = spawn(Setup::new()).await;
    let process = portico.process().id();
    println!("idle after the first start: {} MB resident", idle_megabytes(process).await);
    let (service, written) = (portico.client("service"), process_figure(process, "io", "write_bytes:"));
    for _ in 0..TOKENS {
        service.credentials(&[]).await.tokens();
    }
    let written = process_figure(process, "io", "write_bytes:") - written;
    let calls = &portico.json("plugin show claims")["statistics"];
    println!(
        "{TOKENS} client-credentials tokens: {written} bytes written; hook call median {} µs, p99 {} µs",
        calls["median_microseconds"], calls["p99_microseconds"]
    );
    let began = Instant::now();
    portico.restart(json!({})).await;
    let (took, process) = (began.elapsed(), portico.process().id());
    println!("a later start: {took:.0?}; idle after it: {} MB resident", idle_megabytes(process).await);
}

async fn swaps() {
    let mut portico = spawn(telling()).await;
    let (process, admin) = (portico.process().id(), portico.admin());
    let push = async |build| {
        let began = Instant::now();
        assert_eq!(admin.push("p", puppet_build(build)).await.status, 200);
        began.elapsed()
    };
    let mut quiet = Vec::new();
    for build in 1..=5 {
        quiet.push(push(SWAPS + build).await);
    }
    println!("push of {} kB on a quiet server: {}", puppet_build(0).len() / 1000, spread(quiet));

    let (mut busy, mut resident) = (Vec::new(), Vec::new());
    let (logins, tokens) = under_load(&portico, async {
        for build in 1..=SWAPS {
            busy.push(push(build).await);
            resident.extend((build % 25 == 0).then(|| resident_megabytes(process)));
        }
    })
    .await;
    println!("{SWAPS} pushes during {logins} logins and {tokens} token requests: {}", spread(busy));
    println!(
        "resident after every 25th, in MB: {resident:?}; idle afterwards: {}",
        idle_megabytes(process).await
    );
}

fn spread(mut times: Vec<Duration>) -> String {
    times.sort();
    format!("median {:.0?}, slowest {:.0?}", times[times.len() / 2], times[times.len() - 1])
}

async fn import() {
    let mut portico = spawn(Setup::new()).await;
    let hash = portico.json("user export")[0]["password_hash"].as_str().unwrap().to_owned();
    let mut csv = String::from("Username,Email,Name,Roles,Password Hash\n");
    for number in 0..USERS {
        writeln!(csv, "user{number},user{number}@example.com,User {number},member,\"{hash}\"").unwrap();
    }
    portico.write("many.csv", csv);
    let began = Instant::now();
    portico.cli("user import many.csv");
    let peak = process_figure(portico.process().id(), "status", "VmHWM:") / 1024;
    println!("import of {USERS} users with hashes: {:.1?}, at most {peak} MB resident", began.elapsed());
    let began = Instant::now();
    portico.cli("backup many.backup");
    println!("backup of that store: {:.1?}", began.elapsed());
    println!("idle afterwards: {} MB resident", idle_megabytes(portico.process().id()).await);
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    idle_and_tokens().await;
    swaps().await;
    import().await;
}

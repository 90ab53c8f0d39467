//! The faults that the tests run briefly, at length.

use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

use crate::servers::{megabytes, stored_megabytes};
use crate::support::faults::{self, QUIET, floods};
use crate::support::*;

pub async fn kills() {
    println!("200 kills: all {} acknowledged writes held", faults::kills(Setup::new(), 200).await);
}

pub async fn outages() {
    println!("20 crashes of PostgreSQL: all {} acknowledged writes held", faults::database_crashes(20).await);
    let (swaps, retried) = faults::three_nodes(3000).await;
    println!("3000 step-up logins on three nodes, one killed, {swaps} swaps: {retried} needed a retry");
    a_change_reaches_another_node().await;
    full_disk().await;
}

async fn a_change_reaches_another_node() {
    let first =
        swaps::telling().on_postgres().with(json!({"server": {"cache_dir": null}})).spawn_under(QUIET).await;
    let (second, mut times) = (first.setup.twin().spawn_bare(QUIET).await, Vec::new());
    let service = second.client("service");
    for build in 1..=20 {
        assert_eq!(first.admin().push("p", puppet_build(build)).await.status, 200);
        let began = Instant::now();
        while swaps::number(&service.credentials(&[]).await.tokens().access()["notes"][1]) != build {}
        times.push(began.elapsed());
    }
    println!("From a push's answer until another node runs it: {}", crate::operations::spread(times));
}

/// Makes the data folder a tmpfs that only the holder sees. Everybody else reaches it through `/proc`.
async fn on_own_disk(megabytes: u32) -> (Setup, PathBuf, Process) {
    let setup = Setup::new();
    let data = setup.path("data");
    std::fs::create_dir(&data).unwrap();
    let script =
        format!("mount -t tmpfs -o size={megabytes}m none \"$0\" && touch \"$0/mounted\" && exec sleep 600");
    let holder =
        Command::new("unshare").args(["--map-root-user", "--mount", "sh", "-c", &script]).arg(&data).spawn();
    let holder = Process(holder.unwrap());
    let mounted = PathBuf::from(format!("/proc/{}/root{}", holder.0.id(), data.display()));
    eventually(async || mounted.join("mounted").exists()).await;
    (setup.with(json!({"server": {"data_dir": mounted}})), mounted, holder)
}

/// Of about 1 kB.
fn user(number: usize) -> Value {
    json!({"username": format!("user{number}"), "email": format!("user{number}@example.com"), "name": "x".repeat(900)})
}

/// Abandoned logins fill a volume, and expire with their traces. The clock is the test's, so the server runs in this process.
pub async fn small_disk() {
    for (megabytes, users, restarts) in
        [(48, 0, false), (20, 0, true), (48, 5000, false), (200, 25_000, false), (500, 60_000, true)]
    {
        let (setup, _, _holder) = on_own_disk(megabytes).await;
        let mut portico = setup.with(json!({"throttle": {"logins_per_minute": 1_000_000}})).start().await;
        for first in (0..users).step_by(5000) {
            portico.import((first..first + 5000).map(user).collect());
        }
        let (web, state) = (portico.web(), "x".repeat(2000));
        let tokens = web.sign_in(&portico.browser(), "member", &[]).await;
        let abandon = async |_| {
            let (browser, mut logins) = (portico.browser(), 0);
            while browser.send(&web.authorization_url(&[("state", &state)]), None, false).await.status == 303
            {
                logins += 1;
            }
            logins
        };
        let logins: usize = at_once(4, abandon).await.into_iter().sum();
        assert!(!portico.is_ready().await);
        let (full, began) = (stored_megabytes(&portico), Instant::now());
        if restarts {
            portico.kill();
        }
        portico.clock.advance(3601);
        if restarts {
            portico = portico.setup.start_on(portico.clock).await;
        }
        eventually(async || portico.is_ready().await).await;
        web.refresh(&tokens).await.tokens();
        web.sign_in(&portico.browser(), "manager", &[]).await;
        assert_eq!(portico.json("user export").as_array().unwrap().len(), users + 3);
        println!(
            "{megabytes} MB volume with {users} users{}: full after {logins} logins, at {full} MB; ready {:.0?} after they expired, at {} MB",
            if restarts { ", restarted" } else { "" },
            began.elapsed(),
            stored_megabytes(&portico)
        );
    }
}

async fn full_disk() {
    let (setup, mounted, _holder) = on_own_disk(200).await;
    let mut portico = setup.spawn_under(QUIET).await;
    let filler = mounted.join("filler");
    let fill = || _ = std::fs::write(&filler, vec![1; 200 << 20]).unwrap_err();
    let written = faults::full_disk(&mut portico, 20, fill, || std::fs::remove_file(&filler).unwrap()).await;
    println!("20 full disks: all {written} acknowledged writes held");
}

pub async fn floods() {
    let report = async |name: &str,
                        flood: &dyn Fn(
        &Portico,
    ) -> futures_util::future::LocalBoxFuture<'_, floods::Statuses>| {
        let mut portico = Setup::new().behind_proxy().spawn_under(QUIET).await;
        portico.restart_under(QUIET).await;
        let began = Instant::now();
        let statuses = flood(&portico).await;
        println!(
            "{name}: {statuses:?} in {:.1?}; at most {} MB resident",
            began.elapsed(),
            megabytes(portico.process_id(), "VmHWM")
        );
    };
    report("2000 stalled requests", &|portico| Box::pin(floods::slow_and_oversized_requests(portico, 1000)))
        .await;
    report("100000 started logins", &|portico| Box::pin(floods::flood_of_logins(portico, 100_000))).await;
    report("1000 passwords at once", &|portico| Box::pin(floods::password_burst(portico, 1000))).await;
}

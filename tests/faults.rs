//! Short runs of the faults in `docs/reliability.md`.

use rustix::process::{Pid, Resource, Rlimit, Signal, prlimit};

use crate::support::faults::floods::*;
use crate::support::faults::*;
use crate::support::*;

on_both_stores!(no_acknowledged_write_is_lost_to_kill_9, a_burst_of_passwords_gets_503_and_others_are_served);

async fn no_acknowledged_write_is_lost_to_kill_9(setup: Setup) {
    assert!(kills(setup, 4).await > 40);
}

async fn a_burst_of_passwords_gets_503_and_others_are_served(setup: Setup) {
    password_burst(&setup.spawn_under(QUIET).await, 1000).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_database_that_crashes_gives_503_and_then_has_everything() {
    assert!(database_crashes(3).await > 30);
}

/// A limit on the size of files makes writes fail as a full disk does, and needs no privilege.
#[tokio::test]
async fn writes_that_fail_give_503_and_then_nothing_is_lost() {
    let mut portico = Setup::new().spawn_under(&format!("{QUIET}; trap '' XFSZ")).await;
    let process = Pid::from_raw(portico.process_id().cast_signed());
    let limit = |current| _ = prlimit(process, Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
    assert!(full_disk(&mut portico, 2, || limit(Some(1)), || limit(None)).await > 20);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and nginx"]
async fn behind_nginx_logins_outlast_a_node_and_swaps() {
    assert!(three_nodes(48).await.0 > 0);
}

#[tokio::test]
async fn slow_and_oversized_requests_are_ended_and_a_flood_of_logins_is_held_back() {
    let portico =
        Setup::new().behind_proxy().with(json!({"throttle": {"logins_per_minute": 50}})).spawn().await;
    let (_, flood) = tokio::join!(slow_and_oversized_requests(&portico, 50), flood_of_logins(&portico, 400));
    assert!(flood[&303] <= 150, "{flood:?}");
}

#[tokio::test]
#[ignore = "needs strace"]
async fn a_real_sync_of_the_write_comes_before_its_acknowledgement() {
    let setup = Setup::new();
    let path = setup.path("trace");
    let strace = "strace --daemonize --follow-forks --decode-fds=path --string-limit=1000000 --trace=pwrite64,fdatasync,writev";
    let portico = setup
        .spawn_bare(&format!("exec {strace} --output={} \"$0\" serve --config \"$1\"", path.display()))
        .await;
    assert_eq!(portico.admin().send("POST /users", &json!({"username": "traced-user"})).await.status, 201);
    let trace = || std::fs::read_to_string(&path).unwrap();
    eventually(async || trace().contains("201 Created")).await;

    let trace = trace();
    let mut calls = trace.lines().take_while(|line| !line.contains("201 Created"));
    let on_log = |line: &str, call: &str| line.contains(&format!(" {call}(")) && line.contains("/store/db>");
    assert!(calls.any(|line| on_log(line, "pwrite64") && line.contains("traced-user")), "it was not written");
    let mut calls = calls.skip_while(|line| !on_log(line, "fdatasync"));
    assert!(calls.any(|line| line.contains("fdatasync") && line.ends_with("= 0")), "it was not synced");
}

#[tokio::test]
async fn a_burst_of_connections_waits_for_a_busy_server() {
    let portico = Setup::new().spawn().await;
    portico.signal(Signal::STOP);
    let connect =
        async |_| tokio::net::TcpStream::connect(("127.0.0.1", portico.setup.port())).await.unwrap();
    // The system leaves those that it has no room for waiting until the server accepts.
    let queued = tokio::time::timeout(std::time::Duration::from_secs(60), at_once(300, connect)).await;
    portico.signal(Signal::CONT);
    assert!(queued.is_ok() && portico.is_ready().await);
}

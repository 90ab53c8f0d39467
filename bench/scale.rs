//! Whether cost grows with what is stored: users and sessions, and access records.

use std::cell::RefCell;
use std::time::Instant;

use crate::load::after;
use crate::servers::*;
use crate::support::*;
use crate::work::{CONNECTIONS, Work, Worker, authorization, basic, take_turns};

/// Signs a user in, and returns the session's cookie.
pub async fn new_session(worker: &mut Worker, user: usize) -> String {
    let reply = worker
        .connection
        .send(&authorization(&format!("&tenant_hint=user{user}")), ("accept", "*/*"), None)
        .await;
    worker.redeem(after(reply.location(), "code=")).await;
    reply.headers["set-cookie"].to_str().unwrap().split(';').next().unwrap().into()
}

/// Every tenth user has a session. Returns their cookies.
async fn populate(users: usize) -> (Portico, Vec<String>) {
    let mut portico = start(setup(), SERVER_CORE, users).await;
    let (port, imported) = (portico.setup.port(), stored_megabytes(&portico));
    let sign_in = async |first: usize| {
        let (mut worker, mut cookies) = (Worker::connect(port).await, Vec::new());
        for user in (first * 10..users).step_by(CONNECTIONS * 10) {
            cookies.push(new_session(&mut worker, user).await);
        }
        cookies
    };
    let cookies = at_once(CONNECTIONS, sign_in).await.concat();
    portico.kill();
    let began = Instant::now();
    portico.restart_under(&on_cores(SERVER_CORE)).await;
    let (start, stored) = (began.elapsed(), stored_megabytes(&portico));
    let idle = idle_megabytes(portico.process_id()).await;
    println!(
        "{users} users: {imported} MB stored; with {} sessions {stored} MB; start after kill -9 {start:.0?}; idle {idle} MB",
        cookies.len()
    );
    (portico, cookies)
}

pub async fn users_and_sessions() {
    pin_load(LOAD_CORE);
    let (servers, dice) =
        ([populate(1_000_000).await, populate(100_000).await], RefCell::new(fastrand::Rng::with_seed(1)));
    let any_session = async |index: usize, worker: &mut Worker| {
        let cookies = &servers[index].1;
        worker.cookies.clone_from(&cookies[dice.borrow_mut().usize(..cookies.len())]);
        worker.perform(Work::CodeFlow).await;
        worker.perform(Work::Userinfo).await;
    };
    let [large, small] =
        take_turns(servers.each_ref().map(|server| server.0.setup.port()), any_session).await;
    println!(
        "A random session's code flow and userinfo: {large:.0} against {small:.0} a second; {:.0}%",
        100.0 * large / small
    );
    println!(
        "At most {:?} MB resident",
        servers.each_ref().map(|server| megabytes(server.0.process_id(), "VmHWM"))
    );
}

pub async fn access_records() {
    let with_records = async |count| {
        let unrelated = (1..count).map(|number| match number % 3 {
            0 => json!({"resource": format!("reports/{number}/*"), "actions": ["read"]}),
            1 => json!({"resource": "accounts/*", "actions": [format!("action{number}")]}),
            _ => json!({"resource": "accounts/*", "actions": ["read"], "users": [format!("other{number}")]}),
        });
        let access: Value =
            unrelated.chain([json!({"resource": "accounts/*", "actions": ["read"]})]).collect();
        start(setup().with(json!({"access": access})), SERVER_CORE, CONNECTIONS).await
    };
    let servers = [with_records(10_000).await, with_records(100).await];
    pin_load(LOAD_CORE);
    let check = async |_, worker: &mut Worker| {
        let form = format!("token={}&resource=accounts/one&action=read", worker.access_token);
        assert_has(
            worker
                .connection
                .send("/access/check", ("authorization", &basic("app")), Some(form))
                .await
                .text(),
            "\"allow\"",
        );
    };
    let [many, few] = take_turns(servers.each_ref().map(|server| server.setup.port()), check).await;
    println!("Access checks a second: {many:.0} with 10,000 records, {few:.0} with 100");
}

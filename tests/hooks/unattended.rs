//! The mail hook and schedules.

use super::Receiver;
use crate::support::*;

#[tokio::test]
async fn the_hosts_letters_and_plugins_go_through_the_hook_and_are_tried_until_it_gives_up() {
    let receiver = Receiver::start(503).await;
    let setup = receiver.hears(Setup::new().agent(json!({})), "post", "sendMail", json!({}));
    let portico = setup.with(json!({"mail": {"plugin": "post"}})).start().await;
    let forget =
        async || portico.browser().post(&portico.url("/account/forgot"), &[("username", "member")]).await;
    forget().await;
    receiver.has_heard("post", 1).await;
    assert_eq!(portico.ask("mail", "ann@example.com").await, false);

    receiver.answers(200);
    portico.clock.advance(10);
    let letters = receiver.has_heard("post", 3).await;
    assert_eq!((&letters[0], &letters[0]["to"]), (&letters[2], &json!("member@example.com")));
    let link = letters[0]["text"].as_str().unwrap().lines().find(|line| line.starts_with("http")).unwrap();
    assert_eq!(portico.browser().get(link).await.fields(), ["password", "repeated"]);
    assert_eq!(portico.ask("mail", "ann@example.com").await, true);

    receiver.answers(422);
    forget().await;
    eventually(async || portico.audited("mail.").await == ["mail.undelivered"]).await;
}

#[tokio::test]
async fn a_restart_neither_adds_a_run_nor_makes_up_for_each_missed_one_and_a_failure_is_tried_again() {
    let receiver = Receiver::start(200).await;
    let setup = receiver.hears(Setup::new(), "job", "onSchedule", json!({"every_seconds": 86_400}));
    let mut portico = setup.start().await;
    let has_ended = async |portico: &Portico, runs| {
        receiver.has_heard("job", runs).await;
        let store = &portico.services().store;
        eventually(async || rows::of(store, "plugin_schedules").await[0].1["held_until"].is_null()).await;
    };
    let first = portico.clock.now();
    has_ended(&portico, 1).await;
    portico.kill();
    let portico = portico.setup.start_on(portico.clock).await;
    receiver.answers(500);
    portico.clock.advance(10 * 86_400);
    has_ended(&portico, 2).await;
    receiver.answers(200);
    portico.clock.advance(300);
    has_ended(&portico, 3).await;
    let since = Value::from_iter(receiver.heard("job").iter().map(|run| run["lastSuccessAt"].clone()));
    assert_eq!(since, json!([null, first, first]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn of_several_nodes_one_runs_each_time_and_another_takes_over_from_a_lost_one() {
    let receiver = Receiver::start(0).await;
    let setup = receiver.hears(Setup::new().on_postgres(), "job", "onSchedule", json!({"every_seconds": 60}));
    let file = setup.path("job.js");
    let mut lost = setup.with(json!({"plugins": {"job": {"path": file}}})).start().await;
    receiver.has_heard("job", 1).await;
    let (second, _third) = (lost.another_node().await, lost.another_node().await);
    lost.kill();
    receiver.answers(200);
    for _ in 0..3 {
        second.clock.advance(60);
        let schedule = async || rows::of(&second.services().store, "plugin_schedules").await.remove(0).1;
        eventually(async || schedule().await["last_success_at"] == second.clock.now()).await;
    }
    assert_eq!(receiver.heard("job").len(), 4);
}

#[tokio::test]
async fn a_code_that_a_slow_service_may_still_deliver_counts() {
    let receiver = Receiver::start(0).await;
    let setup = receiver.hears(Setup::new(), "post", "sendMail", json!({"limits": {"wall_ms": 1000}}));
    let setup = setup
        .step("delivered-code", json!({}))
        .with(json!({"mail": {"plugin": "post"}, "acr": {"delivered-code": {"builds_on": "password"}}}));
    let portico = setup.start().await;
    portico.import(json!([{"username": "newcomer", "email": "newcomer@example.com"}]));
    let page = portico.web().ask_for(&portico.browser(), "delivered-code").await.sign_in("newcomer").await;
    page.enter(&receiver.heard("post")[0]["text"].as_str().unwrap()[..6]).await.code();
}

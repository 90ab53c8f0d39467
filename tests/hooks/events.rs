//! Listeners, and plugins' own events.

use std::collections::BTreeSet;

use super::Receiver;
use crate::support::*;

on_both_stores!(
    an_event_comes_again_after_a_kill_with_the_same_id,
    a_backlog_is_visible_bounded_and_can_be_retried_or_discarded,
);

impl Receiver {
    fn listens(&self, setup: Setup, name: &str, events: &[&str]) -> Setup {
        self.hears(setup, name, "onEvent", json!({"events": events}))
    }
}

fn field(events: &[Value], pointer: &str) -> Vec<String> {
    let mut values: Vec<String> =
        events.iter().map(|event| event.pointer(pointer).unwrap().as_str().unwrap().into()).collect();
    values.sort();
    values
}

#[tokio::test]
async fn a_listener_hears_of_every_way_to_a_user_and_only_of_what_was_stored() {
    let receiver = Receiver::start(200).await;
    let setup =
        receiver.listens(Setup::new().agent(json!({})), "l", &["user.added", "user.changed", "user.removed"]);
    let portico = setup.start().await;
    assert_eq!(field(&receiver.has_heard("l", 3).await, "/user"), ["manager", "member", "newcomer"]);

    assert_eq!(portico.admin().send("POST /users", &json!({"username": "member"})).await.status, 409);
    portico.write("bad.json", r#"[{"username": "good"}, {"username": "bad", "email": 7}]"#);
    portico.refused("user import bad.json", 1);
    portico.ask("create/ann", "a password of ann's").await;
    portico.cli("user set member --email moved@example.com");
    let id = portico.user("manager").await["id"].take();
    portico.admin().call("DELETE /users/manager").await;
    portico.drained("l").await;

    let heard = receiver.heard("l").split_off(3);
    assert_eq!(field(&heard, "/kind"), ["user.added", "user.changed", "user.removed"]);
    let of = |kind: &str| heard.iter().find(|event| event["kind"] == kind).unwrap();
    assert_eq!([&of("user.added")["author"], &of("user.added")["user"]], ["plugin:agent", "ann"]);
    assert_has(of("user.changed")["data"].to_string(), "attributes.email");
    assert_eq!(
        (&of("user.removed")["userId"], &of("user.removed")["data"]["username"]),
        (&id, &json!("manager"))
    );
    assert!(!json!(heard).to_string().contains("a password of"));
}

#[tokio::test]
async fn logins_and_wrong_passwords_are_events_that_name_the_user_and_the_address() {
    let receiver = Receiver::start(200).await;
    let portico =
        receiver.listens(Setup::new().behind_proxy(), "l", &["login.*", "attempt.wrong"]).start().await;
    let page = portico.web().authorize(&portico.browser().at("192.0.2.7"), &[]).await;
    page.submit(&[("username", "member"), ("password", "a near miss")]).await.sign_in("member").await.code();
    let heard = receiver.has_heard("l", 2).await;
    assert_eq!(field(&heard, "/kind"), ["attempt.wrong", "login.succeeded"]);
    for (pointer, value) in [("/user", "member"), ("/address", "192.0.2.7")] {
        assert_eq!(field(&heard, pointer), [value; 2]);
    }
    assert!(!json!(heard).to_string().contains("near miss"));
}

#[tokio::test]
async fn a_listener_that_hangs_holds_up_no_login_and_no_other_listener() {
    let receiver = Receiver::start(200).await;
    let setup = receiver.listens(receiver.listens(Setup::new(), "hang", &["*"]), "l", &["login.succeeded"]);
    let (portico, _) = (setup.spawn().await, receiver.has_heard("hang", 1).await);
    let browser = portico.browser();
    portico.web().sign_in(&browser, "member", &[]).await;
    for _ in 0..30 {
        portico.web().authorize(&browser, &[]).await.code();
    }
    assert_eq!(receiver.has_heard("l", 31).await.len(), 31);
    assert!(portico.backlog("hang").await["waiting"].as_u64().unwrap() > 31);
}

async fn an_event_comes_again_after_a_kill_with_the_same_id(setup: Setup) {
    let receiver = Receiver::start(0).await;
    let mut portico = receiver.listens(setup, "l", &["user.added"]).spawn_bare("").await;
    portico.add_user("ann").await;
    receiver.has_heard("l", 1).await;
    portico.kill();
    portico.write("ben.json", r#"[{"username": "ben"}]"#);
    portico.cli("user import ben.json");
    receiver.answers(200);
    portico.restart(json!({})).await;
    portico.drained("l").await;
    let heard = receiver.heard("l");
    assert_eq!(field(&heard, "/user"), ["ann", "ann", "ben"]);
    assert_eq!(BTreeSet::from_iter(field(&heard, "/id")).len(), 2);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn of_several_nodes_one_delivers_each_event() {
    let receiver = Receiver::start(200).await;
    let setup = receiver.listens(Setup::new().on_postgres(), "l", &["user.added"]);
    let file = setup.path("l.js");
    let first = setup.with(json!({"plugins": {"l": {"path": file}}})).start().await;
    let nodes = [first.another_node().await, first.another_node().await, first];
    at_once(30, async |number| nodes[number % 3].add_user(&format!("u{number}")).await).await;
    nodes[0].drained("l").await;
    let ids = field(&receiver.heard("l"), "/id");
    assert_eq!((ids.len(), BTreeSet::from_iter(&ids).len()), (33, 33));
}

async fn a_backlog_is_visible_bounded_and_can_be_retried_or_discarded(setup: Setup) {
    let receiver = Receiver::start(503).await;
    let setup = receiver.listens(setup, "l", &["user.added"]);
    let portico = setup.with(json!({"plugins": {"l": {"limits": {"backlog": 4}}}})).start().await;
    let all_have_failed = async || {
        let backlog = portico.backlog("l").await;
        backlog["oldest"].as_array().unwrap().iter().all(|event| event["tries"] == 1)
    };
    for name in ["ann", "ben", "cem"] {
        portico.clock.advance(1);
        portico.add_user(name).await;
    }
    eventually(&all_have_failed).await;
    for _ in 0..2 {
        portico.handle().keep_house().await;
    }
    assert_eq!(portico.audited("events.").await, ["events.dropped"]);
    assert_has(portico.cli("plugin backlog l"), "status 503");
    assert_eq!(portico.backlog("l").await["waiting"], 4);
    let metrics =
        http().get(portico.url("/metrics")).bearer_auth(portico.admin().token).send().await.unwrap();
    assert_has(metrics.text().await.unwrap(), "portico_plugin_backlog{plugin=\"l\"} 4");

    receiver.answers(200);
    let failures = receiver.heard("l").len();
    portico.cli("plugin backlog l --retry");
    portico.drained("l").await;
    assert_eq!(field(&receiver.heard("l")[failures..], "/user")[..3], ["ann", "ben", "cem"]);

    receiver.answers(503);
    portico.add_user("dora").await;
    eventually(&all_have_failed).await;
    portico.cli("plugin backlog l --discard");
    assert_eq!(portico.backlog("l").await["waiting"], 0);
}

#[tokio::test]
async fn one_event_that_always_fails_keeps_no_other_back_and_is_dropped_after_a_week() {
    let source = "export function onEvent(event) {
        if (event.user.username === 'manager') throw new Error('poison');
        audit.record('heard', { user: event.user });
    }";
    let portico = Setup::new().scripted("l", source, json!({"events": ["user.added"]})).start().await;
    eventually(async || portico.backlog("l").await["waiting"] == 1).await;
    assert_eq!(portico.audited("plugin.l.").await.len(), 2);
    portico.clock.advance(7 * 86_400 + 1);
    portico.handle().keep_house().await;
    assert_eq!(portico.audited("events.").await, ["events.dropped"]);
}

#[tokio::test]
async fn events_wait_for_a_disabled_listener_and_go_to_its_next_version() {
    let source = "export function onEvent() { audit.record('first'); }";
    let portico = Setup::new().scripted("l", source, json!({"events": ["user.removed"]})).start().await;
    portico.cli("plugin disable l");
    portico.admin().call("DELETE /users/member").await;
    eventually(async || portico.backlog("l").await["oldest"][0]["tries"] == 1).await;
    portico.write(
        "next.js",
        "import { audit } from 'portico'; export function onEvent() { audit.record('next'); }",
    );
    portico.cli("plugin push l next.js");
    portico.cli("plugin enable l");
    portico.clock.advance(10);
    portico.drained("l").await;
    assert_eq!(portico.audited("plugin.l.").await, ["plugin.l.next"]);
}

#[tokio::test]
async fn listeners_that_answer_every_event_with_a_change_come_to_rest() {
    let source = "export function onEvent(event) {
        profiles.update(event.user, { attributes: { turn: crypto.randomUUID() } });
        audit.record('answered', { user: event.user });
    }";
    let settings = json!({"events": ["user.changed", "plugin.a.*", "plugin.b.*"], "grants": ["profiles", "users"], "writes": ["turn"]});
    let portico =
        Setup::new().scripted("a", source, settings.clone()).scripted("b", source, settings).start().await;
    portico.cli("user set member --email moved@example.com");
    // Each hears of the operator's change, and of the two events that the other made of that.
    eventually(async || portico.audited("plugin.").await.len() >= 6).await;
    for listener in ["a", "b", "a"] {
        portico.drained(listener).await;
    }
    assert_eq!(portico.audited("plugin.").await.len(), 6);
}

#[tokio::test]
async fn a_plugins_own_event_is_on_the_trail_as_text_and_under_its_name() {
    let body = "await login.run('password');
        audit.record('risk', { detail: 'high\\nforged', user: login.user, data: { score: 9 } });
        login.deny();";
    let portico = Setup::new().scripted_step("p", body, json!({})).start().await;
    portico.web().ask_for(&portico.browser(), "p").await.sign_in("member").await;
    let trail = portico.admin().get("/audit?limit=10").await;
    let event = trail.as_array().unwrap().iter().find(|event| event["kind"] == "plugin.p.risk").unwrap();
    assert_eq!((&event["author"], &event["data"]["score"]), (&json!("plugin:p"), &json!(9)));
    assert!(!event["detail"].as_str().unwrap().contains('\n'));
}

#[tokio::test]
async fn a_plugins_own_events_are_limited_and_show_it_no_user() {
    let source = "export function route(request) { audit.record('peek', { user: request.query.id }); return { status: 204 }; }
        export function onEvent(event) { console.log(`user ${event.user?.username}`); }";
    let settings = json!({"routes": true, "events": ["plugin.p.peek"], "limits": {"events_per_minute": 2}});
    let portico = Setup::new().scripted("p", source, settings).start().await;
    let url =
        portico.url(&format!("/plugins/p/?id={}", portico.user("member").await["id"].as_str().unwrap()));
    for _ in 0..5 {
        assert_eq!(Answer::of(http().get(&url)).await.status, 204);
    }
    portico.drained("p").await;
    assert_eq!(portico.last_log("p").await, "user undefined");
    assert_eq!((portico.audited("plugin.p.").await.len(), portico.audited("events.").await.len()), (2, 1));
}

#[tokio::test]
async fn two_full_listeners_do_not_push_each_others_events_out() {
    let (source, settings) = (
        "export function onEvent() { throw new Error(); }",
        json!({"events": ["*"], "limits": {"backlog": 2}}),
    );
    let portico =
        Setup::new().scripted("a", source, settings.clone()).scripted("b", source, settings).start().await;
    for _ in 0..5 {
        portico.handle().keep_house().await;
    }
    assert!(!portico.backlog("a").await.to_string().contains("events.dropped"));
    assert_eq!(portico.backlog("b").await["waiting"], 2);
}

#[tokio::test]
async fn a_binding_that_could_never_run_is_refused() {
    for (change, cause) in [
        (json!({"plugins": {"l": {"events": ["user.created"]}}}), "user.added"),
        (json!({"plugins": {"otp": {"events": ["*"]}}}), "plugins.otp.events"),
        (json!({"plugins": {"l": {"routes": true}}}), "plugins.l.routes"),
        (json!({"plugins": {"l": {"every_seconds": 60}}}), "plugins.l.every_seconds"),
        (json!({"plugins": {"l": {"writes": ["password"]}}}), "no field of a profile"),
        (json!({"users": {"before_change": ["l"]}}), "users.before_change"),
        (json!({"mail": {"plugin": "l"}}), "mail.plugin"),
        (json!({"login": {"gates": ["l"]}}), "login.gates"),
        (json!({"clients": {"web": {"gates": ["missing"]}}}), "clients.web.gates"),
    ] {
        let setup = Setup::new().scripted("l", "export function onEvent() {}", json!({}));
        assert_has(setup.with(change).refusal().await, cause);
    }
}

//! Several nodes on one PostgreSQL database.

use rustix::process::Signal;

use crate::access::Api;
use crate::backchannel::{one_time_token, present};
use crate::support::swaps::{finish, telling};
use crate::support::*;

async fn two(setup: Setup) -> [Portico; 2] {
    let first = setup.on_postgres().start().await;
    [first.another_node().await, first]
}

async fn published_keys(node: &Portico) -> Value {
    Answer::of(http().get(node.url("/jwks"))).await.body
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn nodes_that_start_together_on_an_empty_database_agree() {
    let setup = Setup::new().on_postgres();
    let nodes = at_once(4, |_| setup.twin().spawn_bare("")).await;
    for node in &nodes {
        assert_eq!(published_keys(node).await, published_keys(&nodes[0]).await);
        assert_eq!(node.admin().get("/config/revisions").await.as_array().unwrap().len(), 1);
        assert!(!node.log().contains("for-tests") && !node.setup.path("data/store").exists());
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn each_step_of_a_login_can_reach_another_node_and_a_double_click_both() {
    let [a, b] = &two(Setup::new()).await;
    let page = a.web().ask_for(&a.browser(), "otp").await.at_node(b).sign_in("member").await;
    let (tabs, code) = ([page.at_node(a), page.at_node(b)], [("otp", &*a.code("member"))]);
    for answer in at_once(2, |tab| tabs[tab].submit_only(&code)).await {
        assert_eq!(answer.status, 303);
    }
    let tokens = b.web().finish(&page.at_node(a).browser.get(&page.action()).await).await;
    assert!(tokens.has_scope("otp") && a.web().is_active(&tokens).await);
    a.web().log_out(&page.at_node(a).browser, &[("id_token_hint", tokens.text("id_token"))]).await;
    assert!(!b.web().is_active(&tokens).await);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn what_serves_once_does_so_across_nodes() {
    let nodes = two(Setup::new()).await;
    let node = |turn: usize| &nodes[turn % 2];
    let winners = |won: Vec<bool>| won.into_iter().filter(|won| *won).count();

    let code = node(0).web().authorize(&node(0).browser(), &[]).await.sign_in("member").await.code();
    assert_eq!(
        winners(at_once(20, async |turn| node(turn).web().redeem(&code, &[]).await.status == 200).await),
        1
    );

    let pages = at_once(20, async |turn| {
        node(turn).web().ask_for(&node(turn).browser(), "otp").await.sign_in("member").await
    })
    .await;
    assert_eq!(
        winners(
            at_once(20, async |turn| pages[turn].enter(&node(0).code("member")).await.location().is_some())
                .await
        ),
        1
    );

    let (token, _) = one_time_token(&node(0).client("portal"), "member", &[]).await;
    let signs_in = async |turn| {
        present(&node(turn).client("portal"), &node(turn).browser(), &token).await.returned("code").is_some()
    };
    assert_eq!(winners(at_once(20, signs_in).await), 1);

    let tokens = node(0).web().sign_in(&node(0).browser(), "member", &[]).await;
    let asked = Api::holding(node(0), &tokens).transfer().await;
    assert_eq!(
        winners(
            at_once(20, async |turn| Api::holding(node(turn), &tokens).elevate(&asked).await.status == 200)
                .await
        ),
        1
    );

    let successors = at_once(20, async |turn| node(turn).web().refresh(&tokens).await.tokens()).await;
    assert!(successors.iter().all(|next| next.text("refresh_token") == successors[0].text("refresh_token")));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn wrong_passwords_count_across_nodes() {
    let nodes = two(Setup::new()).await;
    let answers =
        at_once(20, async |turn| nodes[turn % 2].client("portal").try_password("member", "wrong", &[]).await)
            .await;
    assert_eq!(answers.iter().filter(|answer| !answer.description().contains("Too many")).count(), 5);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn one_node_rotates_the_keys_and_all_learn_of_it() {
    let [a, b] = &two(Setup::new()).await;
    a.clock.advance(90 * 86_400);
    tokio::join!(a.handle().keep_house(), b.handle().keep_house());
    eventually(async || {
        !a.audited("keys.").await.is_empty() && published_keys(a).await == published_keys(b).await
    })
    .await;
    assert_eq!(a.audited("keys.").await, ["keys.rotated"]);

    let tokens = b.client("service").credentials(&[]).await.tokens();
    a.cli("key rotate --leaked");
    eventually(async || !b.client("api").is_active(&tokens).await).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_push_and_a_new_configuration_reach_a_node_that_slept_through_them() {
    let a = telling().on_postgres().spawn().await;
    let b = a.setup.twin().spawn_bare("").await;
    let old = b.web().ask_for(&b.browser(), "p").await;
    b.signal(Signal::STOP);
    assert_eq!(a.admin().push("p", puppet_build(1)).await.status, 200);
    assert_eq!(
        a.admin().send("PATCH /config", &json!([{"op": "remove", "path": "/clients/api"}])).await.status,
        200
    );
    let new = a.web().ask_for(&a.browser(), "p").await;
    b.signal(Signal::CONT);
    eventually(async || b.client("api").post("/introspect", &[("token", "x")]).await.status == 401).await;
    assert_eq!((finish(&b.web(), &old).await, finish(&b.web(), &new.at_node(&b)).await), (0, 1));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn changes_at_two_nodes_at_once_lose_none_that_was_acknowledged() {
    let nodes = two(Setup::new()).await;
    let add = async |turn: usize| {
        let add = json!([{"op": "add", "path": format!("/clients/c{turn}"), "value": {"secret": "a-secret-for-tests", "grant_types": []}}]);
        nodes[turn % 2].admin().send("PATCH /config", &add).await.status
    };
    let statuses = at_once(10, add).await;
    assert!(statuses.iter().filter(|status| **status == 200).count() >= 5, "{statuses:?}");
    let clients = nodes[0].another_node().await.admin().get("/config").await["clients"].take();
    for (turn, status) in statuses.into_iter().enumerate() {
        assert_eq!(status, if clients.get(format!("c{turn}")).is_some() { 200 } else { 503 });
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_node_that_starts_with_earlier_files_takes_nothing_back() {
    let setup = telling().on_postgres();
    let path = setup.path("p.wasm");
    std::fs::write(&path, puppet_build(0)).unwrap();
    let mut first = setup.with(json!({"plugins": {"p": {"path": path}}})).start().await;
    let stale = first.setup.twin();
    first.write("p.wasm", puppet_build(1));
    first.apply(json!({"clients": {"api": null}}));
    first.kill();
    first.write("p.wasm", puppet_build(0));

    let stale = stale.spawn_bare("").await;
    let state = async || {
        let build =
            swaps::number(&stale.client("service").credentials(&[]).await.tokens().access()["notes"][1]);
        (build, stale.client("api").post("/introspect", &[("token", "x")]).await.status)
    };
    assert_eq!(state().await, (1, 401));
    assert_has(stale.log(), "another node has a later one");
    stale.cli("apply");
    assert_eq!(state().await, (0, 200));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_node_that_cannot_load_a_change_stops_serving_the_old_one() {
    let node = Setup::new().on_postgres().start().await;
    node.database()
        .query("update portico_rows set version = 1, value = 'unreadable' where kind = 'deployment'");
    eventually(async || !node.is_ready().await).await;
    assert_eq!(node.client("service").credentials(&[]).await.status, 503);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_double_click_that_reaches_two_nodes_enrols_once_and_shows_the_recovery_codes() {
    let nodes = two(Setup::new()).await;
    let page = nodes[0].web().ask_for(&nodes[0].browser(), "otp").await.sign_in("newcomer").await;
    let code = totp(&page.text(".codes"), nodes[0].clock.now());
    for shown in at_once(2, async |tab| page.at_node(&nodes[tab]).enter(&code).await).await {
        assert_eq!(shown.texts(".codes code").len(), 10);
    }
}

//! Nodes of two neighbouring releases on one database. The tests write what the other one would.

use portico::base::secret::Digest;
use portico::config::Document;
use portico::services::Services;
use portico::store::Unknown;
use proptest::prelude::*;

use crate::password_reset::{NEW_PASSWORD, link_for};
use crate::properties::seeded;
use crate::support::*;

on_both_stores!(every_rewrite_keeps_the_fields_of_a_later_release);

async fn state(Services { store, master, .. }: &Services) -> Value {
    rows::open(master, &["deployment"], &rows::of(store, "deployment").await[0].1)
}

async fn change_state(services: &Services, change: impl FnOnce(&mut Value)) {
    let mut state = state(services).await;
    change(&mut state);
    rows::put(&services.store, "deployment", "", &rows::seal(&services.master, &["deployment"], &state))
        .await;
}

/// Lists a node that is as the first one, but for a term, for as long as a real one's entry lasts.
pub async fn list_node_without(node: &Portico, terms: &[&str]) {
    let store = &node.services().store;
    let (_, mut older) = rows::of(store, "nodes").await.remove(0);
    let known = older["understands"].as_array_mut().unwrap();
    let before = known.len();
    known.retain(|term| !terms.contains(&term.as_str().unwrap()));
    assert_eq!(known.len(), before - terms.len());
    older["name"] = json!("older.example");
    rows::put_until(store, "nodes", "older", &older, Some(store.now() + 40)).await;
}

#[tokio::test]
async fn only_settings_that_differ_from_their_defaults_are_stored() {
    let web = json!({"require_pkce": false, "access_token_seconds": 600, "id_token_seconds": 60, "allowed_groups": []});
    let portico = Portico::with(json!({"clients": {"web": web}, "throttle": {"attempts": 5}})).await;
    let stored = state(portico.services()).await;
    for document in [&stored["document"], &stored["file"]] {
        let keys = Vec::from_iter(document["clients"]["web"].as_object().unwrap().keys());
        let expected = "allowed_acrs allowed_groups grant_types id_token_seconds post_logout_redirect_uris redirect_uris scopes secret update_token";
        assert_eq!(keys, Vec::from_iter(expected.split(' ')));
        assert_eq!((document.get("throttle"), document["plugins"]["otp"].get("limits")), (None, None));
    }
    assert_eq!(portico.admin().get("/config").await["clients"]["web"]["access_token_seconds"], 600);
}

fn pointers(value: &Value, at: &str, found: &mut Vec<String>) {
    let escaped = |name: &String| name.replace('~', "~0").replace('/', "~1");
    for (name, child) in value.as_object().into_iter().flatten().filter(|_| !at.ends_with("/config")) {
        found.push(format!("{at}/{}", escaped(name)));
        pointers(child, &format!("{at}/{}", escaped(name)), found);
    }
    for (index, child) in value.as_array().into_iter().flatten().enumerate() {
        pointers(child, &format!("{at}/{index}"), found);
    }
}

#[test]
fn each_stored_setting_matters_and_is_a_known_term() {
    let path = format!("{}/tests/fixtures/example/portico.toml", env!("CARGO_MANIFEST_DIR"));
    let mut written: Value = toml::from_str(&std::fs::read_to_string(path).unwrap()).unwrap();
    written.as_object_mut().unwrap().remove("server");
    written["plugins"]["otp"]["limits"] = json!({"wall_ms": 9});
    written["plugins"]["otp"]["grants"] = json!(["cache"]);
    written["always_step_up"] = json!({"seconds": 9, "approvals": {"count": 1, "role": "manager"}});
    written["account"] = json!({"enabled": false});
    written["keys"] = json!({"rotate_days": 9});
    let document = Document::from_value(written).unwrap();
    let (stored, mut found) = (document.to_stored(), Vec::new());
    assert_eq!(serde_json::from_value::<Document>(stored.clone()).unwrap(), document);
    pointers(&stored, "", &mut found);
    assert!(found.len() > 80);
    for pointer in found {
        let (mut less, (table, name)) = (stored.clone(), pointer.rsplit_once('/').unwrap());
        less.pointer_mut(table).unwrap().as_object_mut().unwrap().remove(name).unwrap();
        assert!(!serde_json::from_value::<Document>(less).is_ok_and(|less| less == document), "{pointer}");
    }
    let (used, known) = (document.terms(), Document::known_terms());
    assert!(used.keys().all(|term| known.contains(term)));
    for term in [
        "config.always_step_up.approvals.role",
        "config.plugins.*.grants.*=cache",
        "config.clients.*.permissions.*=introspect",
    ] {
        assert!(used.contains_key(term), "{term}");
    }
}

async fn every_rewrite_keeps_the_fields_of_a_later_release(setup: Setup) {
    let portico = setup
        .with(json!({"clients": {"bank": {"third_party": true, "scopes": ["openid", "email"]}}}))
        .start()
        .await;
    let (services @ Services { store, master, mail, .. }, web, browser) =
        (portico.services(), portico.web(), portico.browser());
    mail.keep_letters();
    let tokens = web.sign_in(&browser, "member", &[]).await;
    let asking = portico.client("bank").authorize(&browser, &[]).await.enter(&portico.code("member")).await;
    asking.press("Allow").await.code();
    let waiting = web.ask_for(&portico.browser(), "otp").await;

    let tables = ["users", "sessions", "grants", "consents"];
    let mut marked = Vec::new();
    for (table, key, mut value) in rows::all(store).await.into_iter().filter(|row| tables.contains(&&*row.0))
    {
        value["later"] = json!({"field": [1]});
        value.pointer_mut("/steps/password").into_iter().for_each(|result| result["later"] = json!(2));
        rows::put(store, &table, &key, &value).await;
        marked.push((table, key, value));
    }
    let (id, sealed) = rows::of(store, "logins").await.remove(0);
    let mut login = rows::open(master, &["login", &id], &sealed);
    (login["later"], login["stack"][0]["later"]) = (json!(3), json!(4));
    rows::put(store, "logins", &id, &rows::seal(master, &["login", &id], &login)).await;
    let mut keys = rows::of(store, "signing_keys").await.remove(0).1;
    keys[0]["later"] = json!(5);
    rows::put(store, "signing_keys", "", &keys).await;
    change_state(services, |state| {
        (state["later"], state["installed"]["otp"]["later"]) = (json!(6), json!(7));
        state["installed"]["otp"]["versions"][0]["later"] = json!(8);
    })
    .await;

    web.refresh(&tokens).await.tokens();
    portico.client("portal").authorize(&browser, &[]).await.code();
    portico
        .client("bank")
        .authorize(&browser, &[("scope", "openid email")])
        .await
        .press("Allow")
        .await
        .code();
    waiting.submit(&[("username", "member"), ("password", "wrong")]).await.alert();
    portico.cli("user sign-out newcomer");
    portico.cli("user disable newcomer");
    portico
        .import(json!([{"username": "manager", "name": "Another"}, {"username": "member", "roles": ["x"]}]));
    portico.browser().get(&link_for(&portico, "manager").await).await.submit(&NEW_PASSWORD).await;
    portico.cli("key rotate");
    portico.admin().set("/login/page_seconds", json!(60)).await;
    portico.cli("plugin disable otp");

    let (now, mut rewritten) = (rows::all(store).await, std::collections::BTreeSet::new());
    for (table, key, before) in marked {
        let (.., after) = now.iter().find(|row| (&row.0, &row.1) == (&table, &key)).unwrap();
        for pointer in ["/later", "/steps/password/later"] {
            assert_eq!(after.pointer(pointer), before.pointer(pointer), "{table}");
        }
        rewritten.extend((*after != before).then_some(table));
    }
    assert_eq!(rewritten.len(), tables.len());
    let after = rows::open(
        master,
        &["login", &id],
        &now.iter().find(|row| row.0 == "logins" && row.1 == id).unwrap().2,
    );
    assert!(after["turn"] != login["turn"] && after["later"] == 3 && after["stack"][0]["later"] == 4);
    let after = &rows::of(store, "signing_keys").await[0].1[0];
    assert!(after["signs_until"].is_u64() && after["later"] == 5);
    let (state, otp) = (state(services).await, "/installed/otp");
    let kept = [
        "/later".into(),
        format!("{otp}/later"),
        format!("{otp}/versions/0/later"),
        format!("{otp}/disabled"),
    ];
    assert_eq!(json!(kept.map(|pointer: String| state.pointer(&pointer).cloned())), json!([6, 7, 8, true]));
}

#[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
struct Earlier {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    number: Option<u8>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    list: Vec<Earlier>,
}

fn earlier() -> impl Strategy<Value = Earlier> {
    let leaf = || proptest::option::of(0..3u8).prop_map(|number| Earlier { number, list: Vec::new() });
    (leaf(), proptest::collection::vec(leaf(), 0..3)).prop_map(|(own, list)| Earlier { list, ..own })
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn unknown_fields_never_undo_a_change_or_move_to_another_entry(old in earlier(), new in earlier()) {
        let mut whole = json!(old);
        whole["later"] = json!(1);
        for entry in whole.get_mut("list").and_then(Value::as_array_mut).into_iter().flatten() {
            entry["later"] = json!(entry.get("number"));
        }
        let written = Unknown::read::<Earlier>(whole.to_string().as_bytes()).unwrap().1.write(&new).unwrap();
        prop_assert_eq!(&serde_json::from_slice::<Earlier>(&written).unwrap(), &new);
        let written: Value = serde_json::from_slice(&written).unwrap();
        prop_assert_eq!(&written["later"], 1);
        for entry in written["list"].as_array().into_iter().flatten() {
            prop_assert!(entry.get("later").is_none_or(|later| *later == entry["number"]));
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn a_setting_that_a_running_node_lacks_is_refused_until_that_node_is_gone() {
    let mut node = Setup::new().on_postgres().start().await;
    let lacking = ["config.clients.*.require_dpop", "config.clients.*.access_token_format=opaque"];
    list_node_without(&node, &lacking).await;
    let set = async |node: &Portico, name: &str, value: Value| {
        node.admin()
            .send(
                "PATCH /config",
                &json!([{"op": "add", "path": format!("/clients/web/{name}"), "value": value}]),
            )
            .await
    };
    for (name, value) in [("require_dpop", json!(true)), ("access_token_format", json!("opaque"))] {
        let refusal = set(&node, name, value).await;
        assert_eq!(refusal.status, 422);
        assert_has(
            refusal.description(),
            &format!("clients.web.{name}: the node older.example runs release"),
        );
    }
    assert_eq!(set(&node, "require_dpop", json!(false)).await.status, 200);
    assert_eq!(set(&node, "id_token_seconds", json!(60)).await.status, 200);

    node.edit(json!({"clients": {"bank": {"require_dpop": true}}}));
    assert_has(node.refused("apply", 1), "upgrade or stop that node first");
    assert_has(node.setup.twin().refusal().await, "clients.bank.require_dpop: the node older.example");
    assert_eq!(rows::of(&node.services().store, "nodes").await.len(), 2, "a refused start is not listed");
    node.clock.advance(40);
    node.cli("apply");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn a_component_that_a_running_node_could_not_load_waits_or_is_refused() {
    let first = Setup::new().on_postgres().start().await;
    list_node_without(&first, &["config.plugins.*.grants.*=webauthn"]).await;
    change_state(first.services(), |state| _ = state["installed"].as_object_mut().unwrap().remove("passkey"))
        .await;
    let newer = first.another_node().await;
    let has_passkey = async || newer.admin().call("GET /plugins/passkey").await.status == 200;
    newer.handle().keep_house().await;
    assert!(newer.is_ready().await && !has_passkey().await);

    let passkey = portico::plugins::bundled::all().iter().find(|it| it.name == "passkey").unwrap();
    let grants = passkey.description.as_ref().unwrap().capabilities.join(",");
    let refusal = newer.admin().push(&format!("own?grant={grants}"), passkey.component.into()).await;
    assert_has(refusal.description(), "plugins.own: the node older.example");

    newer.clock.advance(40);
    eventually(async || {
        newer.handle().keep_house().await;
        has_passkey().await
    })
    .await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn a_node_is_listed_until_it_stops() {
    let first = Setup::new().on_postgres().start().await;
    let (second, count) =
        (first.another_node().await, async || rows::of(&first.services().store, "nodes").await.len());
    assert_eq!(count().await, 2);
    drop(second);
    assert_eq!(count().await, 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn a_node_that_meets_an_unknown_setting_says_so_and_is_not_ready_until_it_is_gone() {
    let first = Setup::new().on_postgres().start().await;
    let older = first.setup.twin().spawn_bare("").await;
    change_state(first.services(), |state| state["document"]["clients"]["web"]["later"] = json!(true)).await;
    eventually(async || !older.is_ready().await).await;
    let complaint = "a setting that this one does not know, at clients.web.later";
    assert_has(older.log(), complaint);
    assert_has(first.setup.twin().refusal().await, complaint);
    change_state(first.services(), |state| {
        _ = state["document"]["clients"]["web"].as_object_mut().unwrap().remove("later")
    })
    .await;
    eventually(async || older.is_ready().await).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn a_node_that_cannot_run_a_bundled_plugin_of_a_later_contract_is_not_ready() {
    let node = Setup::new().on_postgres().start().await;
    let install_later = async |name: &str| {
        let mut component =
            portico::plugins::bundled::all().iter().find(|it| it.name == name).unwrap().component.to_vec();
        let old = b"portico:plugin/host@1.1";
        let places = Vec::from_iter((0..component.len()).filter(|at| component[*at..].starts_with(old)));
        places.into_iter().for_each(|at| component[at + old.len() - 1] = b'9');
        let digest = Digest::of(&component);
        node.services().store.backend().put_blob(digest, component.into(), node.clock.now()).await.unwrap();
        change_state(node.services(), |state| {
            state["installed"][name]["versions"][0]["digest"] = json!(digest)
        })
        .await;
        eventually(async || node.admin().get(&format!("/plugins/{name}")).await["state"] == "broken").await;
    };
    install_later("passkey").await;
    assert!(node.is_ready().await, "nothing uses that one");
    install_later("password").await;
    let answer = http().get(node.url("/readyz")).send().await.unwrap();
    assert_eq!(answer.status(), 503);
    assert_has(answer.text().await.unwrap(), "the plugin password needs a later release");

    // A node that starts, or makes a change, brings back the version that it can run.
    let restarted = node.another_node().await;
    restarted.web().sign_in(&restarted.browser(), "member", &[]).await;
    eventually(async || node.is_ready().await).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn a_script_is_refused_while_a_node_runs_that_has_no_engine() {
    let node = Setup::new().on_postgres().start().await;
    let push = async || node.admin().push("rule?file=rule.js", "export function ropc() {}".into()).await;
    list_node_without(&node, &["scripts=1"]).await;
    assert_has(push().await.description(), "upgrade or stop that node first");
    node.clock.advance(41);
    assert_eq!(push().await.status, 200);
}

//! Finding users by an address or an attribute.

use crate::support::*;

on_both_stores!(an_address_leads_to_its_one_user_in_any_case, users_who_are_older_than_an_index_are_found);

async fn an_address_leads_to_its_one_user_in_any_case(setup: Setup) {
    let portico = setup.agent(json!({})).start().await;
    portico.import(json!([
        {"username": "kim", "email": "Kim.Ä@Example.com"},
        {"username": "claimant", "email": "member@example.com", "email_verified": false},
        {"username": "twin", "email": "MANAGER@example.com", "disabled": true},
        {"username": "off", "email": "off@example.com", "disabled": true},
    ]));
    for (address, found) in [
        (" kim.ä@example.COM", json!(["kim"])),
        ("\u{212a}im.ä@example.com", json!([])),
        ("member@example.com", json!(["member"])),
        ("manager@example.com", json!([])),
        ("off@example.com", json!([])),
        ("", json!([])),
    ] {
        assert_eq!(portico.ask("by-email", address).await, found, "{address}");
    }
    assert_eq!(portico.ask("find/email", "Member@example.com").await, json!(["claimant", "member"]));
    assert_eq!(portico.ask("is-taken/email", "off@example.com").await, true);

    portico.cli("user set kim --email moved@example.com");
    portico.admin().call("DELETE /users/twin").await;
    assert_eq!(portico.ask("is-taken/email", "kim.ä@example.com").await, false);
    assert_eq!(portico.ask("by-email", "moved@example.com").await, json!(["kim"]));
    assert_eq!(portico.ask("by-email", "manager@example.com").await, json!(["manager"]));
    assert_eq!(rows::of(&portico.services().store, "user_index").await.len(), 5);
}

async fn users_who_are_older_than_an_index_are_found(setup: Setup) {
    let mut portico = setup.agent(json!({})).start().await;
    let user = |number| json!({"username": format!("u{number}"), "attributes": {"badge": [number, format!("b{number}")]}});
    portico.import(Value::from_iter((0..1100).map(user)));
    assert_eq!(portico.order("find/badge", json!("7")).await.status, 500);
    assert_has(portico.last_log("agent").await, "indexed");

    for badge in ["first", "second"] {
        portico.import(json!([{"username": "member", "attributes": {"badge": badge}}]));
        portico.apply(json!({"users": {"indexed": ["badge"]}}));
        for (value, found) in [(badge, json!(["member"])), ("1099", json!(["u1099"])), ("B7", json!([]))] {
            assert_eq!(portico.ask("find/badge", value).await, found);
        }
        portico.apply(json!({"users": null}));
        portico.handle().keep_house().await;
        assert_eq!(rows::of(&portico.services().store, "user_index").await.len(), 2);
    }

    // As in data that a release without the index has stored.
    let store = &portico.services().store;
    for (table, key, value) in
        rows::all(store).await.into_iter().filter(|row| row.0.starts_with("user_index"))
    {
        rows::put_until(store, &table, &key, &value, Some(1)).await;
    }
    assert_eq!(portico.ask("by-email", "member@example.com").await, json!(["member"]));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
#[ignore = "needs PostgreSQL"]
async fn what_a_node_without_the_index_has_stored_is_entered_once_it_is_gone() {
    let portico = Setup::new().on_postgres().agent(json!({})).start().await;
    crate::mixed_versions::list_node_without(&portico, &["config.users.indexed"]).await;
    portico.handle().keep_house().await;
    let store = &portico.services().store;
    let (id, mut user) = rows::of(store, "users").await.remove(0);
    user["attributes"]["email"] = "moved@example.com".into();
    rows::put(store, "users", &id, &user).await;
    portico.clock.advance(41);
    portico.handle().keep_house().await;
    assert_eq!(portico.ask("by-email", "moved@example.com").await, json!([user["username"]]));
}

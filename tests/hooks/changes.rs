//! `profiles`, `provision`, and the hook before a change.

use crate::password_reset::{NEW_PASSWORD, link_for};
use crate::support::*;

on_both_stores!(edits_that_race_are_all_kept);

#[tokio::test]
async fn a_plugin_writes_only_what_is_listed_and_a_new_address_is_unverified() {
    let writes = ["theme", "attributes.email", "roles.member", "tenants.west"];
    let portico = Setup::new().agent(json!({"writes": writes})).start().await;
    portico.import(json!([{"username": "member", "email_verified": true}]));
    for (order, value) in
        [("attribute/member/theme", "dark"), ("role/member/member", ""), ("tenant/member/west", "")]
    {
        portico.ask(order, value).await;
    }
    portico.ask("attribute/member/email", "Member@example.com").await;
    assert_eq!(portico.user("member").await["attributes"]["email_verified"], true, "it is the same address");
    portico.ask("attribute/member/email", "other@example.com").await;
    let user = portico.user("member").await;
    assert_eq!(
        json!([
            user["attributes"]["theme"],
            user["attributes"]["email_verified"],
            user["roles"],
            user["tenants"]["west"]
        ]),
        json!(["dark", false, ["member"], []])
    );
    for (order, field) in [
        ("attribute/member/email_verified", "attributes.email_verified"),
        ("attribute/member/other", "attributes.other"),
        ("role/member/admin", "roles.admin"),
        ("tenant/member/north", "tenants.north"),
    ] {
        assert_eq!(portico.order(order, json!(true)).await.error(), "server_error");
        assert_has(portico.last_log("agent").await, &format!("`{field}`, which its `writes` do not list"));
    }
    for unfit in [json!("no address"), json!(["a@example.com"])] {
        assert_eq!(portico.order("attribute/member/email", unfit).await.status, 500);
    }
    assert_eq!(portico.user("member").await, user);
}

async fn edits_that_race_are_all_kept(setup: Setup) {
    let setup = setup.agent(json!({"writes": ["roles"]}));
    let portico = setup.with(json!({"users": {"before_change": ["agent"]}})).start().await;
    at_once(6, async |number| portico.ask(&format!("role/member/r{number}"), "").await).await;
    assert_eq!(portico.user("member").await["roles"].as_array().unwrap().len(), 6);
}

#[tokio::test]
async fn the_hook_sees_every_way_in_but_the_operators_and_a_refusal_leaves_nothing() {
    let setup = Setup::new().agent(json!({"writes": ["roles.member", "nickname"]}));
    let portico = setup.with(json!({"users": {"before_change": ["agent"]}})).start().await;
    portico.services().mail.keep_letters();
    portico.ask("create/ann", Value::Null).await;
    assert_eq!(portico.user("ann").await["roles"], json!(["member"]));
    let events = portico.audited("").await;
    for (order, value, words) in [
        ("create/unwanted", Value::Null, "Not that one."),
        ("create/ben", json!("a breached password"), "That password is known."),
        ("attribute/ann/nickname", json!("rude"), "Not that one."),
    ] {
        assert_eq!(portico.order(order, value).await.body, words);
    }
    assert_eq!((portico.ask("created", "").await, portico.audited("").await), (json!(["ann"]), events));

    let breached = [("password", "a breached password"), ("repeated", "a breached password")];
    let form = portico.browser().get(&link_for(&portico, "member").await).await.submit(&breached).await;
    assert_eq!(form.alert(), "That password is known.");
    assert_eq!(form.submit(&NEW_PASSWORD).await.title(), "Your password is changed");
    let account = portico.browser().get(&portico.url("/account")).await.sign_in("newcomer").await;
    let form = account.click("#change-password").await.submit(&breached).await;
    assert_eq!(form.alert(), "That password is known.");
    portico.client("portal").password_grant("newcomer", &[]).await.tokens();

    portico.add_user("unwanted").await;
    assert_eq!(portico.user("unwanted").await["roles"], json!([]));
    portico.cli("plugin disable agent");
    form.submit(&NEW_PASSWORD).await;
    portico.client("portal").password_grant("newcomer", &[]).await.tokens();
}

#[tokio::test]
async fn hooks_run_in_order_and_each_amends_within_its_own_writes() {
    let first = "export function beforeUserChange(change) { change.amend({ attributes: { source: change.source } }); }";
    let second = "export function beforeUserChange(change) {
        if (change.after.username === 'loop') profiles.update(users.byUsername('member'), { addGroups: ['x'] });
        change.amend({ addGroups: [change.after.attributes.source] });
    }";
    let setup = Setup::new().agent(json!({})).scripted("first", first, json!({"writes": ["source"]}));
    let setup =
        setup.scripted("second", second, json!({"writes": ["groups"], "grants": ["profiles", "users"]}));
    let portico = setup.with(json!({"users": {"before_change": ["first", "second"]}})).start().await;
    portico.ask("create/ann", Value::Null).await;
    assert_eq!(portico.user("ann").await["groups"], json!(["plugin:agent"]));
    assert_eq!(portico.order("create/loop", Value::Null).await.status, 500);
    assert_has(portico.last_log("second").await, "has `amend` for that");
}

#[tokio::test]
async fn a_plugin_shuts_out_only_its_own_users_and_cannot_undo_the_operator() {
    let portico = Setup::new().agent(json!({})).start().await;
    let portal = portico.client("portal");
    portico.ask("create/ann", password_of("ann")).await;
    for order in ["sign-out", "disable"] {
        let (own, other) = (
            portal.password_grant("ann", &[]).await.tokens(),
            portal.password_grant("member", &[]).await.tokens(),
        );
        assert_eq!(portico.ask(&format!("{order}/ann"), "").await, true);
        assert_eq!(portico.ask(&format!("{order}/member"), "").await, false);
        assert!(!portal.is_active(&own).await && portal.is_active(&other).await);
    }
    assert_eq!(portal.password_grant("ann", &[]).await.error(), "invalid_grant");
    assert_eq!(portico.ask("enable/ann", "").await, true);
    portal.password_grant("ann", &[]).await.tokens();

    portico.ask("disable/ann", "").await;
    portico.admin().send("PATCH /users/ann", &json!({"disabled": true})).await;
    assert_eq!(portico.ask("enable/ann", "").await, false);
}

#[tokio::test]
async fn an_amendment_brings_back_no_role_that_is_taken_away_meanwhile() {
    let admin = std::sync::Arc::new(std::sync::OnceLock::<Admin>::new());
    let shared = admin.clone();
    let mock = Mock::start(move |_, _| {
        let admin = shared.get().unwrap().clone();
        async move {
            admin.send("PATCH /users/newcomer", &json!({"roles": []})).await;
            axum::response::IntoResponse::into_response("")
        }
    });
    let mock = mock.await;
    let source = "export async function beforeUserChange(change) {
        await fetch(config.url, { timeoutMs: 4000 });
        change.amend({ roles: [...change.after.roles, 'member'] });
    }";
    let settings = json!({"writes": ["roles.member"], "grants": ["http"], "http_origins": [mock.origin], "config": {"url": mock.origin}});
    let portico = Setup::new()
        .scripted("p", source, settings)
        .with(json!({"users": {"before_change": ["p"]}}))
        .start()
        .await;
    admin.get_or_init(|| portico.admin());
    portico.import(json!([{"username": "newcomer", "roles": ["admin"]}]));
    let account = portico.browser().get(&portico.url("/account")).await.sign_in("newcomer").await;
    account.click("#change-password").await.submit(&NEW_PASSWORD).await;
    assert_eq!(portico.user("newcomer").await["roles"], json!(["member"]));
}

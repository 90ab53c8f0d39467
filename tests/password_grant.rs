//! The password grant, with and without ropc plugins.

use crate::support::*;

async fn with_plugins(scripts: &[Value]) -> Portico {
    let names: Vec<_> = (0..scripts.len()).map(|index| format!("p{index}")).collect();
    let setup = names
        .iter()
        .zip(scripts)
        .fold(Setup::new(), |setup, (name, script)| setup.puppet(name, json!({"ropc": script})));
    setup.with(json!({"clients": {"portal": {"ropc": names}}})).start().await
}

#[tokio::test]
async fn it_is_off_unless_the_client_lists_it() {
    let portico = Portico::start().await;
    assert_eq!(portico.web().password_grant("member", &[]).await.error(), "unauthorized_client");
}

#[tokio::test]
async fn the_host_checks_the_password_unless_a_plugin_names_the_user() {
    for scripts in [vec![], vec![json!([])]] {
        let portico = with_plugins(&scripts).await;
        let portal = portico.client("portal");
        let tokens = portal.password_grant("member", &[]).await.tokens();
        let id = tokens.id();
        assert_eq!((&id["acr"], &id["amr"], id.get("sid")), (&json!("password"), &json!(["pwd"]), None));
        portal.refresh(&tokens).await.tokens();
        let (wrong, unknown) = (
            portal.try_password("member", "wrong", &[]).await,
            portal.try_password("nobody", "wrong", &[]).await,
        );
        assert_eq!((wrong.error(), &wrong.body), ("invalid_grant", &unknown.body));
    }
}

#[tokio::test]
async fn a_plugin_can_check_the_password_its_own_way() {
    let portico = with_plugins(&[json!([
        ["password_is", "legacy"],
        ["identify", "$username"],
        ["amr", "$parameter.method"]
    ])])
    .await;
    let portal = portico.client("portal");
    assert_eq!(
        portal.try_password("member", "legacy", &[("method", "pin")]).await.tokens().id()["amr"],
        json!(["pwd", "pin"])
    );
    assert_eq!(portal.password_grant("member", &[]).await.description(), "The puppet says no.");
}

#[tokio::test]
async fn every_plugin_must_agree() {
    let member = json!([["identify", "member"]]);
    for (second, status) in
        [(member.clone(), 200), (json!([["reject"]]), 400), (json!([["identify", "manager"]]), 400)]
    {
        let portico = with_plugins(&[member.clone(), second]).await;
        assert_eq!(portico.client("portal").password_grant("member", &[]).await.status, status);
    }
}

#[tokio::test]
async fn the_throttle_applies_whoever_checks_and_counts_each_try_once() {
    let own_check = json!([["password_is", "member-password-for-tests"], ["identify", "member"]]);
    for portico in [with_plugins(&[]).await, with_plugins(&[own_check]).await, Portico::start().await] {
        let portal = portico.client("portal");
        for _ in 0..5 {
            assert!(!portal.try_password("Member", "wrong", &[]).await.description().contains("Too many"));
        }
        assert_has(portal.password_grant("member", &[]).await.description(), "Too many attempts");
        assert_has(
            portico.web().authorize(&portico.browser(), &[]).await.sign_in("member").await.alert(),
            "Too many attempts",
        );
        portico.clock.advance(30);
        portal.password_grant("member", &[]).await.tokens();
    }
}

#[tokio::test]
async fn the_clients_minimum_acr_holds() {
    for ropc in [json!([]), json!(["backchannel"])] {
        let portico = Portico::with(
            json!({"clients": {"portal": {"ropc": ropc, "minimum_acr": "otp", "allowed_acrs": null}}}),
        )
        .await;
        let answer = portico.client("portal").password_grant("member", &[("acr_values", "otp")]).await;
        assert_eq!((answer.error(), answer.header("bc-authn-token")), ("invalid_grant", None));
    }
}

#[tokio::test]
async fn a_wrong_code_beside_a_right_password_is_counted() {
    let script = json!([
        ["verify", "member", password_of("member")],
        ["code_is", "1234", "$parameter.pin"],
        ["identify", "member"]
    ]);
    let portico = with_plugins(&[script]).await;
    let portal = portico.client("portal");
    for _ in 0..5 {
        assert_eq!(
            portal.password_grant("member", &[("pin", "0000")]).await.description(),
            "The puppet says no."
        );
    }
    assert_has(portal.password_grant("member", &[("pin", "1234")]).await.description(), "Too many");
}

#[tokio::test]
async fn the_clients_allowed_acrs_hold() {
    for (acr, status) in [("otp", 400), ("backchannel-authentication", 200)] {
        let portico = Portico::with(json!({"clients": {"portal": {"allowed_acrs": [acr]}}})).await;
        assert_eq!(portico.client("portal").password_grant("member", &[]).await.status, status);
    }
}

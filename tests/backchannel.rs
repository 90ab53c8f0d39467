//! The `backchannel` plugin: from a password grant to a browser's session.

use crate::support::*;

pub async fn one_time_token(portal: &Client, username: &str, more: &[(&str, &str)]) -> (String, Tokens) {
    let answer = portal.password_grant(username, more).await;
    (answer.header("Bc-Authn-Token").unwrap().into(), answer.tokens())
}

pub async fn present(client: &Client, browser: &Browser, token: &str) -> Page {
    let parameters = [
        ("acr_values", "backchannel-authentication"),
        ("bcAuthnToken", token),
        ("prompt", ""),
        ("ui_locales", ""),
    ];
    client.authorize(browser, &parameters).await
}

#[tokio::test]
async fn a_janssen_client_works_at_its_usual_paths() {
    let setup = Setup::new();
    let issuer = format!("http://127.0.0.1:{}/jans-auth/restv1", setup.port());
    let claims = json!({"config": {"from_login": {"id_token": {"one": "backchannel.custom1", "two": "backchannel.custom2", "three": "backchannel.custom3"}}}});
    let bound = json!({"update_token": ["claims"]});
    let change = json!({"server": {"issuer": issuer}, "plugins": {"claims": claims}, "clients": {"portal": bound, "web": bound}});
    let portico = setup.with(change).start().await;
    let (portal, web, browser) = (portico.client("portal"), portico.web(), portico.browser());

    let (token, direct) =
        one_time_token(&portal, "member", &[("custom1", "a"), ("custom2", "b"), ("custom3", "c")]).await;
    portico.clock.advance(5);
    let page = present(&portal, &browser, &token).await;
    assert!(page.url.starts_with(&format!("{issuer}/authorize?")), "no page came between");
    assert_eq!(page.returned("bcAuthnToken"), None);
    let redirected = portal.finish(&page).await.id();
    assert_eq!(
        (&redirected["acr"], &redirected["amr"]),
        (&json!("backchannel-authentication"), &json!(["pwd"]))
    );

    let elsewhere = web.finish(&web.authorize(&browser, &[("prompt", "none")]).await).await.id();
    assert_eq!(elsewhere["acr"], "password");
    for id in [direct.id(), redirected, elsewhere] {
        assert_eq!(
            (&id["sid"], &id["sub"], &id["auth_time"]),
            (&direct.id()["sid"], &direct.id()["sub"], &direct.id()["auth_time"])
        );
        assert_eq!((&id["one"], &id["two"], id.get("three")), (&json!("a"), &json!("b"), None));
    }
}

#[tokio::test]
async fn the_session_is_worth_a_password_and_no_more() {
    let portico = Portico::start().await;
    let (portal, browser) = (portico.client("portal"), portico.browser());
    present(&portal, &browser, &one_time_token(&portal, "manager", &[]).await.0).await.code();
    assert_eq!(portico.client("bank").authorize(&browser, &[]).await.fields(), ["otp"]);
    assert_eq!(portico.web().ask_for(&browser, "adaptive").await.fields(), ["otp"]);
}

#[tokio::test]
async fn a_wrong_password_gets_no_token() {
    let portico = Portico::start().await;
    let answer = portico.client("portal").try_password("member", "wrong", &[]).await;
    assert_eq!((answer.error(), answer.header("bc-authn-token")), ("invalid_grant", None));
}

#[tokio::test]
async fn a_token_works_once_for_its_client_and_for_five_minutes() {
    let portico = Portico::with(json!({"clients": {"web": {"allowed_acrs": null}}})).await;
    let (portal, browser) = (portico.client("portal"), portico.browser());
    let (token, _) = one_time_token(&portal, "member", &[]).await;
    let (late, _) = one_time_token(&portal, "member", &[]).await;
    assert_eq!(present(&portico.web(), &browser, &token).await.error(), "login_required");
    for wrong in ["", &altered(&token), &"x".repeat(5000)] {
        assert_eq!(present(&portal, &browser, wrong).await.error(), "login_required");
    }
    portico.clock.advance(299);
    present(&portal, &browser, &token).await.code();
    for browser in [browser, portico.browser()] {
        assert_eq!(present(&portal, &browser, &token).await.error(), "login_required");
    }
    portico.clock.advance(1);
    assert_eq!(present(&portal, &portico.browser(), &late).await.error(), "login_required");
}

#[tokio::test]
async fn a_token_bound_to_an_address_works_from_there_only() {
    let portico = Setup::new().behind_proxy().start().await;
    let portal = portico.client("portal");
    let from = async |portico: &Portico, bound: &str, forwarded: &str| {
        let (token, _) = one_time_token(&portico.client("portal"), "member", &[("browser_ip", bound)]).await;
        present(&portico.client("portal"), &portico.browser().at(forwarded), &token)
            .await
            .returned("code")
            .is_some()
    };
    assert!(
        from(&portico, "192.0.2.1", "192.0.2.1").await
            && from(&portico, "::ffff:192.0.2.1", "192.0.2.1").await
    );
    assert!(!from(&portico, "192.0.2.1", "192.0.2.1, 192.0.2.2").await);
    assert!(
        !from(&Portico::start().await, "192.0.2.1", "192.0.2.1").await,
        "nobody said to trust this proxy"
    );
    assert_has(
        portal.password_grant("member", &[("browser_ip", "unknown")]).await.description(),
        "browser_ip",
    );
}

#[tokio::test]
async fn a_token_for_another_user_takes_the_browser_over_and_mixes_nothing() {
    let portico = Portico::start().await;
    let (portal, web, browser) = (portico.client("portal"), portico.web(), portico.browser());
    web.ask_for(&browser, "otp").await.sign_in("member").await.enter(&portico.code("member")).await.code();
    let (token, manager) = one_time_token(&portal, "manager", &[]).await;
    assert_eq!(
        portal.finish(&present(&portal, &browser, &token).await).await.id()["sub"],
        manager.id()["sub"]
    );
    assert_has(web.ask_for(&browser, "otp").await.text("form"), "code for manager");
}

#[tokio::test]
async fn a_session_that_ended_or_whose_user_is_disabled_is_not_handed_over() {
    let portico = Portico::start().await;
    let portal = portico.client("portal");
    let (ended, tokens) = one_time_token(&portal, "member", &[]).await;
    portal.log_out(&portico.browser(), &[("id_token_hint", tokens.text("id_token"))]).await;
    let (disabled, _) = one_time_token(&portal, "manager", &[]).await;
    portico.import(json!([{"username": "manager", "disabled": true}]));
    for token in [ended, disabled] {
        assert_eq!(present(&portal, &portico.browser(), &token).await.error(), "login_required");
    }
}

#[tokio::test]
async fn no_plugin_can_adopt_a_browsers_session_or_another_clients() {
    let portico = Setup::new()
        .puppet("p", json!({"begin": [["adopt", "$parameter.ui_locales"], ["amr", "pwd"]]}))
        .start()
        .await;
    let held = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    let (_, portals) = one_time_token(&portico.client("portal"), "member", &[]).await;
    for tokens in [held, portals] {
        let id = tokens.id();
        let page = portico
            .web()
            .authorize(
                &portico.browser(),
                &[("acr_values", "p"), ("ui_locales", id["sid"].as_str().unwrap())],
            )
            .await;
        assert_eq!(page.text(".subtitle"), "Not adopted.");
    }
}

#[tokio::test]
async fn an_alternative_acr_takes_over_when_there_is_no_token() {
    let portico =
        Portico::with(json!({"plugins": {"backchannel": {"config": {"alternative_acr": "password"}}}})).await;
    let portal = portico.client("portal");
    let page = present(&portal, &portico.browser(), "spent").await.sign_in("member").await;
    assert_eq!(portal.finish(&page).await.id()["acr"], "password");
}

#[tokio::test]
async fn max_age_counts_from_the_password() {
    let portico = Portico::start().await;
    let portal = portico.client("portal");
    for (delay, max_age, passes) in [(2, "0", true), (60, "60", true), (60, "59", false)] {
        let (token, _) = one_time_token(&portal, "member", &[]).await;
        portico.clock.advance(delay);
        let request =
            [("acr_values", "backchannel-authentication"), ("bcAuthnToken", &token), ("max_age", max_age)];
        assert_eq!(
            portal.authorize(&portico.browser(), &request).await.returned("code").is_some(),
            passes,
            "{max_age}"
        );
    }
}

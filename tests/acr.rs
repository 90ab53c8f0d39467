//! Choosing a login, and what single sign-on may skip.

use crate::support::*;

#[tokio::test]
async fn the_first_usable_acr_is_taken() {
    let portico = Portico::start().await;
    let web = portico.web();
    let tokens = web
        .sign_in(
            &portico.browser(),
            "member",
            &[("acr_values", "unknown backchannel-authentication password otp")],
        )
        .await;
    assert_eq!(tokens.id()["acr"], "password");
    for acrs in ["unknown", "backchannel-authentication"] {
        assert_eq!(web.ask_for(&portico.browser(), acrs).await.error(), "unmet_authentication_requirements");
    }
}

#[tokio::test]
async fn the_clients_default_comes_before_the_servers() {
    let portico = Portico::with(json!({"clients": {"web": {"default_acr": "tenant"}}})).await;
    assert_eq!(portico.web().sign_in(&portico.browser(), "manager", &[]).await.id()["acr"], "tenant");
}

#[tokio::test]
async fn a_minimum_holds_whatever_is_requested_and_over_single_sign_on() {
    let portico = Portico::start().await;
    let (bank, browser) = (portico.client("bank"), portico.browser());
    assert_eq!(bank.authorize(&portico.browser(), &[]).await.sign_in("member").await.fields(), ["otp"]);
    portico.web().sign_in(&browser, "member", &[]).await;
    for weaker in ["password", "unknown", "adaptive", "tenant", "backchannel-authentication"] {
        assert_eq!(
            bank.ask_for(&browser, weaker).await.error(),
            "unmet_authentication_requirements",
            "{weaker}"
        );
    }
    assert_eq!(bank.authorize(&browser, &[("prompt", "none")]).await.error(), "interaction_required");
    let page = bank.ask_for(&browser, "password otp").await.enter(&portico.code("member")).await;
    assert_eq!(bank.finish(&page).await.id()["acr"], "otp");
}

#[tokio::test]
async fn an_essential_acr_is_met_or_the_login_fails() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let essential =
        |acr: Value| json!({"id_token": {"acr": {"essential": true, "values": [acr]}}}).to_string();
    web.sign_in(&browser, "member", &[]).await;
    for impossible in [json!("gold"), json!(20)] {
        let page =
            web.authorize(&browser, &[("claims", &essential(impossible)), ("acr_values", "password")]).await;
        assert_eq!(page.error(), "unmet_authentication_requirements");
    }
    let page =
        web.authorize(&browser, &[("claims", &essential(json!("otp"))), ("acr_values", "password")]).await;
    assert_eq!(page.fields(), ["otp"]);
    assert_eq!(page.press("Cancel").await.error(), "access_denied");
}

#[tokio::test]
async fn single_sign_on_shows_no_page_and_keeps_auth_time() {
    let portico = Portico::start().await;
    let (portal, browser) = (portico.client("portal"), portico.browser());
    assert_eq!(portal.authorize(&browser, &[("prompt", "none")]).await.error(), "login_required");
    let first = portico.web().sign_in(&browser, "member", &[]).await.id();
    portico.clock.advance(100);
    let second = portal.finish(&portal.authorize(&browser, &[("prompt", "none")]).await).await.id();
    for claim in ["sub", "sid", "auth_time", "amr"] {
        assert_eq!(first[claim], second[claim], "{claim}");
    }
    portico.clock.advance(12 * 3600);
    assert_eq!(portal.authorize(&browser, &[]).await.fields(), ["username", "password"]);
}

#[tokio::test]
async fn prompt_login_and_an_exceeded_max_age_run_everything_again() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    web.ask_for(&browser, "otp").await.sign_in("member").await.enter(&portico.code("member")).await.code();
    portico.clock.advance(60);
    web.authorize(&browser, &[("acr_values", "otp"), ("max_age", "60")]).await.code();
    for again in [("max_age", "59"), ("max_age", "0"), ("prompt", "login"), ("prompt", "select_account")] {
        portico.clock.advance(60);
        let page = web.authorize(&browser, &[("acr_values", "otp"), again]).await.sign_in("member").await;
        let tokens = web.finish(&page.enter(&portico.code("member")).await).await;
        assert_eq!(tokens.id()["auth_time"], portico.clock.now());
    }
}

#[tokio::test]
async fn a_fresh_code_does_not_make_an_old_password_meet_max_age() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    web.sign_in(&browser, "member", &[]).await;
    portico.clock.advance(1000);
    web.ask_for(&browser, "otp").await.enter(&portico.code("member")).await.code();
    for acr in ["password", "adaptive"] {
        let page = web.authorize(&browser, &[("acr_values", acr), ("max_age", "100")]).await;
        assert_eq!(page.fields(), ["username", "password"], "{acr}");
    }
}

#[tokio::test]
async fn an_acr_can_limit_how_long_its_steps_are_reused() {
    let portico = Portico::with(json!({"acr": {"password": {"reuse_seconds": 60}}})).await;
    let (web, browser) = (portico.web(), portico.browser());
    web.sign_in(&browser, "member", &[]).await;
    portico.clock.advance(59);
    web.authorize(&browser, &[]).await.code();
    portico.clock.advance(1);
    assert_eq!(web.authorize(&browser, &[]).await.fields(), ["username", "password"]);
}

#[tokio::test]
async fn another_user_in_the_same_browser_inherits_nothing() {
    let portico = Portico::with(json!({"acr": {"password": {"reuse_seconds": 60}}})).await;
    let (web, browser) = (portico.web(), portico.browser());
    let page =
        web.ask_for(&browser, "otp").await.sign_in("member").await.enter(&portico.code("member")).await;
    let (member, members_cookies) = (web.finish(&page).await, browser.copy());
    portico.clock.advance(60);
    let page = web.ask_for(&browser, "otp").await.sign_in("manager").await;
    let manager = web.finish(&page.enter(&portico.code("manager")).await).await;
    assert_ne!(member.id()["sid"], manager.id()["sid"]);
    assert_eq!(web.authorize(&members_cookies, &[("prompt", "none")]).await.error(), "login_required");
}

#[tokio::test]
async fn a_request_for_one_user_is_never_answered_for_another() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let manager = web.sign_in(&portico.browser(), "manager", &[]).await;
    web.sign_in(&browser, "member", &[]).await;
    let by_claim = json!({"id_token": {"sub": {"value": manager.id()["sub"]}}}).to_string();
    for hint in [("id_token_hint", manager.text("id_token")), ("claims", &by_claim)] {
        assert_eq!(web.authorize(&browser, &[hint, ("prompt", "none")]).await.error(), "login_required");
        assert_eq!(web.authorize(&browser, &[hint]).await.sign_in("member").await.error(), "login_required");
    }
    let other_client =
        portico.client("portal").authorize(&browser, &[("id_token_hint", manager.text("id_token"))]).await;
    assert_eq!(other_client.error(), "invalid_request");
}

#[tokio::test]
async fn a_user_disabled_on_the_way_gets_nothing() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let tokens = web.sign_in(&browser, "member", &[("scope", "openid offline_access")]).await;
    let code = web.authorize(&browser, &[]).await.code();
    let code_page = web.ask_for(&browser, "otp").await;
    let password = [("username", "member"), ("password", &*password_of("member"))];
    let password_page = web.authorize(&portico.browser(), &[]).await;
    password_page.submit_only(&password).await;

    portico.import(json!([{"username": "member", "disabled": true}]));
    assert_eq!(code_page.enter(&portico.code("member")).await.error_behind_link(), "access_denied");
    assert_eq!(password_page.reload().await.error_behind_link(), "access_denied");
    assert_eq!(web.redeem(&code, &[]).await.error(), "invalid_grant");
    assert_eq!(web.refresh(&tokens).await.error(), "invalid_grant");
    assert!(!web.is_active(&tokens).await);
    assert_has(web.authorize(&browser, &[]).await.sign_in("member").await.alert(), "is wrong");
}

#[tokio::test]
async fn what_counts_as_done_lasts_no_longer_than_what_was_done_and_costs_nothing() {
    for (script, acr) in [
        (json!([["reuse_for", 0]]), json!({})),
        (json!([["reuse_for", 60]]), json!({})),
        (json!([]), json!({"reuse_seconds": 60})),
    ] {
        let begin: Vec<_> = [json!(["identify", "member"]), json!(["amr", "hwk"])]
            .into_iter()
            .chain(script.as_array().unwrap().clone())
            .collect();
        let setup = Setup::new()
            .puppet("key", json!({"begin": begin}))
            .with(json!({"acr": {"key": {"satisfies": ["otp"]}}}));
        let portico = setup.with(json!({"acr": {"key": acr}})).start().await;
        let (web, browser) = (portico.web(), portico.browser());
        web.sign_in(&browser, "member", &[]).await;
        web.ask_for(&browser, "key").await.code();
        portico.clock.advance(60);
        assert_eq!(web.ask_for(&browser, "otp").await.fields(), ["otp"], "{script}");
    }
}

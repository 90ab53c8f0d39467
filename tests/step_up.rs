//! Stepping up from a password to a one-time code.

use crate::support::*;

async fn step_up(portico: &Portico, browser: &Browser, hint: (&str, &str)) -> Page {
    portico
        .web()
        .authorize(browser, &[("acr_values", "otp"), ("prompt", "login"), ("scope", "openid otp"), hint])
        .await
}

#[tokio::test]
async fn a_code_earns_the_scope_until_the_elevation_ends() {
    let portico = Portico::start().await;
    let (web, api, browser) = (portico.web(), portico.client("api"), portico.browser());
    let first = web.sign_in(&browser, "member", &[("acr_values", "password")]).await;
    assert_eq!((&first.id()["acr"], &first.id()["amr"]), (&json!("password"), &json!(["pwd"])));
    assert!(!first.has_scope("otp"));

    portico.clock.advance(120);
    let page = step_up(&portico, &browser, ("login_hint", &first.hint())).await;
    let elevated = web.finish(&page.enter(&portico.code("member")).await).await;
    let seen = api.introspect(elevated.text("access_token")).await;
    assert_eq!(
        (&seen["scope"], &seen["acr"], &seen["amr"]),
        (&json!("openid otp"), &json!("otp"), &json!(["pwd", "otp"]))
    );
    assert_eq!(seen["auth_time"], portico.clock.now());
    assert_eq!((&seen["sub"], &seen["sid"]), (&first.id()["sub"], &first.id()["sid"]));

    portico.clock.advance(590);
    let late = web.refresh(&elevated).await.tokens();
    assert!(late.has_scope("otp"));
    assert_eq!(late.0["expires_in"], 10, "the scope must not outlive the elevation");

    portico.clock.advance(10);
    let echoed = [
        ("grant_type", "refresh_token"),
        ("refresh_token", late.text("refresh_token")),
        ("scope", "openid otp"),
    ];
    let after = web.token(&echoed).await.tokens();
    assert!(!after.has_scope("otp"));
    assert_eq!(after.id()["acr"], "otp");
}

#[tokio::test]
async fn an_id_token_serves_as_the_hint_even_when_expired() {
    let portico = Portico::start().await;
    let browser = portico.browser();
    let first = portico.web().sign_in(&browser, "member", &[]).await;
    portico.clock.advance(3600);
    let page = step_up(&portico, &browser, ("id_token_hint", first.text("id_token"))).await;
    assert!(portico.web().finish(&page.enter(&portico.code("member")).await).await.has_scope("otp"));
}

#[tokio::test]
async fn asking_for_the_scope_does_not_grant_it() {
    let listed = json!(["openid", "otp"]);
    for web in [json!({}), json!({"scopes": listed}), json!({"scopes": listed, "update_token": []})] {
        let portico = Portico::with(json!({"clients": {"web": web}})).await;
        let tokens = portico.web().sign_in(&portico.browser(), "member", &[("scope", "openid otp")]).await;
        assert!(!tokens.has_scope("otp"));
        assert!(!portico.web().refresh(&tokens).await.tokens().has_scope("otp"));
    }
}

#[tokio::test]
async fn a_bad_sealed_hint_identifies_nobody() {
    let change = json!({"plugins": {"otp": {"config": {"hint_seconds": 60}}}, "clients": {"portal": {"update_token": ["otp"]}}});
    let portico = Portico::with(change).await;
    let (web, browser) = (portico.web(), portico.browser());
    let own = web.sign_in(&browser, "member", &[]).await.hint();
    let portal = portico.client("portal");
    let other_client = portal.finish(&portal.authorize(&browser, &[]).await).await.hint();
    let other_user = web.sign_in(&portico.browser(), "manager", &[]).await.hint();
    let other_session = web.sign_in(&portico.browser(), "member", &[]).await.hint();
    assert_eq!(step_up(&portico, &browser, ("login_hint", &own)).await.fields(), ["otp"]);

    for hint in [altered(&own), other_client, other_user, other_session] {
        let page = step_up(&portico, &browser, ("login_hint", &hint)).await;
        assert_eq!(page.fields(), ["username", "password"]);
        assert!(page.attributes("#field-username", "value").is_empty());
    }
    portico.clock.advance(60);
    assert_eq!(step_up(&portico, &browser, ("login_hint", &own)).await.fields(), ["username", "password"]);
}

#[tokio::test]
async fn a_hint_never_replaces_a_factor() {
    let portico = Portico::start().await;
    let browser = portico.browser();
    let first = portico.web().sign_in(&browser, "member", &[]).await;
    for hint in [("login_hint", &*first.hint()), ("id_token_hint", first.text("id_token"))] {
        assert_eq!(step_up(&portico, &portico.browser(), hint).await.fields(), ["username", "password"]);
        let again = portico.web().authorize(&browser, &[("prompt", "login"), hint]).await;
        assert_eq!(again.fields(), ["username", "password"]);
    }
    assert_eq!(
        step_up(&portico, &browser, ("login_hint", "member")).await.fields(),
        ["username", "password"]
    );
}

#[tokio::test]
async fn stepping_up_renews_the_cookie_and_keeps_the_earlier_login() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let first = web.sign_in(&browser, "member", &[]).await;
    let thief = browser.copy();
    portico.clock.advance(60);
    web.ask_for(&browser, "otp").await.enter(&portico.code("member")).await.code();

    assert_eq!(web.authorize(&thief, &[("prompt", "none")]).await.error(), "login_required");
    let refreshed = web.refresh(&first).await.tokens();
    for claim in ["acr", "amr", "auth_time", "sid"] {
        assert_eq!(refreshed.id()[claim], first.id()[claim], "{claim}");
    }
    assert!(!refreshed.has_scope("otp"));
    let weaker = web.finish(&web.ask_for(&browser, "password").await).await;
    assert_eq!((&weaker.id()["amr"], weaker.has_scope("otp")), (&json!(["pwd"]), false));
}

#[tokio::test]
async fn a_code_is_reused_only_while_it_is_fresh() {
    let portico = Portico::start().await;
    let (bank, browser) = (portico.client("bank"), portico.browser());
    bank.authorize(&browser, &[]).await.sign_in("member").await.enter(&portico.code("member")).await.code();
    portico.clock.advance(599);
    assert!(portico.web().finish(&portico.web().ask_for(&browser, "otp").await).await.has_scope("otp"));
    portico.clock.advance(1);
    assert_eq!(bank.authorize(&browser, &[]).await.fields(), ["otp"]);
}

#[tokio::test]
async fn a_logout_during_the_step_up_leaves_nothing_to_build_on() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let first = web.sign_in(&browser, "member", &[]).await;
    let page = web.ask_for(&browser, "otp").await;
    web.log_out(&browser, &[("id_token_hint", first.text("id_token"))]).await;
    let page = page.enter(&portico.code("member")).await;
    assert_eq!(page.start_again().await.fields(), ["username", "password"]);
}

#[tokio::test]
async fn no_later_hook_lets_the_scope_outlive_the_elevation() {
    let claims = json!({"config": {"access_token_seconds": 3600}});
    let portico = Portico::with(
        json!({"plugins": {"claims": claims}, "clients": {"web": {"update_token": ["otp", "claims"]}}}),
    )
    .await;
    let page = portico.web().ask_for(&portico.browser(), "otp").await.sign_in("member").await;
    assert_eq!(portico.web().finish(&page.enter(&portico.code("member")).await).await.0["expires_in"], 600);
}

#[tokio::test]
async fn a_browser_that_lost_the_last_answer_keeps_its_session() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    web.sign_in(&browser, "member", &[]).await;
    let page = web.ask_for(&browser, "otp").await;
    Page { browser: browser.copy(), ..page.clone() }.enter(&portico.code("member")).await.code();
    assert!(Page { browser: portico.browser(), ..page.clone() }.reload().await.browser.cookies().is_empty());
    assert!(web.finish(&page.reload().await.start_again().await).await.has_scope("otp"));
}

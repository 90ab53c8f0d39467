//! Refresh tokens: rotation, reuse and lifetime.

use crate::support::*;

on_both_stores!(
    parallel_refreshes_and_a_retry_leave_one_successor,
    reuse_after_the_grace_period_revokes_the_family,
);

async fn parallel_refreshes_and_a_retry_leave_one_successor(setup: Setup) {
    let portico = setup.start().await;
    let web = portico.web();
    let first = web.sign_in(&portico.browser(), "member", &[]).await;
    let mut answers = at_once(20, async |_| web.refresh(&first).await.tokens()).await;
    portico.clock.advance(10);
    answers.push(web.refresh(&first).await.tokens());
    assert!(answers.iter().all(|tokens| tokens.text("refresh_token") == answers[0].text("refresh_token")));
    assert_ne!(answers[0].text("refresh_token"), first.text("refresh_token"));
    web.refresh(&answers[0]).await.tokens();
}

async fn reuse_after_the_grace_period_revokes_the_family(setup: Setup) {
    let portico = setup.start().await;
    let web = portico.web();
    let first = web.sign_in(&portico.browser(), "member", &[]).await;
    let second = web.refresh(&first).await.tokens();
    portico.clock.advance(9);
    web.refresh(&first).await.tokens();
    portico.clock.advance(2);
    assert_eq!(web.refresh(&first).await.error(), "invalid_grant");
    assert_eq!(web.refresh(&second).await.error(), "invalid_grant");
    assert!(!web.is_active(&second).await);
}

#[tokio::test]
async fn reuse_after_the_successor_was_used_revokes_at_once() {
    let portico = Portico::start().await;
    let web = portico.web();
    let first = web.sign_in(&portico.browser(), "member", &[]).await;
    let third = web.refresh(&web.refresh(&first).await.tokens()).await.tokens();
    assert_eq!(web.refresh(&first).await.error(), "invalid_grant");
    assert_eq!(web.refresh(&third).await.error(), "invalid_grant");
}

#[tokio::test]
async fn a_forged_or_foreign_use_revokes_nothing() {
    let portico = Portico::start().await;
    let web = portico.web();
    let tokens = web.sign_in(&portico.browser(), "member", &[]).await;
    let forged = Tokens(json!({"refresh_token": altered(tokens.text("refresh_token"))}));
    assert_eq!(web.refresh(&forged).await.error(), "invalid_grant");
    assert_eq!(portico.client("portal").refresh(&tokens).await.error(), "invalid_grant");
    web.refresh(&tokens).await.tokens();
}

#[tokio::test]
async fn a_refresh_can_narrow_the_scope_for_one_token_and_never_widen_it() {
    let portico = Portico::start().await;
    let web = portico.web();
    let with_scope = async |tokens: &Tokens, scope| {
        web.token(&[
            ("grant_type", "refresh_token"),
            ("refresh_token", tokens.text("refresh_token")),
            ("scope", scope),
        ])
        .await
    };
    let first = web.sign_in(&portico.browser(), "member", &[("scope", "openid email")]).await;
    assert_eq!(with_scope(&first, "openid profile").await.error(), "invalid_scope");
    let narrow = with_scope(&first, "openid").await.tokens();
    assert_eq!(web.userinfo(narrow.text("access_token")).await.body.get("email"), None);
    assert_eq!(web.refresh(&narrow).await.tokens().text("scope"), "openid email");
}

#[tokio::test]
async fn only_offline_access_outlives_the_session() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let online = web.sign_in(&browser, "member", &[]).await;
    let offline = web.finish(&web.authorize(&browser, &[("scope", "openid offline_access")]).await).await;
    portico.clock.advance(29 * 86_400);
    assert_eq!(web.refresh(&online).await.error(), "invalid_grant");
    let later = web.refresh(&offline).await.tokens();
    assert_eq!(later.id()["auth_time"], offline.id()["auth_time"]);
    portico.clock.advance(30 * 86_400);
    assert_eq!(web.refresh(&later).await.error(), "invalid_grant");
}

#[tokio::test]
async fn a_refresh_keeps_the_hook_claims_whatever_the_session_did_since() {
    let script = json!({
        "begin": [["identify", "member"], ["amr", "x"], ["reuse_for", 0], ["grant_attribute", "own", "$parameter.ui_locales"], ["session_attribute", "shared", "$parameter.ui_locales"]],
        "update": [["note", "$attribute.own"], ["note", "$attribute.shared"], ["note", "$session.shared"]],
    });
    let portico = Setup::new()
        .puppet("p", script)
        .with(json!({"clients": {"web": {"update_token": ["p"]}}}))
        .start()
        .await;
    let (web, browser) = (portico.web(), portico.browser());
    let first =
        web.finish(&web.authorize(&browser, &[("acr_values", "p"), ("ui_locales", "first")]).await).await;
    portico.clock.advance(60);
    web.authorize(&browser, &[("acr_values", "p"), ("ui_locales", "second")]).await.code();
    let refreshed = web.refresh(&first).await.tokens().access();
    assert_eq!(refreshed["notes"], json!(["first", "first", "second"]));
    assert_eq!(refreshed["auth_time"], first.access()["auth_time"]);
}

#[tokio::test]
async fn a_client_without_the_grant_type_gets_no_refresh_token() {
    let portico = Portico::with(json!({"clients": {"web": {"grant_types": ["authorization_code"]}}})).await;
    let tokens =
        portico.web().sign_in(&portico.browser(), "member", &[("scope", "openid offline_access")]).await;
    assert_eq!(tokens.0.get("refresh_token"), None);
}

#[tokio::test]
async fn a_refresh_gets_no_scope_that_it_did_not_name_but_those_of_hooks() {
    let portico = Portico::start().await;
    let web = portico.web();
    let page = web.authorize(&portico.browser(), &[("acr_values", "otp"), ("scope", "openid email")]).await;
    let mut tokens = web.finish(&page.sign_in("member").await.enter(&portico.code("member")).await).await;
    let naming = async |tokens: &Tokens, scope| {
        web.token(&[
            ("grant_type", "refresh_token"),
            ("refresh_token", tokens.text("refresh_token")),
            ("scope", scope),
        ])
        .await
    };
    assert_eq!(naming(&tokens, "nonsense").await.error(), "invalid_scope");
    for (wait, named, given) in
        [(60, "otp", "otp"), (0, "email nonsense", "email otp"), (600, "otp", ""), (0, "", "openid email")]
    {
        portico.clock.advance(wait);
        tokens = naming(&tokens, named).await.tokens();
        assert_eq!(tokens.text("scope"), given);
    }
}

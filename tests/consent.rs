//! Consent for third-party clients.

use crate::support::*;

async fn start() -> Portico {
    Portico::with(json!({"clients": {"web": {"third_party": true, "name": "<b>Notes</b>"}}})).await
}

#[tokio::test]
async fn consent_is_asked_once_and_again_for_more() {
    let portico = start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let page = web.authorize(&browser, &[("scope", "openid email")]).await.sign_in("member").await;
    assert_eq!(page.title(), "Allow <b>Notes</b>?");
    assert_eq!(page.texts(".allowed li"), ["See your email address", "Know who you are"]);
    assert_eq!(
        browser.post(&page.action(), &[("_confirm", "yes"), ("_turn", "forged")]).await.title(),
        page.title()
    );
    web.finish(&page.press("Allow").await).await;

    web.sign_in(&portico.browser(), "member", &[("scope", "openid")]).await;
    for more in [("scope", "openid profile"), ("claims", r#"{"userinfo": {"name": null}}"#)] {
        assert_eq!(web.authorize(&browser, &[more, ("prompt", "none")]).await.error(), "consent_required");
        assert_has(web.authorize(&browser, &[more]).await.text(".allowed"), "name and profile");
    }
    assert_eq!(
        web.authorize(&browser, &[("prompt", "consent")]).await.press("Decline").await.error(),
        "access_denied"
    );
    assert_eq!(web.authorize(&portico.browser(), &[]).await.sign_in("manager").await.title(), page.title());
    portico.client("portal").authorize(&browser, &[("prompt", "consent")]).await.code();
}

#[tokio::test]
async fn revoking_ends_the_tokens_and_a_new_consent_revives_none() {
    let portico = start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let scope = [("scope", "openid offline_access")];
    let first =
        web.finish(&web.authorize(&browser, &scope).await.sign_in("member").await.press("Allow").await).await;
    assert!(
        browser
            .get(&portico.url("/account"))
            .await
            .press("Revoke access")
            .await
            .texts("#consents")
            .is_empty()
    );
    let second = web.finish(&web.authorize(&browser, &scope).await.press("Allow").await).await;
    assert_eq!(web.refresh(&first).await.error(), "invalid_grant");
    assert!(!web.is_active(&first).await && web.is_active(&second).await);

    assert_eq!(portico.json("user consents member")[0]["scopes"], json!(["offline_access", "openid"]));
    portico.cli("user revoke-consent member web");
    assert!(!web.is_active(&second).await);
    portico.refused("user revoke-consent member web", 4);
}

#[tokio::test]
async fn a_yes_sent_with_the_password_is_no_consent() {
    let portico = start().await;
    let page = portico.web().authorize(&portico.browser(), &[]).await;
    let page = page
        .submit(&[("username", "member"), ("password", &password_of("member")), ("_confirm", "yes")])
        .await;
    assert_has(page.title(), "Allow");
}

#[tokio::test]
async fn a_question_that_was_left_open_does_not_undo_a_logout() {
    let portico = start().await;
    let (portal, browser) = (portico.client("portal"), portico.browser());
    let question = portico.web().authorize(&browser, &[]).await.sign_in("member").await;
    let tokens = portal.sign_in(&browser, "member", &[]).await;
    portal.log_out(&browser, &[("id_token_hint", tokens.text("id_token"))]).await;
    assert_eq!(question.press("Allow").await.status, 403);
    assert_eq!(portal.authorize(&browser, &[("prompt", "none")]).await.error(), "login_required");
}

#[tokio::test]
async fn a_third_party_gets_no_redirect_for_a_bad_request_and_ends_no_session_by_itself() {
    let portico = start().await;
    let web = portico.web();
    assert_eq!(
        web.authorize(&portico.browser(), &[("response_type", "x")]).await.error_behind_link(),
        "unsupported_response_type"
    );
    let tokens = web
        .finish(&web.authorize(&portico.browser(), &[]).await.sign_in("member").await.press("Allow").await)
        .await;
    web.log_out(&portico.browser(), &[("id_token_hint", tokens.text("id_token"))]).await;
    assert!(web.is_active(&tokens).await);
}

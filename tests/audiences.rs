//! Resource indicators, and opaque access tokens.

use crate::support::*;

const FILES: (&str, &str) = ("resource", "https://files.example");
const MAIL: (&str, &str) = ("resource", "https://mail.example/v1");
const OTHER: (&str, &str) = ("resource", "urn:example:other");

#[tokio::test]
async fn a_token_request_narrows_the_granted_resources_and_cannot_widen_them() {
    let resources = json!({"resources": [FILES.1, MAIL.1, OTHER.1]});
    let portico = Portico::with(json!({"clients": {"web": resources, "service": resources}})).await;
    let (web, browser) = (portico.web(), portico.browser());
    assert_eq!(
        web.authorize(&browser, &[("resource", "https://unknown.example")]).await.error(),
        "invalid_target"
    );
    let code = browser
        .get(&format!("{}&resource={}", web.authorization_url(&[FILES]), MAIL.1))
        .await
        .sign_in("member")
        .await
        .code();
    assert_eq!(web.redeem(&code, &[OTHER]).await.error(), "invalid_target");
    let tokens = web.redeem(&code, &[MAIL]).await.tokens();
    assert_eq!((&tokens.access()["aud"], &tokens.id()["aud"]), (&json!(MAIL.1), &json!("web")));
    assert_eq!(web.refresh(&tokens).await.tokens().access()["aud"], json!([FILES.1, MAIL.1]));

    assert_eq!(portico.client("service").credentials(&[OTHER]).await.tokens().access()["aud"], OTHER.1);
    assert_eq!(portico.client("portal").password_grant("member", &[FILES]).await.error(), "invalid_target");
}

#[tokio::test]
async fn a_third_party_gets_no_resource_that_its_user_was_not_asked_about() {
    let portico =
        Portico::with(json!({"clients": {"web": {"resources": [FILES.1], "third_party": true}}})).await;
    let (web, browser) = (portico.web(), portico.browser());
    let code = web.authorize(&browser, &[]).await.sign_in("member").await.press("Allow").await.code();
    assert_eq!(web.redeem(&code, &[FILES]).await.error(), "invalid_target");
    assert_has(web.authorize(&browser, &[FILES]).await.text(".allowed"), FILES.1);
}

#[tokio::test]
async fn an_opaque_token_works_wherever_a_jwt_does() {
    let opaque = json!({"access_token_format": "opaque"});
    let portico =
        Portico::with(json!({"clients": {"web": opaque, "service": opaque, "portal": opaque}})).await;
    let (web, api) = (portico.web(), portico.client("api"));
    let tokens = web.refresh(&web.sign_in(&portico.browser(), "member", &[]).await).await.tokens();
    let token = tokens.text("access_token");
    assert!(!token.contains('.'));
    assert_eq!(web.userinfo(token).await.body["sub"], tokens.id()["sub"]);
    crate::access::Api::holding(&portico, &tokens).elevated().await;
    assert!(api.is_active(&portico.client("portal").password_grant("member", &[]).await.tokens()).await);
    web.post("/revoke", &[("token", token)]).await;
    assert!(!api.is_active(&tokens).await);

    let own = portico.client("service").credentials(&[]).await.tokens();
    assert_eq!(api.introspect(own.text("access_token")).await["plan"], "standard");
    portico.clock.advance(600);
    assert!(!api.is_active(&own).await);
}

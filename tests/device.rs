//! The device grant.

use crate::support::*;

const GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

async fn start() -> Portico {
    let tv = json!({"name": "TV", "grant_types": ["device_code", "refresh_token"], "scopes": ["openid", "email"], "update_token": ["otp"]});
    Setup::new()
        .behind_proxy()
        .with(json!({"clients": {"tv": tv, "web": {"grant_types": [GRANT, "authorization_code"]}}}))
        .start()
        .await
}

pub async fn begin(tv: &Client, more: &[(&str, &str)]) -> Value {
    tv.post("/device_authorization", &[&[("scope", "openid email")], more].concat()).await.body
}

pub async fn poll(client: &Client, device: &Value) -> Answer {
    client.token(&[("grant_type", GRANT), ("device_code", device["device_code"].as_str().unwrap())]).await
}

pub async fn open(browser: &Browser, device: &Value) -> Page {
    browser.get(device["verification_uri_complete"].as_str().unwrap()).await
}

#[tokio::test]
async fn a_device_waits_until_its_user_has_passed_the_acr_and_allowed_it() {
    let portico = start().await;
    let tv = portico.client("tv");
    let device = begin(&tv, &[("acr_values", "otp")]).await;
    assert_eq!(
        [poll(&tv, &device).await.error(), poll(&tv, &device).await.error()],
        ["authorization_pending", "slow_down"]
    );

    let code = device["user_code"].as_str().unwrap();
    let page = portico.browser().get(device["verification_uri"].as_str().unwrap()).await;
    let page = page.submit(&[("user_code", &code.to_lowercase().replace('-', " "))]).await;
    let page = page.sign_in("member").await.enter(&portico.code("member")).await;
    assert_eq!((page.title().as_str(), page.text(".codes").as_str()), ("Allow TV?", code));
    portico.clock.advance(5);
    assert_eq!(poll(&tv, &device).await.error(), "authorization_pending");
    assert_eq!(page.press("Allow").await.title(), "Your device is connected");

    assert_eq!(poll(&portico.web(), &device).await.error(), "invalid_grant");
    let tokens = poll(&tv, &device).await.tokens();
    assert!(tokens.has_scope("otp") && tokens.id()["acr"] == "otp");
    tv.refresh(&tokens).await.tokens();
    assert_eq!(poll(&tv, &device).await.error(), "invalid_grant");
    assert_has(open(&portico.browser(), &device).await.alert(), "wrong or too old");
}

#[tokio::test]
async fn a_signed_in_user_is_still_asked_and_can_decline() {
    let portico = start().await;
    let (tv, browser) = (portico.client("tv"), portico.browser());
    portico.web().sign_in(&browser, "member", &[]).await;
    let (declined, late) = (begin(&tv, &[]).await, begin(&tv, &[]).await);
    open(&browser, &declined).await.press("Decline").await;
    assert_eq!(poll(&tv, &declined).await.error(), "access_denied");

    let page = open(&browser, &late).await;
    portico.clock.advance(600);
    assert_eq!(page.press("Allow").await.status, 404);
    assert_eq!(poll(&tv, &late).await.error(), "expired_token");
}

#[tokio::test]
async fn a_device_code_is_no_authorization_code_nor_the_reverse() {
    let portico = start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let code = web.authorize(&browser, &[]).await.sign_in("member").await.code();
    assert_eq!(poll(&web, &json!({"device_code": code})).await.error(), "invalid_grant");
    let device = begin(&web, &[]).await;
    open(&browser, &device).await.press("Allow").await;
    assert_eq!(web.redeem(device["device_code"].as_str().unwrap(), &[]).await.error(), "invalid_grant");
    assert_eq!(begin(&portico.client("portal"), &[]).await["error"], "unauthorized_client");
    assert_eq!(begin(&web, &[("acr_values", "unknown")]).await["error"], "unmet_authentication_requirements");
}

#[tokio::test]
async fn guessing_codes_is_held_back_by_address() {
    let portico = start().await;
    let (device, guesser) = (begin(&portico.client("tv"), &[]).await, portico.browser().at("192.0.2.1"));
    let guesses =
        at_once(30, async |_| guesser.get(&portico.url("/device?user_code=BBBB-BBBB")).await.status).await;
    assert_eq!(guesses.iter().filter(|status| **status == 200).count(), 20);
    assert_eq!(open(&guesser, &device).await.status, 429);
    assert_eq!(open(&portico.browser().at("192.0.2.2"), &device).await.title(), "Sign in");
}

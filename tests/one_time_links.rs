//! Only a person's own action spends what works once.

use crate::support::*;

on_both_stores!(a_pushed_request_can_be_opened_until_one_login_has_its_code);

const PRELOADS: [(&str, &str); 4] = [
    ("sec-purpose", "prefetch;prerender"),
    ("purpose", "prefetch"),
    ("x-purpose", "preview"),
    ("x-moz", "prefetch"),
];

/// What link checkers and browsers do ahead of the person, with their cookies.
async fn look_ahead(browser: &Browser, url: &str) {
    assert_eq!(browser.head(url).await, 200);
    for (name, value) in PRELOADS {
        assert_eq!(browser.clone().with_header(name, value).get(url).await.status, 425, "{name}");
    }
}

async fn pushed(portico: &Portico) -> String {
    let answer = portico.web().post("/par", &portico.web().parameters(&[])).await;
    portico.web().authorization_url(&[("request_uri", answer.body["request_uri"].as_str().unwrap())])
}

async fn a_pushed_request_can_be_opened_until_one_login_has_its_code(setup: Setup) {
    let portico = setup.start().await;
    let url = pushed(&portico).await;
    let pages = at_once(4, async |_| portico.browser().get(&url).await).await;
    portico.clock.advance(600);
    let ends = at_once(4, |tab| pages[tab].sign_in("member")).await;
    let mut errors = Vec::from_iter(ends.iter().map(|page| page.returned("error").unwrap_or_default()));
    errors.sort();
    assert_eq!(errors, ["", "invalid_request_uri", "invalid_request_uri", "invalid_request_uri"]);
}

#[tokio::test]
async fn a_preload_spends_no_pushed_request_under_single_sign_on() {
    let (portico, browser) = signed_in().await;
    let url = pushed(&portico).await;
    look_ahead(&browser, &url).await;
    browser.get(&url).await.code();
    assert_eq!(browser.get(&url).await.error(), "invalid_request_uri");
}

async fn signed_in() -> (Portico, Browser) {
    let portico = Portico::start().await;
    let browser = portico.browser();
    portico.web().sign_in(&browser, "member", &[]).await;
    (portico, browser)
}

#[tokio::test]
async fn a_preload_ends_no_login_and_no_session_and_spends_no_plugins_token() {
    let (portico, browser) = signed_in().await;
    let (web, portal) = (portico.web(), portico.client("portal"));
    let page = web.ask_for(&browser, "otp").await;
    page.submit_only(&[("otp", &portico.code("member"))]).await;
    look_ahead(&browser, &page.url).await;
    let tokens = web.finish(&page.reload().await).await;

    look_ahead(&browser, &portico.url(&format!("/end_session?id_token_hint={}", tokens.text("id_token"))))
        .await;
    assert!(web.is_active(&tokens).await);

    let granted = portal.password_grant("manager", &[]).await;
    let token = ("bcAuthnToken", granted.header("bc-authn-token").unwrap());
    let (url, other) =
        (portal.authorization_url(&[("acr_values", "backchannel-authentication"), token]), portico.browser());
    look_ahead(&other, &url).await;
    other.get(&url).await.code();
}

//! Back-channel logout, and the plugins' part in sessions that end without a browser.

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use axum::response::IntoResponse;
use http::StatusCode;

use crate::support::*;

/// A client that answers with the given status, and with 0 never.
pub async fn listener(status: u16) -> (Mock, Arc<AtomicU16>) {
    let status = Arc::new(AtomicU16::new(status));
    let shared = status.clone();
    let mock = Mock::start(move |_, _| {
        let status = StatusCode::from_u16(shared.load(Ordering::SeqCst));
        async move { if let Ok(status) = status { status.into_response() } else { std::future::pending().await } }
    });
    (mock.await, status)
}

pub fn told_at(mock: &Mock) -> Value {
    json!({"backchannel_logout_uri": format!("{}/logout", mock.origin)})
}

pub async fn notices(mock: &Mock, count: usize) -> Vec<String> {
    eventually(async || mock.paths().len() >= count).await;
    mock.fields("logout_token")
}

#[tokio::test]
async fn each_client_of_the_session_is_told_although_one_never_answers() {
    let ((good, _), (silent, _)) = (listener(200).await, listener(0).await);
    let portico = Portico::with(
        json!({"clients": {"web": told_at(&good), "portal": told_at(&silent), "bank": told_at(&good)}}),
    )
    .await;
    let (web, browser) = (portico.web(), portico.browser());
    let tokens = web.sign_in(&browser, "member", &[]).await;
    portico.client("portal").authorize(&browser, &[]).await.code();
    assert_eq!(
        web.log_out(&browser, &[("id_token_hint", tokens.text("id_token"))]).await.title(),
        "You are signed out"
    );

    assert_eq!(claims_of(&notices(&silent, 1).await[0])["aud"], "portal");
    let [token] = notices(&good, 1).await.try_into().unwrap();
    let claims = claims_of(&token);
    assert_eq!(
        (&claims["sid"], &claims["sub"], &claims["aud"]),
        (&tokens.id()["sid"], &tokens.id()["sub"], &json!("web"))
    );
    assert_eq!(claims["events"], json!({"http://schemas.openid.net/event/backchannel-logout": {}}));
    assert_eq!((&header_of(&token)["typ"], claims.get("nonce")), (&json!("logout+jwt"), None));
    assert_eq!(web.log_out(&browser, &[("id_token_hint", &token)]).await.status, 400, "it is no ID token");
}

#[tokio::test]
async fn a_failed_delivery_is_tried_again_and_a_refused_one_is_not() {
    let (mock, status) = listener(503).await;
    let portico = Portico::with(json!({"clients": {"web": told_at(&mock)}})).await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    portico.web().log_out(&portico.browser(), &[("id_token_hint", tokens.text("id_token"))]).await;
    notices(&mock, 1).await;
    status.store(400, Ordering::SeqCst);
    portico.clock.advance(600);
    assert_eq!(claims_of(&notices(&mock, 2).await[1])["iat"], portico.clock.now());
    eventually(async || portico.audited("logout.").await == ["logout.undelivered"]).await;
}

#[tokio::test]
async fn a_notice_survives_a_crash() {
    let (mock, status) = listener(0).await;
    let mut portico = Setup::new().with(json!({"clients": {"web": told_at(&mock)}})).spawn().await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    portico.web().log_out(&portico.browser(), &[("id_token_hint", tokens.text("id_token"))]).await;
    portico.kill();
    let before = mock.paths().len();
    status.store(200, Ordering::SeqCst);
    portico.restart(json!({})).await;
    assert_eq!(claims_of(&notices(&mock, before + 1).await[before])["sid"], tokens.id()["sid"]);
}

#[tokio::test]
async fn every_way_in_which_an_operator_ends_a_session_reaches_clients_and_plugins() {
    let (mock, _) = listener(200).await;
    let setup = Setup::new().puppet("p", json!({"log_out": [["cache.increment", "told", 1, 60]], "begin": [["cache.get", "told"], ["prompt", "Told"]]}));
    let portico = setup
        .with(json!({"acr": {"p": {"builds_on": "password"}}, "clients": {"web": told_at(&mock)}}))
        .start()
        .await;
    let begin = async |username| portico.web().ask_for(&portico.browser(), "p").await.sign_in(username).await;
    let commands = [
        ("member", "session end SID"),
        ("member", "user sign-out member"),
        ("member", "user disable member"),
        ("newcomer", "user remove newcomer"),
    ];
    for (index, (username, command)) in commands.into_iter().enumerate() {
        let session = portico.web().finish(&begin(username).await.submit(&[]).await).await.id()["sid"].take();
        portico.cli(&command.replace("SID", session.as_str().unwrap()));
        assert_eq!(claims_of(&notices(&mock, index + 1).await[index])["sid"], session, "{command}");
    }
    eventually(async || begin("manager").await.notes() == json!([4])).await;
}

#[tokio::test]
async fn a_client_that_knows_the_user_by_tenant_gets_only_the_session() {
    let (mock, _) = listener(200).await;
    let portico = Portico::with(json!({"clients": {"web": told_at(&mock)}, "plugins": {"tenant-picker": {"config": {"qualify_subject": true}}}})).await;
    portico.web().sign_in(&portico.browser(), "manager", &[("acr_values", "tenant")]).await;
    portico.cli("user sign-out manager");
    let claims = claims_of(&notices(&mock, 1).await[0]);
    assert!(claims["sid"].is_string() && claims.get("sub").is_none());
}

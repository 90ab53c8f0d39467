//! One test for each behaviour that the OpenID Foundation's Basic OP profile checks. They are written
//! from its descriptions; passing them is no certification.

use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};

use crate::support::*;

/// A server, and a browser in which a user with every standard claim has signed in once.
struct Op {
    portico: Portico,
    web: Client,
    browser: Browser,
    first: Tokens,
}

impl Op {
    async fn start() -> Self {
        let scopes = json!({"scopes": ["openid", "profile", "email", "address", "phone"], "grant_types": ["authorization_code", "refresh_token"]});
        let portico = Portico::with(json!({"clients": {"web": scopes}})).await;
        portico.import(
            json!([{"username": "member", "address": {"country": "DE"}, "phone_number": "+15550100"}]),
        );
        let (web, browser) = (portico.web(), portico.browser());
        let first = web.sign_in(&browser, "member", &[("nonce", "n")]).await;
        portico.clock.advance(2);
        Self { portico, web, browser, first }
    }

    async fn ask(&self, changes: &[(&str, &str)]) -> Page {
        self.web.authorize(&self.browser, changes).await
    }

    /// The ID token of a request that shows no page.
    async fn silently(&self, changes: &[(&str, &str)]) -> Value {
        self.web.finish(&self.ask(changes).await).await.id()
    }

    async fn userinfo(&self, changes: &[(&str, &str)]) -> Vec<String> {
        let tokens = self.web.finish(&self.ask(changes).await).await;
        self.web
            .userinfo(tokens.text("access_token"))
            .await
            .body
            .as_object()
            .unwrap()
            .keys()
            .cloned()
            .collect()
    }
}

#[tokio::test]
async fn the_id_token_is_signed_with_rs256_by_a_published_key_and_has_its_claims() {
    let Op { portico, first, .. } = &Op::start().await;
    let keys: JwkSet =
        serde_json::from_value(Answer::of(http().get(portico.url("/jwks"))).await.body).unwrap();
    let key = keys.find(header_of(first.text("id_token"))["kid"].as_str().unwrap()).unwrap();
    let mut validation = Validation::new(Algorithm::RS256);
    validation.set_audience(&["web"]);
    validation.set_issuer(&[portico.issuer()]);
    validation.set_required_spec_claims(&["iss", "sub", "aud", "exp"]);
    let claims: Value =
        jsonwebtoken::decode(first.text("id_token"), &DecodingKey::from_jwk(key).unwrap(), &validation)
            .unwrap()
            .claims;
    assert!(claims["nonce"] == "n" && claims["iat"].is_u64() && first.0["token_type"] == "Bearer");
}

#[tokio::test]
async fn a_request_without_response_type_is_refused() {
    assert_eq!(Op::start().await.ask(&[("response_type", "")]).await.error(), "invalid_request");
}

#[tokio::test]
async fn userinfo_takes_a_get_and_a_post_with_the_token_in_the_header_or_the_body() {
    let Op { portico, first, .. } = &Op::start().await;
    let (url, token) = (portico.url("/userinfo"), first.text("access_token"));
    for request in [
        http().get(&url).bearer_auth(token),
        http().post(&url).bearer_auth(token),
        http().post(&url).form(&[("access_token", token)]),
    ] {
        assert_eq!(Answer::of(request).await.body["sub"], first.id()["sub"]);
    }
}

#[tokio::test]
async fn the_code_flow_needs_no_nonce() {
    assert_eq!(Op::start().await.silently(&[]).await.get("nonce"), None);
}

#[tokio::test]
async fn each_scope_gives_its_claims_alone_together_and_in_any_order() {
    let op = Op::start().await;
    for (scope, claims) in [
        ("openid profile", "name preferred_username sub"),
        ("openid email", "email email_verified sub"),
        ("email openid", "email email_verified sub"),
        ("openid address", "address sub"),
        ("openid phone", "phone_number sub"),
        (
            "openid profile email address phone",
            "address email email_verified name phone_number preferred_username sub",
        ),
    ] {
        assert_eq!(op.userinfo(&[("scope", scope)]).await.join(" "), claims);
    }
}

#[tokio::test]
async fn display_locales_and_unknown_parameters_are_no_error() {
    let op = Op::start().await;
    for parameter in [
        ("display", "page"),
        ("display", "popup"),
        ("ui_locales", "se"),
        ("claims_locales", "se"),
        ("extra", "foobar"),
    ] {
        op.web.sign_in(&op.portico.browser(), "member", &[parameter]).await;
    }
}

#[tokio::test]
async fn prompt_login_and_a_small_max_age_ask_again_and_move_auth_time() {
    for parameter in [("prompt", "login"), ("max_age", "1")] {
        let op = Op::start().await;
        assert_eq!(
            op.web.sign_in(&op.browser, "member", &[parameter]).await.id()["auth_time"],
            op.portico.clock.now()
        );
    }
}

#[tokio::test]
async fn prompt_none_without_a_session_is_an_error() {
    let op = Op::start().await;
    let page = op.web.authorize(&op.portico.browser(), &[("prompt", "none")]).await;
    assert_eq!((page.error().as_str(), page.returned("state").unwrap().as_str()), ("login_required", "s"));
}

#[tokio::test]
async fn prompt_none_a_large_max_age_and_an_id_token_hint_keep_user_and_auth_time() {
    let op = Op::start().await;
    for changes in [
        &[("prompt", "none")][..],
        &[("max_age", "10000")],
        &[("prompt", "none"), ("id_token_hint", op.first.text("id_token"))],
    ] {
        let again = op.silently(changes).await;
        assert_eq!(
            [&again["sub"], &again["auth_time"]],
            [&op.first.id()["sub"], &op.first.id()["auth_time"]]
        );
    }
}

#[tokio::test]
async fn a_login_hint_fills_in_the_username() {
    let op = Op::start().await;
    assert_eq!(
        op.web
            .authorize(&op.portico.browser(), &[("login_hint", "member")])
            .await
            .attributes("[name=username]", "value"),
        ["member"]
    );
}

#[tokio::test]
async fn acr_values_from_discovery_give_one_of_them() {
    assert_eq!(Op::start().await.silently(&[("acr_values", "adaptive password")]).await["acr"], "adaptive");
}

#[tokio::test]
async fn a_code_used_again_at_once_or_after_thirty_seconds_fails_and_revokes_its_token() {
    let op = Op::start().await;
    for seconds in [0, 30] {
        let code = op.ask(&[]).await.code();
        let tokens = op.web.redeem(&code, &[]).await.tokens();
        op.portico.clock.advance(seconds);
        assert_eq!(op.web.redeem(&code, &[]).await.error(), "invalid_grant");
        assert_eq!(op.web.userinfo(tokens.text("access_token")).await.status, 401);
    }
}

#[tokio::test]
async fn an_unregistered_redirect_uri_gets_a_page_and_no_redirect() {
    let op = Op::start().await;
    let page = op.ask(&[("redirect_uri", &format!("{}/more", op.web.redirect_uri))]).await;
    assert_eq!((page.status, page.location()), (400, None));
}

#[tokio::test]
async fn the_request_can_be_posted_and_the_secret_too() {
    let op = Op::start().await;
    let code = op.browser.post(&op.portico.url("/authorize"), &op.web.parameters(&[])).await.code();
    let mut posting = op.web.clone();
    let secret = posting.secret.take().unwrap();
    posting.redeem(&code, &[("client_secret", &secret)]).await.tokens();
}

#[tokio::test]
async fn an_unsigned_request_object_is_refused_as_unsupported_and_redirects_nowhere_else() {
    let op = Op::start().await;
    let parts = [json!({"alg": "none"}), op.web.parameters(&[]).into_iter().collect()];
    let object =
        parts.map(|part| data_encoding::BASE64URL_NOPAD.encode(part.to_string().as_bytes()) + ".").concat();
    assert_eq!(op.ask(&[("request", &object)]).await.error(), "request_not_supported");
    assert_eq!(
        op.ask(&[("request_uri", "https://client.example/request")]).await.error(),
        "request_uri_not_supported"
    );
    assert_eq!(op.ask(&[("request", &object), ("redirect_uri", "https://other.example/")]).await.status, 400);
}

#[tokio::test]
async fn an_essential_claim_is_given() {
    assert_eq!(
        Op::start().await.userinfo(&[("claims", r#"{"userinfo": {"name": {"essential": true}}}"#)]).await,
        ["name", "sub"]
    );
}

#[tokio::test]
async fn a_refresh_keeps_the_id_tokens_claims_and_serves_no_other_client() {
    let op = Op::start().await;
    assert_eq!(op.portico.client("portal").refresh(&op.first).await.error(), "invalid_grant");
    let (before, after) = (op.first.id(), op.web.refresh(&op.first).await.tokens().id());
    ["iss", "sub", "aud", "auth_time"].iter().for_each(|claim| assert_eq!(before[claim], after[claim]));
    assert_ne!(before["iat"], after["iat"]);
}

#[tokio::test]
async fn valid_pkce_passes() {
    let (op, verifier) = (Op::start().await, "v".repeat(43));
    let code =
        op.ask(&[("code_challenge", &hash_of(&verifier)), ("code_challenge_method", "S256")]).await.code();
    op.web.redeem(&code, &[("code_verifier", &verifier)]).await.tokens();
}

//! The token endpoint, and what can be done with its tokens.

use data_encoding::{BASE64, BASE64URL_NOPAD};
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{DecodingKey, Validation};

use crate::support::*;

async fn verify(portico: &Portico, token: &str, audience: &str) -> Value {
    let keys: JwkSet =
        serde_json::from_value(Answer::of(http().get(portico.url("/jwks"))).await.body).unwrap();
    let header = jsonwebtoken::decode_header(token).unwrap();
    let mut validation = Validation::new(header.alg);
    validation.set_audience(&[audience]);
    validation.set_issuer(&[portico.issuer()]);
    let key = DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap();
    jsonwebtoken::decode(token, &key, &validation).unwrap().claims
}

#[tokio::test]
async fn discovery_names_only_endpoints_that_exist() {
    let portico = Portico::start().await;
    let metadata = Answer::of(http().get(portico.url("/.well-known/openid-configuration"))).await.body;
    assert_eq!(metadata["issuer"], portico.issuer());
    assert_eq!(
        metadata["acr_values_supported"],
        json!(["adaptive", "backchannel-authentication", "otp", "password", "tenant"])
    );
    let endpoints = metadata
        .as_object()
        .unwrap()
        .iter()
        .filter(|(name, _)| name.ends_with("_endpoint") || name.ends_with("_uri"));
    for (name, url) in endpoints {
        assert_ne!(Answer::of(http().get(url.as_str().unwrap())).await.status, 404, "{name}");
    }
    let keys = Answer::of(http().get(portico.url("/jwks"))).await.body;
    assert!(keys["keys"].as_array().unwrap().iter().all(|key| key.get("d").is_none() && key["use"] == "sig"));
}

#[tokio::test]
async fn a_users_tokens_follow_rfc_9068_and_openid_connect() {
    let portico = Portico::start().await;
    let code = portico.web().authorize(&portico.browser(), &[]).await.sign_in("member").await.code();
    let answer = portico.web().redeem(&code, &[]).await;
    assert_eq!(answer.header("cache-control"), Some("no-store"));
    let tokens = answer.tokens();
    let (access_token, id_token) = (tokens.text("access_token"), tokens.text("id_token"));
    assert_eq!(
        (&header_of(access_token)["typ"], &header_of(access_token)["alg"]),
        (&json!("at+jwt"), &json!("RS256"))
    );
    let (access, id) =
        (verify(&portico, access_token, &portico.issuer()).await, verify(&portico, id_token, "web").await);
    let now = portico.clock.now();
    assert_eq!([&access["iat"], &access["exp"], &access["auth_time"]], [now, now + 600, now]);
    assert_eq!([&access["client_id"], &access["acr"], &access["scope"]], ["web", "password", "openid"]);
    assert!(access["jti"].is_string() && access["sub"] == id["sub"]);
    let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, access_token.as_bytes());
    assert_eq!(id["at_hash"], BASE64URL_NOPAD.encode(&digest.as_ref()[..16]));
}

#[tokio::test]
async fn client_credentials_give_an_access_token_alone() {
    let portico = Portico::with(json!({"clients": {"service": {"audience": "https://api.example"}}})).await;
    let tokens = portico.client("service").credentials(&[]).await.tokens();
    assert_eq!(
        tokens.0.as_object().unwrap().keys().collect::<Vec<_>>(),
        ["access_token", "expires_in", "scope", "token_type"]
    );
    assert_eq!(header_of(tokens.text("access_token"))["alg"], "ES256");
    let claims = verify(&portico, tokens.text("access_token"), "https://api.example").await;
    assert_eq!([&claims["sub"], &claims["scope"], &claims["plan"]], ["service", "api", "standard"]);
    assert_eq!(
        portico.client("service").credentials(&[("scope", "openid other api")]).await.tokens().text("scope"),
        "api"
    );
    assert_eq!(portico.web().credentials(&[]).await.error(), "unauthorized_client");
    assert_eq!(portico.web().token(&[("grant_type", "implicit")]).await.error(), "unsupported_grant_type");
}

#[tokio::test]
async fn basic_credentials_work_encoded_or_not() {
    let secret = "a+b %41:c=d%";
    let portico = Portico::with(json!({"clients": {"service": {"secret": secret}}})).await;
    let request = |form: &[(&str, &str)]| {
        http().post(portico.url("/token")).form(&[form, &[("grant_type", "client_credentials")]].concat())
    };
    let basic = |credentials: &str| format!("basic {}", BASE64.encode(credentials.as_bytes()));
    for credentials in
        ["service:a+b %41:c=d%", "service:a%2Bb+%2541%3Ac%3Dd%25", "service:a%2Bb%20%2541%3Ac%3Dd%25"]
    {
        Answer::of(request(&[]).header("authorization", basic(credentials))).await.tokens();
    }
    Answer::of(request(&[("client_id", "service"), ("client_secret", secret)])).await.tokens();

    for credentials in ["service:wrong", "service:", "nobody:a+b %41:c=d%", "service"] {
        let answer = Answer::of(request(&[]).header("authorization", basic(credentials))).await;
        assert_eq!(
            (answer.status, answer.error(), answer.header("www-authenticate")),
            (401, "invalid_client", Some("Basic realm=\"portico\""))
        );
    }
    assert_eq!(Answer::of(request(&[("client_id", "service")])).await.error(), "invalid_client");
    assert_eq!(
        portico.client("service").credentials(&[("client_id", "web")]).await.error(),
        "invalid_client"
    );
    assert_eq!(
        portico.client("service").credentials(&[("client_secret", secret)]).await.error(),
        "invalid_request"
    );
}

#[tokio::test]
async fn a_code_is_bound_to_its_client_its_uri_and_a_minute() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let code = web.authorize(&browser, &[]).await.sign_in("member").await.code();
    let (mut other_client, mut other_uri) = (portico.client("portal"), web.clone());
    (other_client.redirect_uri, other_uri.redirect_uri) =
        (web.redirect_uri.clone(), "http://127.0.0.1:9000/".into());
    assert_eq!(other_client.redeem(&code, &[]).await.error(), "invalid_grant");
    assert_eq!(other_uri.redeem(&code, &[]).await.error(), "invalid_grant");
    assert_eq!(web.redeem(&altered(&code), &[]).await.error(), "invalid_grant");
    web.redeem(&code, &[]).await.tokens();
    let late = web.authorize(&browser, &[]).await.code();
    portico.clock.advance(60);
    assert_eq!(web.redeem(&late, &[]).await.error(), "invalid_grant");
}

#[tokio::test]
async fn replayed_code_revokes_its_tokens() {
    let portico = Portico::start().await;
    let web = portico.web();
    let code = web.authorize(&portico.browser(), &[]).await.sign_in("member").await.code();
    let first = web.redeem(&code, &[]).await.tokens();
    portico.clock.advance(300);
    let refreshed = web.refresh(&first).await.tokens();
    assert_eq!(web.redeem(&code, &[]).await.error(), "invalid_grant");
    assert!(!web.is_active(&first).await && !web.is_active(&refreshed).await);
    assert_eq!(web.userinfo(first.text("access_token")).await.status, 401);
    assert_eq!(web.refresh(&refreshed).await.error(), "invalid_grant");
}

#[tokio::test]
async fn userinfo_gives_the_claims_of_the_scopes_by_get_and_post() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let tokens = web.sign_in(&browser, "member", &[("scope", "openid email")]).await;
    let (token, url) = (tokens.text("access_token"), portico.url("/userinfo"));
    let expected = json!({"sub": tokens.id()["sub"], "email": "member@example.com", "email_verified": false});
    for request in [
        http().get(&url).bearer_auth(token),
        http().post(&url).bearer_auth(token),
        http().post(&url).form(&[("access_token", token)]),
    ] {
        assert_eq!(Answer::of(request).await.body, expected);
    }
    let profile = web.finish(&web.authorize(&browser, &[("scope", "openid profile")]).await).await;
    let claims = web.userinfo(profile.text("access_token")).await.body;
    assert_eq!(
        claims,
        json!({"sub": tokens.id()["sub"], "name": "Test Member", "preferred_username": "member"})
    );

    let anonymous = Answer::of(http().get(format!("{url}?access_token={token}"))).await;
    assert_eq!((anonymous.status, anonymous.header("www-authenticate")), (401, Some("Bearer")));
    portico.clock.advance(600);
    assert_has(web.userinfo(token).await.header("www-authenticate").unwrap(), "error=\"invalid_token\"");
}

#[tokio::test]
async fn the_claims_parameter_gives_only_what_the_client_could_get_by_scope() {
    let portico = Portico::start().await;
    portico
        .import(json!([{"username": "member", "phone_number": "+15555550100", "attributes": {"salary": 1}}]));
    let claims = json!({"id_token": {"email": null, "salary": null}, "userinfo": {"name": {"essential": true}, "phone_number": null}});
    let tokens =
        portico.web().sign_in(&portico.browser(), "member", &[("claims", &claims.to_string())]).await;
    let id = tokens.id();
    assert_eq!((&id["email"], id.get("name"), id.get("salary")), (&json!("member@example.com"), None, None));
    assert_eq!(
        portico.web().userinfo(tokens.text("access_token")).await.body,
        json!({"sub": id["sub"], "name": "Test Member"})
    );
}

#[tokio::test]
async fn no_token_passes_for_another_kind() {
    let portico = Portico::start().await;
    let (web, api, browser) = (portico.web(), portico.client("api"), portico.browser());
    let tokens = web.sign_in(&browser, "member", &[]).await;
    let access = tokens.text("access_token");
    let header = json!({"alg": "none", "typ": "at+jwt", "kid": header_of(access)["kid"]}).to_string();
    let unsigned =
        format!("{}.{}.", BASE64URL_NOPAD.encode(header.as_bytes()), access.split('.').nth(1).unwrap());
    for token in [tokens.text("id_token"), tokens.text("refresh_token"), &altered(access), &unsigned] {
        assert_eq!(web.userinfo(token).await.status, 401);
        assert_eq!(api.introspect(token).await, json!({"active": false}));
    }
    assert_eq!(web.authorize(&browser, &[("id_token_hint", access)]).await.error(), "invalid_request");
    assert_eq!(web.log_out(&browser, &[("id_token_hint", access)]).await.status, 400);
    let service = portico.client("service").credentials(&[]).await.tokens();
    assert_eq!(web.userinfo(service.text("access_token")).await.status, 403);
}

#[tokio::test]
async fn introspection_needs_the_permission_or_ones_own_token() {
    let portico =
        Portico::with(json!({"clients": {"native": {"redirect_uris": ["http://127.0.0.1/done"]}}})).await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    assert!(portico.client("api").is_active(&tokens).await && portico.web().is_active(&tokens).await);
    assert!(!portico.client("bank").is_active(&tokens).await);
    assert_eq!(
        portico.client("native").introspect(tokens.text("access_token")).await["error"],
        "invalid_client"
    );
    let refresh = portico.web().introspect(tokens.text("refresh_token")).await;
    assert_eq!((&refresh["active"], &refresh["sub"]), (&json!(true), &tokens.id()["sub"]));
}

#[tokio::test]
async fn revoking_ends_one_access_token_or_a_whole_grant() {
    let portico = Portico::start().await;
    let (web, service) = (portico.web(), portico.client("service"));
    let revoke =
        async |client: &Client, token: &str| client.post("/revoke", &[("token", token)]).await.status;
    let first = web.sign_in(&portico.browser(), "member", &[]).await;
    let second = web.refresh(&first).await.tokens();
    for name in ["access_token", "refresh_token"] {
        assert_eq!(revoke(&service, second.text(name)).await, 400);
    }
    assert_eq!(revoke(&web, first.text("access_token")).await, 200);
    assert!(!web.is_active(&first).await && web.is_active(&second).await);
    assert_eq!(revoke(&web, second.text("refresh_token")).await, 200);
    assert!(!web.is_active(&second).await);
    assert_eq!(web.refresh(&second).await.error(), "invalid_grant");
    assert_eq!(revoke(&web, "unknown").await, 200);

    let own = service.credentials(&[]).await.tokens();
    assert_eq!(revoke(&service, own.text("access_token")).await, 200);
    assert!(!service.is_active(&own).await);
}

#[tokio::test]
async fn scripts_of_registered_origins_may_call_the_endpoints() {
    let portico = Portico::with(json!({"clients": {"web": {"cors_origins": ["https://app.example"]}}})).await;
    let preflight = async |route: &str, origin: &str| {
        let request = http().request(reqwest::Method::OPTIONS, portico.url(route)).header("origin", origin);
        let answer = Answer::of(request.header("access-control-request-method", "POST")).await;
        assert_eq!(answer.header("access-control-allow-credentials"), None);
        answer.header("access-control-allow-origin").map(str::to_owned)
    };
    for route in ["/token", "/userinfo", "/revoke"] {
        for origin in ["http://127.0.0.1:9000", "https://app.example"] {
            assert_eq!(preflight(route, origin).await.as_deref(), Some(origin), "{route}");
        }
        assert_eq!(
            (preflight(route, "https://other.example").await, preflight(route, "null").await),
            (None, None)
        );
    }
    assert_eq!(preflight("/authorize", "https://app.example").await, None);
    for route in ["/jwks", "/.well-known/openid-configuration"] {
        let answer =
            Answer::of(http().get(portico.url(route)).header("origin", "https://other.example")).await;
        assert_eq!(answer.header("access-control-allow-origin"), Some("*"));
    }
}

#[tokio::test]
async fn a_body_that_is_too_large_or_no_form_is_refused_with_the_reason() {
    let portico = Portico::start().await;
    assert_eq!(portico.client("service").credentials(&[("padding", &"x".repeat(70_000))]).await.status, 413);
    let answer =
        Answer::of(http().post(portico.url("/token")).json(&json!({"grant_type": "client_credentials"})))
            .await;
    assert_has(answer.description(), "x-www-form-urlencoded");
}

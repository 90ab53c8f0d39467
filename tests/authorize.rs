//! The authorization endpoint's parameters.

use crate::support::*;

/// RFC 7636, appendix B.
const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
const S256: [(&str, &str); 2] =
    [("code_challenge", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"), ("code_challenge_method", "S256")];

async fn with_native_app() -> Portico {
    let uris = ["http://127.0.0.1/done", "http://[::1]:7000/done", "com.example.app:/done"];
    Portico::with(json!({"clients": {"native": {"redirect_uris": uris}}})).await
}

#[tokio::test]
async fn the_response_carries_state_and_issuer_and_the_token_the_nonce() {
    let portico = Portico::start().await;
    let state = "a b&c=d/é\r\n<\"'>+%";
    let page = portico
        .web()
        .authorize(&portico.browser(), &[("state", state), ("nonce", "n")])
        .await
        .sign_in("member")
        .await;
    assert_eq!(
        (page.status, page.returned("state").unwrap(), page.returned("iss").unwrap()),
        (303, state.into(), portico.issuer())
    );
    let tokens = portico.web().finish(&page).await;
    assert_eq!(tokens.id()["nonce"], "n");
    assert_eq!(portico.web().refresh(&tokens).await.tokens().id().get("nonce"), None);
}

#[tokio::test]
async fn no_error_goes_to_an_unregistered_uri() {
    let portico = Portico::start().await;
    let near_misses = [
        "",
        "http://127.0.0.1:9000/callback/",
        "http://127.0.0.1:9000/Callback",
        "http://127.0.0.1:9000/callback?x=1",
        "http://127.0.0.1:9000/callback#x",
        "http://127.0.0.1:9000/callback/../callback",
        "http://127.0.0.1:9001/callback",
        "https://127.0.0.1:9000/callback",
    ];
    let changes = near_misses
        .map(|uri| ("redirect_uri", uri))
        .into_iter()
        .chain([("client_id", "nobody"), ("client_id", "")]);
    for change in changes {
        let page = portico.web().authorize(&portico.browser(), &[change, ("response_type", "token")]).await;
        assert_eq!((page.status, page.location()), (400, None), "{change:?}");
        assert_has(page.text(".detail"), change.0);
    }
}

#[tokio::test]
async fn a_native_app_chooses_its_loopback_port_and_nothing_else() {
    let portico = with_native_app().await;
    let native = portico.client("native");
    let status = async |uri| {
        native.authorize(&portico.browser(), &[S256[0], S256[1], ("redirect_uri", uri)]).await.status
    };
    for uri in [
        "http://127.0.0.1:51004/done",
        "http://[::1]:51004/done",
        "http://[::1]/done",
        "com.example.app:/done",
    ] {
        assert_eq!(status(uri).await, 200, "{uri}");
    }
    for uri in [
        "http://127.0.0.1:1/other",
        "http://localhost:1/done",
        "http://127.0.0.1:1@other.example/done",
        "http://127.0.0.1.example/done",
    ] {
        assert_eq!(status(uri).await, 400, "{uri}");
    }
}

#[tokio::test]
async fn a_registered_query_survives() {
    let uri = "http://127.0.0.1:9000/callback?tenant=a%20b&flag";
    let portico = Portico::with(json!({"clients": {"web": {"redirect_uris": [uri]}}})).await;
    let page = portico.web().authorize(&portico.browser(), &[]).await.sign_in("member").await;
    assert!(page.location().unwrap().starts_with(&format!("{uri}&code=")));
    portico.web().finish(&page).await;
}

#[tokio::test]
async fn a_verifier_and_a_challenge_need_each_other() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let without = web.authorize(&browser, &[]).await.sign_in("member").await.code();
    assert_eq!(web.redeem(&without, &[("code_verifier", VERIFIER)]).await.error(), "invalid_grant");
    let with = web.authorize(&browser, &S256).await.code();
    for wrong in ["", S256[0].1, &altered(VERIFIER)] {
        assert_eq!(web.redeem(&with, &[("code_verifier", wrong)]).await.error(), "invalid_grant");
    }
    web.redeem(&with, &[("code_verifier", VERIFIER)]).await.tokens();
    let plain = web.authorize(&browser, &[("code_challenge", VERIFIER)]).await.code();
    web.redeem(&plain, &[("code_verifier", VERIFIER)]).await.tokens();
}

#[tokio::test]
async fn a_public_client_needs_s256() {
    let portico = with_native_app().await;
    let (native, browser) = (portico.client("native"), portico.browser());
    let weak: [&[_]; 5] = [
        &[],
        &[S256[0]],
        &[S256[1]],
        &[S256[0], ("code_challenge_method", "plain")],
        &[("code_challenge", "short"), S256[1]],
    ];
    for parameters in weak {
        assert_eq!(native.authorize(&browser, parameters).await.error(), "invalid_request", "{parameters:?}");
    }
    let code = native.authorize(&browser, &S256).await.sign_in("member").await.code();
    let tokens = native.redeem(&code, &[("code_verifier", VERIFIER)]).await.tokens();
    for (verifier, stays_active) in [("", true), (VERIFIER, false)] {
        assert_eq!(native.redeem(&code, &[("code_verifier", verifier)]).await.error(), "invalid_grant");
        assert_eq!(
            portico.client("api").is_active(&tokens).await,
            stays_active,
            "only a whole replay revokes"
        );
    }
}

#[tokio::test]
async fn a_repeated_parameter_is_refused() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let url = web.authorization_url(&[]);
    assert_eq!(browser.get(&format!("{url}&scope=email")).await.error(), "invalid_request");
    for repeated in ["client_id=web", "redirect_uri=http://127.0.0.1:9000/callback"] {
        let page = browser.get(&format!("{url}&{repeated}")).await;
        assert_eq!(page.status, 400);
        assert_has(page.text(".detail"), "is repeated");
    }
    assert_eq!(
        portico.client("service").credentials(&[("scope", "api"), ("scope", "api")]).await.error(),
        "invalid_request"
    );
}

#[tokio::test]
async fn empty_and_unknown_parameters_and_scopes_are_ignored() {
    let portico = Portico::start().await;
    let noise =
        ["prompt", "max_age", "acr_values", "claims", "request", "id_token_hint", "code_challenge", "nonce"]
            .map(|name| (name, ""));
    let parameters =
        [&noise[..], &[("unknown", "1"), ("scope", "unknown openid api portico:admin email")]].concat();
    let tokens = portico.web().sign_in(&portico.browser(), "member", &parameters).await;
    assert_eq!(tokens.text("scope"), "openid email");
    assert_eq!(tokens.id().get("nonce"), None);
}

#[tokio::test]
async fn what_is_not_supported_gets_its_own_error() {
    let portico = Portico::start().await;
    let long = "x".repeat(9000);
    let cases = [
        ("response_type", "none", "unsupported_response_type"),
        ("response_type", "", "invalid_request"),
        ("response_mode", "web_message", "invalid_request"),
        ("request", "a.b.c", "request_not_supported"),
        ("request_uri", "urn:x", "request_uri_not_supported"),
        ("prompt", "none login", "invalid_request"),
        ("max_age", "-1", "invalid_request"),
        ("claims", "[]", "invalid_request"),
        ("id_token_hint", "a.b.c", "invalid_request"),
        ("nonce", &long, "invalid_request"),
    ];
    for (name, value, error) in cases {
        let page = portico.web().authorize(&portico.browser(), &[(name, value)]).await;
        assert_eq!((page.error(), page.returned("state")), (error.into(), Some("s".into())), "{name}");
        assert_eq!(page.returned("iss"), Some(portico.issuer()));
    }
}

#[tokio::test]
async fn without_openid_there_is_no_id_token() {
    let portico = Portico::start().await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[("scope", "profile")]).await;
    assert_eq!(tokens.0.get("id_token"), None);
    assert_eq!(portico.web().userinfo(tokens.text("access_token")).await.status, 403);
}

#[tokio::test]
async fn plugins_see_and_clients_get_back_only_listed_parameters() {
    let listed = json!([{"name": "shown"}, {"name": "echoed", "return_in_response": true}]);
    let notes = ["$parameter.shown", "$parameter.echoed", "$parameter.hidden", "$parameter.state"]
        .map(|name| json!(["note", name]));
    let script = json!({"begin": [notes[0], notes[1], notes[2], notes[3], ["prompt", "Seen"]], "submitted": [["identify", "member"], ["amr", "x"]]});
    let portico =
        Setup::new().puppet("p", script).with(json!({"login": {"extra_parameters": listed}})).start().await;
    let sent = [("acr_values", "p"), ("shown", "1"), ("echoed", "a&b"), ("hidden", "3")];
    let page = portico.web().authorize(&portico.browser(), &sent).await;
    assert_eq!(page.notes(), json!(["1", "a&b", null, null]));
    let done = page.submit(&[]).await;
    assert_eq!(
        ["shown", "echoed", "hidden"].map(|name| done.returned(name)),
        [None, Some("a&b".into()), None]
    );
}

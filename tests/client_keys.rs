//! `private_key_jwt`, request objects and pushed requests.

use std::sync::{Arc, Mutex};

use axum::response::IntoResponse;

use crate::support::*;

const ASSERTION_TYPE: (&str, &str) =
    ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer");

pub async fn asserting(portico: &Portico, assertion: &str) -> Answer {
    let form = [("grant_type", "client_credentials"), ASSERTION_TYPE, ("client_assertion", assertion)];
    Answer::of(http().post(portico.url("/token")).form(&form)).await
}

async fn by_reference(portico: &Portico, browser: &Browser, client: &str, pushed: &Answer) -> Page {
    let query = [
        ("client_id", client),
        ("request_uri", pushed.body["request_uri"].as_str().unwrap()),
        ("state", "outer"),
    ];
    browser.get(url::Url::parse_with_params(&portico.url("/authorize"), query).unwrap().as_str()).await
}

#[tokio::test]
async fn an_assertion_serves_once_and_only_if_all_of_it_fits() {
    let key = Signer::new();
    let portico = Portico::with(json!({"clients": {"service": {"secret": null, "jwks": key.jwks()}}})).await;
    let (now, assertion) = (portico.clock.now(), |changes| key.assertion(&portico, "service", changes));
    let once = assertion(json!({"aud": [portico.url("/token")]}));
    let answers = at_once(10, |_| asserting(&portico, &once)).await;
    assert_eq!(answers.iter().filter(|answer| answer.status == 200).count(), 1);

    let faults = [
        json!({"aud": "https://other.example"}),
        json!({"iss": "web"}),
        json!({"exp": now - 60}),
        json!({"exp": null}),
        json!({"exp": "soon"}),
        json!({"exp": now + 7200}),
        json!({"nbf": now + 120}),
        json!({"jti": null}),
        json!({"response_type": "code"}),
    ];
    let unsigned = key.sign(json!({"alg": "none"}), claims_of(&assertion(json!({}))));
    for bad in faults
        .map(assertion)
        .into_iter()
        .chain([Signer::new().assertion(&portico, "service", json!({})), unsigned])
    {
        assert_eq!(asserting(&portico, &bad).await.error(), "invalid_client", "{}", claims_of(&bad));
    }
    assert_eq!(
        portico.client("service").credentials(&[]).await.error(),
        "invalid_client",
        "keys do not make a client public"
    );
}

#[tokio::test]
async fn published_keys_are_kept_and_fetched_again_for_a_new_one() {
    let (old, new) = (Signer::new(), Signer::new());
    let published = Arc::new(Mutex::new(old.jwks()));
    let shared = published.clone();
    let mock = Mock::start(move |_, _| {
        std::future::ready(axum::Json(shared.lock().unwrap().clone()).into_response())
    })
    .await;
    let portico = Portico::with(json!({"clients": {"service": {"jwks_uri": mock.origin}}})).await;
    let status =
        async |key: &Signer| asserting(&portico, &key.assertion(&portico, "service", json!({}))).await.status;
    assert_eq!([status(&old).await, status(&old).await, status(&new).await], [200, 200, 401]);
    assert_eq!(mock.paths().len(), 1);
    *published.lock().unwrap() = new.jwks();
    portico.clock.advance(10);
    assert_eq!([status(&new).await, status(&old).await], [200, 401]);
}

#[tokio::test]
async fn a_private_key_in_the_configuration_is_refused() {
    let keys = json!({"keys": [patched(Signer::new().jwk(), json!({"d": "AQAB"}))]});
    assert_has(
        Setup::new().with(json!({"clients": {"web": {"jwks": keys.to_string()}}})).refusal().await,
        "holds a private key",
    );
}

#[tokio::test]
async fn only_what_a_request_object_holds_counts() {
    let key = Signer::new();
    let portico =
        Portico::with(json!({"clients": {"web": {"jwks": key.jwks(), "require_signed_requests": true}}}))
            .await;
    let (web, browser) = (portico.web(), portico.browser());
    let object = key.request_object(
        &portico,
        &web,
        json!({"state": "inner", "max_age": 60, "claims": {"id_token": {"email": {"essential": true}}}}),
    );
    let page = web
        .authorize(&browser, &[("request", &object), ("acr_values", "otp"), ("nonce", "outer")])
        .await
        .sign_in("member")
        .await;
    let id = web.finish(&page).await.id();
    assert_eq!(
        (page.returned("state").unwrap().as_str(), &id["email"], id.get("nonce")),
        ("inner", &json!("member@example.com"), None)
    );

    assert_eq!(web.authorize(&browser, &[]).await.error(), "invalid_request");
    let faults = [
        json!({"aud": "https://other.example"}),
        json!({"aud": null}),
        json!({"client_id": "bank"}),
        json!({"iss": "bank"}),
        json!({"exp": 1}),
        json!({"request_uri": "x"}),
    ];
    let forged =
        [Signer::new().request_object(&portico, &web, json!({})), altered(&object), "a.b.c.d.e".into()];
    for bad in faults.map(|fault| key.request_object(&portico, &web, fault)).into_iter().chain(forged) {
        assert_eq!(
            web.authorize(&browser, &[("request", &bad)]).await.error(),
            "invalid_request_object",
            "{bad}"
        );
    }
    let elsewhere = key.request_object(&portico, &web, json!({"redirect_uri": "https://other.example/"}));
    assert_eq!(web.authorize(&browser, &[("request", &elsewhere)]).await.status, 400);
}

#[tokio::test]
async fn a_pushed_request_serves_its_client_once_and_soon() {
    let portico = Portico::with(json!({"clients": {"web": {"require_pushed_requests": true}}})).await;
    let (web, browser) = (portico.web(), portico.browser());
    let pushed = web.post("/par", &web.parameters(&[])).await;
    assert_eq!(pushed.status, 201);
    assert_eq!(by_reference(&portico, &browser, "portal", &pushed).await.status, 400);
    assert_eq!(
        by_reference(&portico, &browser, "web", &pushed)
            .await
            .sign_in("member")
            .await
            .returned("state")
            .unwrap(),
        "s"
    );
    assert_has(by_reference(&portico, &browser, "web", &pushed).await.text(".detail"), "invalid_request_uri");

    let late = web.post("/par", &web.parameters(&[])).await;
    portico.clock.advance(90);
    assert_eq!(by_reference(&portico, &browser, "web", &late).await.status, 400);
    assert_eq!(web.authorize(&browser, &[]).await.error(), "invalid_request");
}

#[tokio::test]
async fn a_pushed_request_is_checked_at_once() {
    let portico = Portico::start().await;
    let web = portico.web();
    for (change, error) in [
        (("redirect_uri", "https://other.example/"), "invalid_request"),
        (("request_uri", "urn:x"), "invalid_request"),
        (("response_type", "token"), "unsupported_response_type"),
        (("client_id", "bank"), "invalid_client"),
    ] {
        assert_eq!(web.post("/par", &web.parameters(&[change])).await.error(), error);
    }
}

//! `sign`.

use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use rcgen::KeyPair;

use crate::support::*;

const SIGNER: &str = "export function route(request) {
    const { key, claims, header, data, options } = request.json();
    return { json: claims ? sign.jwt(key, claims, header) : sign.hmac(key, data, options) };
}";

fn setup(keys: Value) -> Setup {
    Setup::new().scripted("p", SIGNER, json!({"grants": ["sign"], "routes": true, "keys": keys}))
}

/// The signature, or else the fault.
async fn sign(portico: &Portico, asked: Value) -> Result<String, String> {
    match Answer::of(http().post(portico.url("/plugins/p/")).json(&asked)).await.body {
        Value::String(signed) => Ok(signed),
        _ => Err(portico.last_log("p").await),
    }
}

#[tokio::test]
async fn another_library_verifies_what_each_kind_of_key_signs() {
    let pair = |kind| KeyPair::generate_for(kind).unwrap();
    let pairs = [
        &rcgen::PKCS_RSA_SHA256,
        &rcgen::PKCS_ECDSA_P256_SHA256,
        &rcgen::PKCS_ECDSA_P384_SHA384,
        &rcgen::PKCS_ED25519,
    ]
    .map(pair);
    let [rsa, p256, p384, ed] =
        pairs.each_ref().map(|pair| json!({"private_key": pair.serialize_pem().replace('\n', "\r\n")}));
    let keys = json!({"rsa": rsa, "p256": p256, "p384": p384, "ed": ed, "text": {"secret": "Jefe"}, "bytes": {"secret": "base64:SmVmZQ=="}});
    let portico = setup(keys).start().await;
    let public = pairs.each_ref().map(KeyPair::public_key_raw);
    for (key, header, algorithm, decoding) in [
        ("rsa", json!({}), Algorithm::RS256, DecodingKey::from_rsa_der(public[0])),
        ("rsa", json!({"alg": "PS384"}), Algorithm::PS384, DecodingKey::from_rsa_der(public[0])),
        ("p256", json!({"kid": "k"}), Algorithm::ES256, DecodingKey::from_ec_der(public[1])),
        ("p384", json!({}), Algorithm::ES384, DecodingKey::from_ec_der(public[2])),
        ("ed", json!({}), Algorithm::EdDSA, DecodingKey::from_ed_der(public[3])),
        ("bytes", json!({"alg": "HS512"}), Algorithm::HS512, DecodingKey::from_secret(b"Jefe").unwrap()),
    ] {
        let claims = json!({"sub": "é", "exp": portico.clock.now() + 3600});
        let token = sign(&portico, json!({"key": key, "claims": claims, "header": header})).await.unwrap();
        assert_eq!(
            jsonwebtoken::decode::<Value>(&token, &decoding, &Validation::new(algorithm)).unwrap().claims,
            claims
        );
    }
    let key = aws_lc_rs::hmac::Key::new(aws_lc_rs::hmac::HMAC_SHA256, b"Jefe");
    let tag = data_encoding::HEXLOWER.encode(aws_lc_rs::hmac::sign(&key, "é".as_bytes()).as_ref());
    assert_eq!(sign(&portico, json!({"key": "text", "data": "é"})).await.unwrap(), tag);
    for (asked, cause) in [
        (json!({"key": "text", "claims": {}, "header": {"alg": "none"}}), "does not fit the key"),
        (json!({"key": "rsa", "claims": {}, "header": {"alg": "HS256"}}), "does not fit the key"),
        (json!({"key": "rsa", "data": ""}), "a key with a `secret`"),
        (json!({"key": "other", "data": ""}), "not among its `keys`"),
    ] {
        assert_has(sign(&portico, asked).await.unwrap_err(), cause);
    }
    let shown = [
        portico.admin().get("/config").await.to_string(),
        portico.cli("plugin show p"),
        portico.cli("config show"),
    ];
    assert!(!shown.concat().contains("PRIVATE KEY") && !shown.concat().contains("Jefe"));

    let tag = portico.admin().get("/config").await["plugins"]["p"]["keys"]["text"]["secret"].take();
    let move_to = async |path: &str| {
        portico.admin().send("PATCH /config", &json!([{"op": "add", "path": path, "value": tag}])).await
    };
    assert_has(move_to("/clients/web/name").await.body.to_string(), "cannot stand here");
    assert_eq!(move_to("/plugins/p/keys/bytes/secret").await.status, 200);
}

#[tokio::test]
async fn nothing_that_a_plugin_signs_passes_here_even_with_a_clients_own_key() {
    let pair = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap();
    let part =
        |range: std::ops::Range<usize>| data_encoding::BASE64URL_NOPAD.encode(&pair.public_key_raw()[range]);
    let jwk = json!({"kty": "EC", "crv": "P-256", "x": part(1..33), "y": part(33..65)});
    let setup = setup(json!({"k": {"private_key": pair.serialize_pem()}}));
    let portico = setup
        .with(json!({"clients": {"service": {"jwks": {"keys": [jwk]}}, "web": {"jwks": {"keys": [jwk]}}}}))
        .start()
        .await;
    let (web, issuer, now) = (portico.web(), portico.issuer(), portico.clock.now());
    for audience in [json!(issuer), json!(["other", format!("{issuer}/token")])] {
        assert_has(
            sign(&portico, json!({"key": "k", "claims": {"aud": audience}})).await.unwrap_err(),
            "could accept",
        );
    }
    assert_has(
        sign(&portico, json!({"key": "k", "claims": {}, "header": {"jwk": jwk}})).await.unwrap_err(),
        "could accept",
    );

    let assertion = json!({"iss": "service", "sub": "service", "jti": "1", "exp": now + 60});
    let assertion = sign(&portico, json!({"key": "k", "claims": assertion})).await.unwrap();
    let form = [
        ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"),
        ("client_assertion", &assertion),
    ];
    assert_eq!(
        Client { secret: None, ..portico.client("service") }.credentials(&form).await.error(),
        "invalid_client"
    );

    let request = Value::from_iter(web.parameters(&[("iss", "web")]));
    let request = sign(&portico, json!({"key": "k", "claims": patched(request, json!({"exp": now + 60}))}))
        .await
        .unwrap();
    let page = web.authorize(&portico.browser(), &[("request", &request)]).await;
    assert!(page.fields().is_empty(), "the request object was taken");

    let real = web.sign_in(&portico.browser(), "member", &[]).await;
    let header = patched(header_of(real.text("access_token")), json!({"alg": "ES256"}));
    let claims = patched(real.access(), json!({"aud": "web"}));
    let forged = sign(&portico, json!({"key": "k", "claims": claims, "header": header})).await.unwrap();
    assert_eq!(
        (web.userinfo(&forged).await.status, &web.introspect(&forged).await["active"]),
        (401, &json!(false))
    );
}

#[tokio::test]
async fn a_key_that_cannot_be_used_is_refused_without_being_quoted() {
    for key in [json!({"private_key": "confidential"}), json!({"secret": "whsec_confidential!"}), json!({})] {
        let refusal = setup(json!({"k": key})).refusal().await;
        assert!(refusal.contains("plugins.p.keys.k") && !refusal.contains("confidential"), "{refusal}");
    }
}

//! Tokens that are bound to a key.

use crate::support::*;

async fn userinfo(portico: &Portico, scheme: &str, token: &str, proof: Option<String>) -> Answer {
    let request = http().get(portico.url("/userinfo")).header("authorization", format!("{scheme} {token}"));
    Answer::of(proof.into_iter().fold(request, |request, proof| request.header("dpop", proof))).await
}

#[tokio::test]
async fn a_proof_serves_one_request_and_only_if_all_of_it_fits() {
    let (key, portico) =
        (Signer::new(), Portico::with(json!({"clients": {"service": {"require_dpop": true}}})).await);
    let (service, now) = (portico.client("service"), portico.clock.now());
    let once = service.proving(key.proof(&portico, json!({"htu": portico.url("/token?query")})));
    let tokens = once.credentials(&[]).await.tokens();
    let seen = portico.client("api").introspect(tokens.text("access_token")).await;
    assert_eq!(
        [&tokens.0["token_type"], &seen["token_type"], &seen["cnf"]["jkt"]],
        ["DPoP", "DPoP", &key.thumbprint()]
    );

    let faults = [
        json!({"htm": "GET"}),
        json!({"htu": portico.url("/par")}),
        json!({"iat": now - 300}),
        json!({"iat": now + 120}),
        json!({"iat": null}),
        json!({"jti": null}),
    ];
    let headers = [
        json!({"typ": "JWT", "jwk": key.jwk()}),
        json!({"typ": "dpop+jwt"}),
        json!({"typ": "dpop+jwt", "jwk": Signer::new().jwk()}),
        json!({"typ": "dpop+jwt", "jwk": patched(key.jwk(), json!({"d": "AQAB"}))}),
    ];
    let bad = faults.map(|fault| key.proof(&portico, fault)).into_iter();
    let bad = bad.chain(headers.map(|header| key.sign(header, claims_of(&key.proof(&portico, json!({}))))));
    for client in bad.map(|proof| service.proving(proof)).chain([once, service.clone()]) {
        assert_eq!(client.credentials(&[]).await.error(), "invalid_dpop_proof", "{:?}", client.dpop);
    }
}

#[tokio::test]
async fn a_public_clients_code_and_tokens_are_useless_without_its_key() {
    let (key, thief) = (Signer::new(), Signer::new());
    let portico = Portico::with(json!({"clients": {"web": {"secret": null}}})).await;
    let (web, by) = (portico.web(), |key: &Signer| portico.web().proving(key.proof(&portico, json!({}))));
    let bound = [
        ("code_challenge", &*hash_of(VERIFIER)),
        ("code_challenge_method", "S256"),
        ("dpop_jkt", &key.thumbprint()),
    ];
    let code = web.authorize(&portico.browser(), &bound).await.sign_in("member").await.code();
    for other in [web.clone(), by(&thief)] {
        assert_eq!(other.redeem(&code, &[("code_verifier", VERIFIER)]).await.error(), "invalid_grant");
    }
    let tokens = by(&key).redeem(&code, &[("code_verifier", VERIFIER)]).await.tokens();
    for other in [web.clone(), by(&thief)] {
        assert_eq!(other.refresh(&tokens).await.error(), "invalid_grant");
    }
    let token = by(&key).refresh(&tokens).await.tokens().text("access_token").to_owned();

    let proof =
        |key: &Signer, token: &str| {
            Some(key.proof(
                &portico,
                json!({"htm": "GET", "htu": portico.url("/userinfo"), "ath": hash_of(token)}),
            ))
        };
    assert_eq!(userinfo(&portico, "DPoP", &token, proof(&key, &token)).await.status, 200);
    for (scheme, proof) in [
        ("Bearer", None),
        ("Bearer", proof(&key, &token)),
        ("DPoP", None),
        ("DPoP", proof(&thief, &token)),
        ("DPoP", proof(&key, "other")),
    ] {
        let answer = userinfo(&portico, scheme, &token, proof).await;
        assert!(answer.status == 401 && answer.header("www-authenticate").unwrap().starts_with(scheme));
    }
}

#[tokio::test]
async fn a_proof_at_par_binds_the_code_and_a_confidential_client_may_then_change_its_key() {
    let (key, portico) = (Signer::new(), Portico::start().await);
    let web = portico.web();
    let pushed = web
        .proving(key.proof(&portico, json!({"htu": portico.url("/par")})))
        .post("/par", &web.parameters(&[]))
        .await
        .body;
    let code = web
        .authorize(&portico.browser(), &[("request_uri", pushed["request_uri"].as_str().unwrap())])
        .await
        .sign_in("member")
        .await
        .code();
    assert_eq!(web.redeem(&code, &[]).await.error(), "invalid_grant");
    let (tokens, next) =
        (web.proving(key.proof(&portico, json!({}))).redeem(&code, &[]).await.tokens(), Signer::new());
    assert_eq!(
        web.proving(next.proof(&portico, json!({}))).refresh(&tokens).await.tokens().access()["cnf"]["jkt"],
        next.thumbprint()
    );
}

#[tokio::test]
async fn a_thief_who_binds_a_stolen_token_to_their_key_is_still_found_out() {
    let portico = Portico::with(json!({"clients": {"web": {"secret": null}}})).await;
    let (web, key, challenge) = (portico.web(), Signer::new(), hash_of(VERIFIER));
    let page = web
        .authorize(&portico.browser(), &[("code_challenge", &challenge), ("code_challenge_method", "S256")])
        .await;
    let tokens =
        web.redeem(&page.sign_in("member").await.code(), &[("code_verifier", VERIFIER)]).await.tokens();
    let thief = || web.proving(key.proof(&portico, json!({})));
    let stolen = thief().refresh(&tokens).await.tokens();
    assert_has(web.refresh(&tokens).await.description(), "revoked");
    assert_eq!(thief().refresh(&stolen).await.error(), "invalid_grant");
}

#[tokio::test]
async fn ed25519_goes_by_both_of_its_names() {
    use aws_lc_rs::signature::{Ed25519KeyPair, KeyPair};
    let (portico, key) = (Portico::start().await, Ed25519KeyPair::generate().unwrap());
    let encode = |bytes: &[u8]| data_encoding::BASE64URL_NOPAD.encode(bytes);
    for (algorithm, status) in [("EdDSA", 200), ("Ed25519", 200), ("ES256", 400)] {
        let jwk = json!({"kty": "OKP", "crv": "Ed25519", "x": encode(key.public_key().as_ref())});
        let parts = [
            json!({"typ": "dpop+jwt", "alg": algorithm, "jwk": jwk}),
            claims_of(&Signer::new().proof(&portico, json!({}))),
        ];
        let signed = parts.map(|part| encode(part.to_string().as_bytes())).join(".");
        let proof = format!("{signed}.{}", encode(key.sign(signed.as_bytes()).as_ref()));
        assert_eq!(
            portico.client("service").proving(proof).credentials(&[]).await.status,
            status,
            "{algorithm}"
        );
    }
}

//! Portico against software that others wrote. `scripts/test` installs it and runs these.

use std::process::Command;

use crate::support::*;

fn node(script: &str) -> Command {
    let mut command = Command::new("node");
    command.arg(script).current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/node"));
    command
}

/// The example configuration, with the client `web` at an origin where the script can listen.
async fn run_against_example(script: &str) {
    let callback = format!("http://localhost:{}/callback", free_port());
    let waiting = json!({
        "begin": [["identify", "member"], ["note", "$callback_url"], ["wait", "Approve on your phone", 60]],
        "called_back": [["amr", "swk"]],
    });
    let portico = Setup::new()
        .puppet("push", waiting)
        .with(json!({"clients": {"web": {"redirect_uris": [callback]}}}))
        .spawn()
        .await;
    succeeds(node(script).env("ISSUER", portico.issuer()).env("CALLBACK", callback));
}

#[tokio::test]
#[ignore = "needs Node.js and npm's openid-client"]
async fn openid_client_signs_in_steps_up_refreshes_and_reads_userinfo() {
    run_against_example("openid-client.test.mjs").await;
}

/// A client that may use every feature. The script gets its private key.
async fn with_every_feature() -> (Portico, String, String) {
    let (callback, key) = (
        format!("http://localhost:{}/callback", free_port()),
        rcgen::KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap(),
    );
    let coordinate =
        |range: std::ops::Range<usize>| data_encoding::BASE64URL_NOPAD.encode(&key.public_key_raw()[range]);
    let client = json!({
        "jwks": {"keys": [{"kty": "EC", "crv": "P-256", "x": coordinate(1..33), "y": coordinate(33..65)}]},
        "grant_types": ["authorization_code", "refresh_token", "client_credentials", "device_code"],
        "response_types": ["code", "code id_token"],
        "redirect_uris": [callback],
        "resources": ["https://api.example"],
    });
    let opaque = patched(
        client.clone(),
        json!({"access_token_format": "opaque", "third_party": true, "scopes": ["openid", "email"]}),
    );
    (
        Setup::new().with(json!({"clients": {"web": client, "opaque": opaque}})).spawn().await,
        callback,
        key.serialize_pem(),
    )
}

#[tokio::test]
#[ignore = "needs Node.js and npm's openid-client"]
async fn openid_client_uses_every_feature_that_it_has() {
    let (portico, callback, key) = with_every_feature().await;
    succeeds(
        node("features.test.mjs")
            .env("ISSUER", portico.issuer())
            .env("CALLBACK", callback)
            .env("PRIVATE_KEY", key),
    );
}

#[tokio::test]
#[ignore = "needs Python's authlib"]
async fn authlib_signs_in_refreshes_and_authenticates_with_its_key() {
    let (portico, callback, key) = with_every_feature().await;
    let mut command = Command::new("python3");
    command
        .args(["-B", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/python/test_authlib.py")])
        .env("NO_PROXY", "*");
    succeeds(command.env("ISSUER", portico.issuer()).env("CALLBACK", callback).env("PRIVATE_KEY", key));
}

#[tokio::test]
#[ignore = "needs Apache with mod_auth_openidc, Chromium, Node.js and oathtool"]
async fn apache_protects_a_page_steps_up_and_logs_out() {
    let port = free_port();
    let site = format!("http://localhost:{port}");
    let client = json!({
        "redirect_uris": [format!("{site}/redirect")],
        "post_logout_redirect_uris": [format!("{site}/public.txt")],
        "backchannel_logout_uri": format!("http://127.0.0.1:{port}/redirect?logout=backchannel"),
    });
    let portico = Setup::new().with(json!({"clients": {"web": client}})).spawn().await;
    let folder = tempfile::tempdir().unwrap();
    // Started by root, Apache reads it as another user.
    succeeds(Command::new("chmod").arg("755").arg(folder.path()));
    for page in ["public", "members", "vault"] {
        std::fs::write(folder.path().join(format!("{page}.txt")), format!("the {page} page")).unwrap();
    }
    let mut apache = Command::new("apache2");
    apache
        .args(["-X", "-f", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/apache.conf")])
        .env("FOLDER", folder.path());
    let _apache = listening(apache.env("ISSUER", portico.issuer()).env("PORT", port.to_string()), port).await;
    succeeds(node("apache.test.mjs").env("ISSUER", portico.issuer()).env("CALLBACK", site));
}

#[tokio::test]
#[ignore = "needs Chromium and Node.js"]
async fn chromiums_virtual_authenticator_makes_and_uses_passkeys() {
    let (setup, callback) =
        (Setup::new().step("passkey", json!({})), format!("http://localhost:{}/callback", free_port()));
    let issuer = format!("http://localhost:{}", setup.port());
    let second = json!({"level": 20, "builds_on": "password", "steps": ["passkey"]});
    let change = json!({"server": {"issuer": issuer}, "acr": {"second": second}, "clients": {"web": {"redirect_uris": [callback]}}});
    let portico = setup.with(change).spawn().await;
    succeeds(node("passkey.test.mjs").env("ISSUER", portico.issuer()).env("CALLBACK", callback));
}

#[tokio::test]
#[ignore = "needs Chromium, Node.js and npm's oidc-provider"]
async fn people_sign_in_through_oidc_provider() {
    let (upstream, callback) =
        (format!("http://localhost:{}", free_port()), format!("http://localhost:{}/callback", free_port()));
    let claims =
        json!({"email": "email", "email_verified": "email_verified", "name": "name", "groups": "teams"});
    let corp = json!({"issuer": upstream, "client_id": "portico", "client_secret": "a+b %c", "title": "Corp", "profile": claims, "log_out": true});
    let settings = json!({"http_origins": [upstream], "redirect_origins": [upstream], "config": {"providers": {"corp": corp}}});
    let portico = Setup::new()
        .step("upstream", settings)
        .with(json!({"clients": {"web": {"redirect_uris": [callback]}}}))
        .spawn()
        .await;
    succeeds(
        node("upstream.test.mjs")
            .env("ISSUER", portico.issuer())
            .env("CALLBACK", callback)
            .env("UPSTREAM", upstream),
    );
    let created = portico.json("user show corp:twin");
    assert_eq!((&created["groups"], &created["has_password"]), (&json!(["platform"]), &json!(false)));
}

#[tokio::test]
#[ignore = "needs Chromium and Node.js"]
async fn chromium_consents_connects_a_device_and_follows_a_posted_response() {
    let (portico, callback, _) = with_every_feature().await;
    succeeds(node("pages.test.mjs").env("ISSUER", portico.issuer()).env("CALLBACK", callback));
}

#[tokio::test]
#[ignore = "needs Chromium, Node.js and oathtool"]
async fn chromium_signs_in_for_a_client_at_another_origin() {
    run_against_example("other-origin.test.mjs").await;
}

#[test]
#[ignore = "needs Chromium, Node.js, oathtool and zbarimg"]
fn chromium_walks_through_every_flow_of_the_demo() {
    let (_demo, origin, _) = crate::cli::demo();
    succeeds(node("demo.test.mjs").env("ISSUER", origin));
}

#[tokio::test]
#[ignore = "needs oathtool"]
async fn codes_from_oathtool_pass() {
    let portico = Portico::start().await;
    for _ in 0..10 {
        portico.clock.advance(1_000_003);
        let now = format!("--now=@{}", portico.clock.now());
        let output =
            Command::new("oathtool").args(["--totp", "--base32", &now, MEMBER_KEY]).output().unwrap();
        let page = portico.web().ask_for(&portico.browser(), "otp").await.sign_in("member").await;
        page.enter(&String::from_utf8(output.stdout).unwrap()).await.code();
    }
}

#[tokio::test]
#[ignore = "needs Chromium and Node.js"]
async fn chromium_uses_the_console() {
    let portico = Setup::new().puppet("p", json!({"begin": [["run", "password"]], "password.success": [["log", "about to fail"], ["error", "no directory"]]})).spawn().await;
    portico
        .web()
        .ask_for(&portico.browser(), "adaptive")
        .await
        .sign_in("manager")
        .await
        .enter("000000")
        .await
        .enter(&portico.code("manager"))
        .await
        .code();
    let failed = portico.web().ask_for(&portico.browser(), "p").await.sign_in("member").await;
    portico.write("next.wasm", puppet_build(1));
    let mut script = node("console.test.mjs");
    script
        .env("LINK", portico.cli("console").trim())
        .env("REFERENCE", failed.text(".detail code"))
        .env("COMPONENT", portico.setup.path("next.wasm"));
    succeeds(&mut script);
}

#[tokio::test]
#[ignore = "needs schemathesis"]
async fn schemathesis_finds_no_fault_in_the_admin_api() {
    let portico = Setup::new().spawn().await;
    portico.web().sign_in(&portico.browser(), "member", &[]).await;
    let mut command = Command::new("schemathesis");
    command.args([
        "--config-file",
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/schemathesis.toml"),
        "run",
        &portico.url("/admin/openapi.json"),
    ]);
    succeeds(
        command
            .args(["--header", &format!("Authorization: Bearer {}", portico.admin().token)])
            .current_dir(portico.setup.path("")),
    );
}

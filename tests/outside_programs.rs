//! Portico against software that others wrote. `scripts/test` installs it and runs these.

use std::process::Command;

use crate::support::*;

fn node(script: &str) -> Command {
    let mut command = Command::new("node");
    command.arg(script).current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/node"));
    command
}

#[track_caller]
fn succeeds(command: &mut Command) {
    let output = command.output().expect("the program is missing; scripts/test installs it");
    let printed =
        format!("{}{}", String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{printed}");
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

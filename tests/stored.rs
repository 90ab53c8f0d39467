//! Stored data across releases. `tests/fixtures/stored/N` is a small deployment of format N on each
//! store, which every later release must open whole. Those files never change.

use std::path::{Path, PathBuf};
use std::process::Command;

use portico::base::clock::Clock;
use portico::base::secret::Digest;

use crate::access::Api;
use crate::support::*;

const ISSUER: &str = "https://id.example";
pub const TIME: u64 = 1_800_000_000;

on_both_stores!(
    format_1_opens_whole,
    what_this_release_stores_makes_a_fixture,
    a_newer_format_is_refused_untouched
);

pub fn fixed(setup: Setup) -> Setup {
    setup.with(json!({"server": {"issuer": ISSUER}, "clients": {"bank": {"third_party": true}}}))
}

fn in_folder(folder: PathBuf, setup: &Setup) -> PathBuf {
    folder.join(if setup.database.is_some() { "postgres" } else { "sled" })
}

fn copy(from: &Path, to: &Path) {
    succeeds(Command::new("cp").arg("-R").args([from, to]));
}

/// Leaves a record of most kinds behind, and returns what the outside world holds of them.
async fn fill(portico: &Portico) -> Value {
    let (web, browser) = (portico.web(), portico.browser());
    let asking = portico.client("bank").authorize(&browser, &[]).await.sign_in("member").await;
    asking.enter(&portico.code("member")).await.press("Allow").await.code();
    let tokens = web.finish(&web.ask_for(&browser, "otp").await).await;
    Api::holding(portico, &tokens).elevated().await;
    let revoked = portico.client("service").credentials(&[]).await.tokens();
    portico.client("service").post("/revoke", &[("token", revoked.text("access_token"))]).await;
    at_once(5, async |_| portico.client("portal").try_password("newcomer", "wrong", &[]).await).await;
    assert_eq!(portico.admin().push("idle", std::fs::read(component("idle")).unwrap()).await.status, 200);
    let cookies: Value = browser.cookies().iter().map(|cookie| (cookie.name(), cookie.value())).collect();
    json!({"cookies": cookies, "tokens": tokens.0, "revoked": revoked.0, "code": web.authorize(&browser, &[]).await.code()})
}

pub fn format_1(setup: &Setup) -> PathBuf {
    in_folder(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/stored/1"), setup)
}

pub fn load(setup: Setup, fixture: &Path) -> Setup {
    copy(&fixture.join("data"), &setup.path(""));
    if let Some(database) = &setup.database {
        database.client(
            "psql",
            &["--no-psqlrc", "--set=ON_ERROR_STOP=1", "--file", fixture.join("dump.sql").to_str().unwrap()],
        );
    }
    fixed(setup)
}

async fn check(setup: Setup, fixture: &Path) {
    check_opened(&load(setup, fixture).start_on(Clock::stopped_at(TIME)).await, fixture).await;
}

pub async fn check_opened(portico: &Portico, fixture: &Path) {
    let held: Value = serde_json::from_slice(&std::fs::read(fixture.join("held.json")).unwrap()).unwrap();
    let (web, browser, tokens) = (portico.web(), portico.browser(), Tokens(held["tokens"].clone()));
    for (name, value) in held["cookies"].as_object().unwrap() {
        browser.set_cookie(name, value.as_str().unwrap());
    }
    portico.client("bank").authorize(&browser, &[("prompt", "none")]).await.code();
    assert_eq!(Api::holding(portico, &tokens).decision().await, "allow");
    assert!(web.refresh(&tokens).await.tokens().has_scope("otp"));
    web.redeem(held["code"].as_str().unwrap(), &[]).await.tokens();
    assert!(!portico.client("api").is_active(&Tokens(held["revoked"].clone())).await);
    assert_has(portico.client("portal").password_grant("newcomer", &[]).await.description(), "Too many");
    let page = web.ask_for(&portico.browser(), "otp").await.sign_in("member").await;
    assert_has(page.enter(&portico.code("member")).await.alert(), "already used");
    assert_eq!(portico.json("plugin show idle")["hooks"][0], "update-token");
    assert_eq!(portico.audited("consent.").await, ["consent.given"]);
    assert!(portico.json("login list").as_array().unwrap().len() > 3);
}

async fn format_1_opens_whole(setup: Setup) {
    let fixture = format_1(&setup);
    check(setup, &fixture).await;
}

/// It stays in `target/tmp/stored`, to be copied when a format is released. The bundled plugins are
/// left out of it, since they follow the binary.
async fn what_this_release_stores_makes_a_fixture(setup: Setup) {
    let fixture = in_folder(Path::new(env!("CARGO_TARGET_TMPDIR")).join("stored"), &setup);
    _ = std::fs::remove_dir_all(&fixture);
    std::fs::create_dir_all(&fixture).unwrap();
    let mut portico = fixed(setup).start_on(Clock::stopped_at(TIME)).await.with_users();
    std::fs::write(fixture.join("held.json"), format!("{:#}\n", fill(&portico).await)).unwrap();
    portico.kill();
    copy(&portico.setup.path("data"), &fixture);
    let pushed = Digest::of(std::fs::read(component("idle")).unwrap()).to_string();
    let Some(database) = &portico.setup.database else {
        let stored = std::fs::read_dir(fixture.join("data/store/components"))
            .unwrap()
            .map(|entry| entry.unwrap().path());
        stored.filter(|path| !path.ends_with(&pushed)).for_each(|path| std::fs::remove_file(path).unwrap());
        return check(Setup::new(), &fixture).await;
    };
    database.query(&format!("delete from portico_components where digest <> '\\x{pushed}'"));
    std::fs::write(fixture.join("dump.sql"), database.dump()).unwrap();
    check(Setup::new().on_postgres(), &fixture).await;
}

async fn a_newer_format_is_refused_untouched(setup: Setup) {
    let mut portico = setup.spawn().await;
    portico.kill();
    match &portico.setup.database {
        Some(database) => _ = database.query("update portico_schema set version = 99"),
        None => portico.write("data/store/format", "99\n"),
    }
    let content = || match &portico.setup.database {
        Some(database) => database.dump().into_bytes(),
        None => {
            Command::new("tar")
                .args(["-cf", "-", "."])
                .current_dir(portico.setup.path("data/store"))
                .output()
                .unwrap()
                .stdout
        }
    };
    let before = content();
    for command in ["serve", "user import users.json --update", "backup all.backup"] {
        assert_has(portico.refused(command, 1), "format version 99");
    }
    assert!(before.len() > 10_000 && content() == before);
}

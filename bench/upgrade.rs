//! Fills a deployment with an earlier release, upgrades it and checks it. `scripts/check-upgrade` builds
//! that release, and names it in `PORTICO_EARLIER`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::response::IntoResponse;
use http::StatusCode;

use crate::growth::clients;
use crate::support::faults::QUIET;
use crate::support::swaps::{finish, number, telling_in};
use crate::support::*;

const REVISIONS: usize = 40;
const KILLS: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Way {
    InPlace,
    Killed,
    FromBackup,
}

/// What the outside world holds of a deployment.
struct Held {
    browser: Browser,
    tokens: Tokens,
    revoked: Tokens,
    at_second_factor: Page,
    at_replaced_plugin: Page,
    /// Its client has been refusing the logout token.
    ended_session: Value,
    shown: Value,
}

/// All that an operator reads, but for the bundled plugins, which follow the binary.
async fn shown(portico: &Portico) -> Value {
    let (admin, mut history) = (portico.admin(), Vec::new());
    for revision in admin.get("/config/revisions").await.as_array().unwrap().iter().rev().take(REVISIONS) {
        history
            .push(json!([revision, admin.get(&format!("/config/revisions/{}", revision["number"])).await]));
    }
    let plugin = admin.get("/plugins/p").await;
    json!({
        "config": admin.get("/config").await, "history": history, "users": portico.json("user export"),
        "plugin": [plugin["digest"], plugin["history"], plugin["grants"]], "keys": Answer::of(http().get(portico.url("/jwks"))).await.body,
    })
}

/// A later release may show more.
fn holds_all_of(later: &Value, earlier: &Value) -> bool {
    match (later, earlier) {
        (Value::Object(later), Value::Object(earlier)) => earlier
            .iter()
            .all(|(name, value)| later.get(name).is_some_and(|later| holds_all_of(later, value))),
        (Value::Array(later), Value::Array(earlier)) => {
            later.len() == earlier.len()
                && later.iter().zip(earlier).all(|(later, earlier)| holds_all_of(later, earlier))
        }
        _ => later == earlier,
    }
}

async fn fill(portico: &Portico, listener: &Mock) -> Held {
    let (admin, web, browser) = (portico.admin(), portico.web(), portico.browser());
    for revision in 0..REVISIONS {
        admin.set(&format!("/clients/app{revision}/name"), json!("Renamed")).await;
    }
    assert_eq!(admin.push("p", puppet_build(1)).await.status, 200);
    let at_replaced_plugin = web.ask_for(&portico.browser(), "p").await;
    assert_eq!(admin.push("p", puppet_build(2)).await.status, 200);
    let asking = portico.client("app0").authorize(&browser, &[]).await.sign_in("member").await;
    asking.press("Allow").await.code();
    let tokens = web.finish(&web.authorize(&browser, &[]).await).await;
    let revoked = portico.client("service").credentials(&[]).await.tokens();
    portico.client("service").post("/revoke", &[("token", revoked.text("access_token"))]).await;
    let at_second_factor = web.ask_for(&portico.browser(), "otp").await.sign_in("manager").await;
    let ended_session = web.sign_in(&portico.browser(), "newcomer", &[]).await.id()["sid"].take();
    let shown = shown(portico).await;
    portico.cli("user sign-out newcomer");
    eventually(async || !listener.paths().is_empty()).await;
    Held { browser, tokens, revoked, at_second_factor, at_replaced_plugin, ended_session, shown }
}

async fn check(portico: &Portico, held: &Held, listener: &Mock, refused: usize) {
    let web = portico.web();
    assert!(holds_all_of(&shown(portico).await, &held.shown));
    portico.client("app0").authorize(&held.browser, &[("prompt", "none")]).await.code();
    assert!(web.is_active(&held.tokens).await && !portico.client("api").is_active(&held.revoked).await);
    web.refresh(&held.tokens).await.tokens();
    web.finish(&held.at_second_factor.enter(&portico.code("manager")).await).await;
    assert_eq!(finish(&web, &held.at_replaced_plugin).await, 1);
    let build =
        async || number(&portico.client("service").credentials(&[]).await.tokens().access()["notes"][1]);
    assert_eq!(build().await, 2);
    portico.cli("plugin rollback p");
    assert_eq!(build().await, 1);
    eventually(async || listener.paths().len() > refused).await;
    assert_eq!(claims_of(&listener.fields("logout_token")[refused])["sid"], held.ended_session);
}

/// Kills the server soon after each start has logged a step of the migration. Says how often that was in time.
async fn kill_while_it_migrates(setup: &Setup) -> usize {
    let (log, mut interrupted) = (|| std::fs::read_to_string(setup.path("log")).unwrap(), 0);
    for round in 0..KILLS {
        let mut process = setup.begin("");
        while !log().contains("is migrated") && !log().contains("ready") {
            assert!(process.0.try_wait().unwrap().is_none(), "the server ended: {}", log());
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        tokio::time::sleep(Duration::from_millis(round * 20)).await;
        drop(process);
        interrupted += usize::from(!log().contains("ready"));
    }
    interrupted
}

/// Replaces the store by the backup.
fn restore(portico: &Portico) {
    match &portico.setup.database {
        Some(database) => _ = database.query("drop schema public cascade; create schema public"),
        None => std::fs::remove_dir_all(portico.data_dir().join("store")).unwrap(),
    }
    portico.cli("restore earlier.backup");
}

async fn upgrade(setup: Setup, way: Way) {
    let is_listening = Arc::new(AtomicBool::new(false));
    let listens = is_listening.clone();
    let listener = Mock::start(move |_, _| {
        let status =
            if listens.load(Ordering::SeqCst) { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
        async move { status.into_response() }
    })
    .await;
    let told = json!({"clients": {"web": {"backchannel_logout_uri": listener.origin}}});
    let mut setup = telling_in(setup).with(clients(300, |_| json!({"third_party": true}))).with(told);
    let earlier = std::env::var("PORTICO_EARLIER").expect("scripts/check-upgrade runs this part");
    let later = std::mem::replace(&mut setup.binary, earlier.clone());
    let mut portico = setup.spawn_under(QUIET).await;
    let held = fill(&portico, &listener).await;
    portico.cli("backup earlier.backup");
    portico.setup.binary = later;
    assert_eq!(portico.json("user export"), held.shown["users"], "the new command, at the earlier server");
    portico.kill();
    let refused = listener.paths().len();
    is_listening.store(true, Ordering::SeqCst);

    match way {
        Way::InPlace => {}
        Way::Killed => println!(
            "{} of {KILLS} kills came during the migration",
            kill_while_it_migrates(&portico.setup).await
        ),
        Way::FromBackup => restore(&portico),
    }
    portico.restart_under(QUIET).await;
    check(&portico, &held, &listener, refused).await;

    if way == Way::InPlace {
        portico.kill();
        portico.setup.binary = earlier;
        let opened = portico.run(&["user", "export"], "");
        println!(
            "the earlier release now says: {}",
            if opened.status.success() {
                "nothing".into()
            } else {
                String::from_utf8_lossy(opened.stderr.trim_ascii())
            }
        );
        restore(&portico);
        let refused = listener.paths().len();
        portico.restart_under(QUIET).await;
        check(&portico, &held, &listener, refused).await;
        println!("the way back works");
    }
}

pub async fn all() {
    for way in [Way::InPlace, Way::Killed, Way::FromBackup] {
        upgrade(Setup::new(), way).await;
        println!("ok: sled, {way:?}");
        upgrade(Setup::new().on_postgres(), way).await;
        println!("ok: PostgreSQL, {way:?}");
    }
}

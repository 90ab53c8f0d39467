//! From format 1 to the present one, also with a crash between any two writes. `scripts/check-upgrade`
//! does the same with the release itself.

use std::pin::pin;
use std::task::Poll;

use portico::base::clock::Clock;
use portico::config::ConfigFile;
use portico::server::Server;
use portico::services::Services;

use crate::backchannel_logout::{listener, notices, told_at};
use crate::stored::{TIME, check_opened, format_1, load};
use crate::support::*;

on_both_stores!(
    an_upgrade_that_is_cut_off_again_and_again_loses_nothing,
    a_backup_and_a_start_that_fails_leave_the_way_back_open
);

const OLD_TABLES: [&str; 4] = ["revisions", "sign_outs", "ended_sessions", "logout_notices"];

async fn open(setup: &Setup) -> Services {
    Services::open(&ConfigFile::read(&setup.write()).unwrap().server().unwrap(), Clock::stopped_at(TIME))
        .await
        .unwrap()
}

/// Adds what format 1 kept for logouts that had yet to be told, and returns their sessions.
async fn add_pending_logouts(Services { store, .. }: &Services) -> Vec<String> {
    let (_, live) = rows::of(store, "sessions").await.remove(0);
    let session = |id: &str| patched(live.clone(), json!({"id": id, "clients": ["web"], "user": "gone"}));
    rows::put(store, "sessions", "void", &session("void")).await;
    rows::put(
        store,
        "user_sessions",
        &format!("gone\n{}\n{:020}\nvoid", live["generation"], live["created_at"].as_u64().unwrap()),
        &json!("void"),
    )
    .await;
    rows::put(store, "sign_outs", "gone", &json!({"user": "gone", "generation": live["generation"]})).await;
    let notice = json!({"id": "n", "client": "web", "session": "retried", "user": "gone", "names_user": true, "ended_at": TIME, "due": TIME + 40, "tries": 2});
    rows::put(store, "logout_notices", "web n", &notice).await;
    let ended = Vec::from_iter((0..40).map(|number| format!("ended{number:02}")));
    for id in &ended {
        rows::put(store, "ended_sessions", id, &json!({"session": session(id), "plugins_told": true})).await;
    }
    [ended, vec!["retried".into(), "void".into()]].concat()
}

async fn an_upgrade_that_is_cut_off_again_and_again_loses_nothing(setup: Setup) {
    let ((mock, _), fixture) = (listener(200).await, format_1(&setup));
    let setup = load(setup, &fixture).with(json!({"clients": {"web": told_at(&mock)}}));
    let services = open(&setup).await;
    let (expected, master) = (add_pending_logouts(&services).await, services.master.clone());
    let history = rows::of(&services.store, "revisions").await;
    drop(services);

    let mut stages = Vec::new();
    for patience in std::iter::successors(Some(1), |waits| Some(waits + 1 + waits / 6)) {
        {
            let (file, mut waits) = (ConfigFile::read(&setup.write()).unwrap(), 0..patience);
            let mut start = pin!(Server::open(&file, Clock::stopped_at(TIME)));
            std::future::poll_fn(|context| match start.as_mut().poll(context) {
                Poll::Pending if waits.next().is_some() => Poll::Pending,
                _ => Poll::Ready(()),
            })
            .await;
        }
        let store = open(&setup).await.store;
        let left = rows::all(&store).await.iter().filter(|row| OLD_TABLES.contains(&&*row.0)).count();
        stages.push((store.format().await.unwrap(), left));
        if left == 0 {
            break;
        }
    }
    stages.dedup();
    assert!(stages.len() > 1, "{stages:?}");

    let portico = setup.start_on(Clock::stopped_at(TIME)).await;
    let sessions = notices(&mock, expected.len())
        .await
        .into_iter()
        .map(|token| claims_of(&token)["sid"].as_str().unwrap().to_owned());
    let mut sessions = Vec::from_iter(sessions);
    sessions.sort();
    assert_eq!(sessions, expected);
    let listed = portico.admin().get("/config/revisions").await;
    for (key, old) in history {
        let same = listed.as_array().unwrap().iter().find(|new| new["number"] == old["number"]).unwrap();
        assert_eq!(
            [&same["at"], &same["author"], &same["summary"]],
            [&old["at"], &old["author"], &old["summary"]]
        );
        let document = rows::open(&master, &["revision", &key], &old["state"])["document"].take();
        let shown = portico.admin().get(&format!("/config/revisions/{}", old["number"])).await;
        // Settings that came later appear with their defaults.
        let differences = json_patch::diff(&portico::config::secrets::redact(&master, document), &shown);
        assert!(
            differences.iter().all(|it| matches!(it, json_patch::PatchOperation::Add(_))),
            "{differences}"
        );
    }
    check_opened(&portico, &fixture).await;
}

async fn a_backup_and_a_start_that_fails_leave_the_way_back_open(setup: Setup) {
    let fixture = format_1(&setup);
    let setup = load(setup, &fixture);
    let run = |setup: &Setup, arguments: &[&str]| {
        succeeds(std::process::Command::new(&setup.binary).args(arguments).arg("--config").arg(setup.write()))
    };
    let [backup, key] =
        ["all.backup", "data/master.key"].map(|name| setup.path(name).to_str().unwrap().to_owned());
    run(&setup, &["backup", &backup]);
    let taken = std::net::TcpListener::bind(("127.0.0.1", setup.port())).unwrap();
    let refusal =
        Server::open(&ConfigFile::read(&setup.write()).unwrap(), Clock::stopped_at(TIME)).await.err();
    assert_has(refusal.unwrap().to_string(), "cannot listen");
    drop(taken);
    let setup = setup.with(json!({"plugins": {"otp": {"config": {"scope": "openid"}}}}));
    let refusal =
        Server::open(&ConfigFile::read(&setup.write()).unwrap(), Clock::stopped_at(TIME)).await.err();
    assert_has(refusal.unwrap().to_string(), "plugins.otp.config.scope");
    assert_eq!(open(&setup).await.store.format().await.unwrap(), 1);
    assert!(
        std::fs::read_to_string(setup.path("data/store/format")).ok().is_none_or(|number| number == "1\n")
    );
    let written = std::fs::read_to_string(&backup).unwrap();
    assert!(written.contains("\"store_format\":1") && !written.contains("\"format\":2"));

    let elsewhere = crate::stored::fixed(Setup::new());
    run(&elsewhere, &["restore", &backup, "--master-key", &key]);
    let portico = elsewhere.start_on(Clock::stopped_at(TIME)).await;
    assert_eq!(portico.services().store.format().await.unwrap(), portico::store::FORMAT);
    check_opened(&portico, &fixture).await;
}

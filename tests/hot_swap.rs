//! Swapping plugins on a live server.

use crate::support::swaps::{finish, number, telling, under_load};
use crate::support::*;

on_both_stores!(versions_are_freed_beyond_the_history_once_no_login_uses_them,);

async fn begin(portico: &Portico) -> Page {
    portico.web().ask_for(&portico.browser(), "p").await
}

async fn live(portico: &Portico) -> usize {
    number(&portico.client("service").credentials(&[]).await.tokens().access()["notes"][1])
}

fn push(portico: &Portico, build: usize, options: &str) {
    portico.write("next.wasm", puppet_build(build));
    portico.cli(format!("plugin push p next.wasm {options}").trim());
}

fn bundled(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/plugins/dist/{name}.wasm", env!("PORTICO_COMPONENTS"))).unwrap()
}

fn stored_components(portico: &Portico) -> usize {
    match &portico.setup.database {
        Some(database) => database.query("select count(*) from portico_components").parse().unwrap(),
        None => std::fs::read_dir(portico.setup.path("data/store/components")).unwrap().count(),
    }
}

#[tokio::test]
async fn a_login_finishes_on_the_version_that_it_began_with_across_a_restart() {
    let mut portico = telling().spawn().await;
    let (before, across) = (begin(&portico).await, begin(&portico).await);
    push(&portico, 1, "");
    assert_eq!((finish(&portico.web(), &before).await, live(&portico).await), (0, 1));
    let between = begin(&portico).await;
    push(&portico, 2, "");
    portico.restart(json!({})).await;
    assert_eq!(live(&portico).await, 2, "a restart undoes no push");
    assert_eq!((finish(&portico.web(), &across).await, finish(&portico.web(), &between).await), (0, 1));
}

#[tokio::test]
async fn a_step_that_has_not_begun_runs_on_the_logins_version_too() {
    let portico = telling().with(json!({"acr": {"p": {"builds_on": "password"}}})).start().await;
    let password_page = begin(&portico).await;
    push(&portico, 1, "");
    assert_eq!(finish(&portico.web(), &password_page.sign_in("member").await).await, 0);
}

#[tokio::test]
async fn now_ends_the_logins_on_an_unsafe_version_and_no_others() {
    let portico = telling()
        .puppet("caller", json!({"begin": [["prompt", "First"]], "submitted": [["run", "p"]]}))
        .start()
        .await;
    let (web, browser) = (portico.web(), portico.browser());
    let (running, unrelated, not_yet) = (
        begin(&portico).await,
        web.ask_for(&browser, "password").await,
        web.ask_for(&browser, "caller").await,
    );
    push(&portico, 1, "--now");
    let ended = running.submit(&[]).await;
    assert_eq!(finish(&web, &ended.start_again().await).await, 1);
    assert_eq!(not_yet.submit(&[]).await.status, 500);
    assert_eq!(number(&web.finish(&unrelated.sign_in("member").await).await.access()["notes"][1]), 1);
    assert_has(portico.refused("plugin rollback p", 5), "`p` has no earlier version");
}

#[tokio::test]
async fn now_stops_single_sign_on_by_the_unsafe_version_and_takes_revoked_grants_away() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    web.sign_in(&browser, "member", &[]).await;
    portico.write("same.wasm", bundled("password"));
    portico.cli("plugin push password same.wasm --now");
    web.authorize(&browser, &[]).await.sign_in("member").await.code();
    web.authorize(&browser, &[]).await.code();

    let running = web.authorize(&portico.browser(), &[]).await;
    let revoke = json!([{"op": "add", "path": "/plugins/password", "value": {"grants": []}}]);
    assert_eq!(portico.admin().send("PATCH /config", &revoke).await.status, 200);
    portico.cli("plugin push password same.wasm --now");
    assert_eq!(running.sign_in("member").await.title(), "This sign-in is over");
}

#[tokio::test]
async fn the_config_and_grants_of_a_push_go_with_its_version() {
    let portico = Portico::start().await;
    portico.write("p.wasm", puppet_build(1));
    portico.write("secret.txt", "kept-from-readers\n");
    portico.write("p.json", r#"{"update": [["note", {"from_file": "secret.txt"}]]}"#);
    let push =
        format!("plugin push claims p.wasm --plugin-config p.json --grant {}", EVERY_CAPABILITY.join(","));
    let (before, service) = (portico.json("config show"), portico.client("service"));
    for undo in ["plugin rollback claims", "plugin remove claims"] {
        portico.cli(&push);
        assert_eq!(service.credentials(&[]).await.tokens().access()["notes"][0], "kept-from-readers");
        assert!(
            !portico.cli("config show").contains("kept-from")
                && !portico.cli("plugin list --json").contains("kept-from")
        );
        portico.cli(undo);
        assert_eq!(portico.json("config show"), before, "{undo}");
    }
    portico.cli(&push.replace("claims", "extra"));
    for keeps_it in ["apply --overwrite", "config revert 1"] {
        portico.cli(keeps_it);
        assert_eq!(portico.json("plugin show extra")["state"], "active");
    }
}

#[tokio::test]
async fn a_spare_plugin_guards_no_scope_of_the_server_and_none_once_disabled() {
    let portico = Portico::start().await;
    portico.write("otp.wasm", bundled("otp"));
    let push = "plugin push spare otp.wasm --plugin-config c.json --grant user-secrets,cache,seal";
    portico.write("c.json", r#"{"scope": "offline_access"}"#);
    portico.refused(push, 1);
    portico.write("c.json", r#"{"scope": "api"}"#);
    for (command, is_given) in [(push, false), ("plugin disable spare", true)] {
        portico.cli(command);
        assert_eq!(portico.client("service").credentials(&[]).await.tokens().has_scope("api"), is_given);
    }
}

#[tokio::test]
async fn rollbacks_walk_back_through_the_history() {
    let portico = telling().start().await;
    push(&portico, 1, "");
    push(&portico, 2, "");
    let (second, on_second) = (portico.json("plugin show p")["digest"].clone(), begin(&portico).await);
    for expected in [1, 0] {
        portico.cli("plugin rollback p");
        assert_eq!(live(&portico).await, expected);
    }
    assert_has(portico.refused("plugin rollback p", 5), "no such earlier version");
    assert_eq!(finish(&portico.web(), &on_second).await, 2);
    let (first, page) = (portico.json("plugin show p")["digest"].clone(), begin(&portico).await);
    portico.cli(&format!("plugin rollback p --now --to {}", &second.as_str().unwrap()[..12]));
    assert!(!portico.cli("plugin show p --json").contains(first.as_str().unwrap()));
    assert_eq!(page.submit(&[]).await.title(), "This sign-in is over");
}

#[tokio::test]
async fn a_bad_push_leaves_the_old_version_serving_and_says_why() {
    let portico = telling().start().await;
    let (admin, puppet) = (portico.admin(), puppet_build(1));
    let replaced = |from: &[u8], to: &[u8]| {
        let mut bytes = puppet.clone();
        (0..puppet.len())
            .filter(|at| puppet[*at..].starts_with(from))
            .for_each(|at| bytes[at..at + to.len()].copy_from_slice(to));
        bytes
    };
    let precompiled =
        std::fs::read_dir(concat!(env!("CARGO_TARGET_TMPDIR"), "/compiled")).unwrap().find_map(|entry| {
            std::fs::read(entry.unwrap().path()).ok().filter(|bytes| bytes.starts_with(b"\x7fELF"))
        });
    let cases = [
        ("p", Vec::new(), "not WebAssembly"),
        ("p", puppet[..puppet.len() / 2].to_vec(), "not valid"),
        ("p", precompiled.unwrap(), "precompiled"),
        (
            "p",
            replaced(b"portico:plugin/cache@1.1", b"portico:plugin/cache@2.0"),
            "built for portico:plugin@2.0.0, and this server has 1.1.0",
        ),
        (
            "p",
            replaced(b"portico:plugin/cache@", b"portico:plugin/files@"),
            "imports what Portico does not offer",
        ),
        ("p", replaced(b"{{ item | upper }}", b"{{ item ~ upper }}"), "its template `greeting` is refused"),
        ("backchannel", std::fs::read(component("role-based")).unwrap(), "lacks the ropc hook"),
        (
            "otp",
            puppet.clone(),
            r#"asks for ["users", "passwords", "identify", "sessions", "cookies", "http", "headers"]"#,
        ),
        (
            "claims?grant=users,passwords,identify,user-secrets,sessions,cache,seal,cookies,http,headers",
            puppet.clone(),
            "plugins.claims.config.access_token",
        ),
        ("new?grant=cash", puppet.clone(), "did you mean `cache`?"),
        ("1st", puppet.clone(), "a letter first"),
    ];
    let before = (admin.get("/config/revisions").await, stored_components(&portico));
    for (name, component, reason) in cases {
        let answer = admin.push(name, component).await;
        assert_eq!(answer.status, 422, "{reason}");
        assert_has(answer.description(), reason);
    }
    assert_eq!((admin.get("/config/revisions").await, stored_components(&portico)), before);
    assert_eq!(finish(&portico.web(), &begin(&portico).await).await, 0);
}

#[tokio::test]
async fn a_push_replaces_a_bundled_plugin_with_its_grants_and_remove_brings_it_back() {
    let mut portico = Setup::new().spawn().await;
    let mut own = bundled("password");
    while let Some(at) = own.windows(7).position(|window| window == b"Sign in") {
        own[at..at + 7].copy_from_slice(b"Come in");
    }
    portico.write("own.wasm", own);
    assert_eq!(portico.json("plugin push password own.wasm")["grants"], json!(["passwords", "identify"]));
    portico.restart(json!({})).await;
    let page = portico.web().authorize(&portico.browser(), &[]).await;
    assert_eq!(page.title(), "Come in");
    page.sign_in("member").await.code();
    portico.cli("plugin remove password");
    assert_eq!(portico.web().authorize(&portico.browser(), &[]).await.title(), "Sign in");
    assert_has(portico.refused("plugin remove password", 5), "disable it instead");
}

#[tokio::test]
async fn a_new_plugin_is_pushed_bound_unbound_and_removed() {
    let mut portico = Portico::start().await;
    portico.write("p.wasm", puppet_build(0));
    portico.write("p.json", r#"{"update": [["log", "one\nline"], ["note", "mine"]]}"#);
    assert_has(portico.refused("plugin push p p.wasm", 1), "--grant");
    portico
        .cli(&format!("plugin push p p.wasm --plugin-config p.json --grant {}", EVERY_CAPABILITY.join(",")));
    portico.edit(json!({"clients": {"service": {"update_token": ["p"]}}}));
    portico.cli("apply");
    assert_eq!(portico.client("service").credentials(&[]).await.tokens().access()["notes"], json!(["mine"]));
    assert!(portico.cli("plugin logs p").ends_with(" info  one\\nline\n"));
    assert_has(portico.refused("plugin remove p", 5), "clients.service.update_token");
    portico.edit(json!({"clients": {"service": {"update_token": []}}}));
    portico.cli("apply");
    portico.cli("plugin remove p");
    portico.refused("plugin show p", 4);
}

#[tokio::test]
async fn a_disabled_plugin_fails_closed_at_once() {
    let portico = Portico::start().await;
    let web = portico.web();
    let code_page = web.ask_for(&portico.browser(), "otp").await.sign_in("member").await;
    assert_has(portico.cli("plugin disable otp"), "acr.otp.steps");
    assert_eq!(code_page.enter(&portico.code("member")).await.status, 500);
    assert_eq!(web.ask_for(&portico.browser(), "adaptive").await.sign_in("manager").await.status, 500);
    let code = web.authorize(&portico.browser(), &[]).await.sign_in("member").await.code();
    assert_eq!(web.redeem(&code, &[]).await.error(), "server_error");
    portico.cli("plugin enable otp");
    web.redeem(&code, &[]).await.tokens();
}

#[tokio::test]
async fn a_changed_file_is_reloaded_and_a_half_written_one_does_no_harm() {
    let setup = telling().with(json!({"plugins": {"p": {"path": "p.wasm"}}}));
    std::fs::write(setup.path("p.wasm"), puppet_build(0)).unwrap();
    let mut portico = setup.spawn().await;
    portico.write("p.wasm", &puppet_build(1)[..100_000]);
    eventually(async || portico.cli("plugin logs p").contains("the running version stays")).await;
    assert_has(portico.json("apply")["warnings"][0].to_string(), "plugins.p");
    portico.restart(json!({"login": {"trace_seconds": 60}})).await;
    assert_eq!(live(&portico).await, 0);
    portico.write("p.wasm", puppet_build(1));
    eventually(async || live(&portico).await == 1).await;
    portico.kill();
    portico.write("p.wasm", puppet_build(2));
    portico.restart(json!({})).await;
    assert_eq!(live(&portico).await, 2);
}

#[tokio::test]
async fn a_plugin_that_no_longer_loads_keeps_neither_the_server_nor_the_operator_out() {
    let mut portico = telling().spawn().await;
    push(&portico, 1, "");
    let digest = portico.json("plugin show p")["digest"].as_str().unwrap().to_owned();
    portico.kill();
    portico.write(&format!("data/store/components/{digest}"), "damaged");
    portico.restart(json!({})).await;
    assert_eq!(
        (&portico.json("plugin show p")["state"], begin(&portico).await.status),
        (&json!("broken"), 500)
    );
    portico.client("portal").password_grant("member", &[]).await.tokens();
    push(&portico, 1, "");
    portico.restart(json!({})).await;
    assert_eq!(live(&portico).await, 1);
}

async fn versions_are_freed_beyond_the_history_once_no_login_uses_them(setup: Setup) {
    let portico = swaps::telling_in(setup).start().await;
    let (bundled, slow) = (stored_components(&portico) - 1, begin(&portico).await);
    (1..=7).for_each(|build| push(&portico, build, ""));
    let after = async |seconds| {
        portico.clock.advance(seconds);
        portico.handle().keep_house().await;
        stored_components(&portico) - bundled
    };
    eventually(async || after(0).await == 8).await;
    portico.clock.advance(120);
    eventually(async || after(0).await == 6).await;
    assert_eq!(finish(&portico.web(), &slow).await, 0);
    portico.clock.advance(120);
    eventually(async || after(0).await == 5).await;
}

#[tokio::test]
async fn a_hundred_swaps_under_load_fail_no_request_and_mix_no_login() {
    let portico = telling().start().await;
    let (admin, builds) = (portico.admin(), [1, 2, 0].map(puppet_build));
    let mut open = Vec::new();
    let swap = async {
        for swap in 0..100 {
            open.push(begin(&portico).await);
            assert_eq!(admin.push("p", builds[swap % 3].clone()).await.status, 200);
        }
    };
    let (logins, tokens) = under_load(&portico, swap).await;
    assert!(logins > 0 && tokens > 0);
    for (swap, page) in open.iter().enumerate() {
        assert_eq!(finish(&portico.web(), page).await, swap % 3);
    }
    portico.clock.advance(120);
    eventually(async || {
        portico.handle().keep_house().await;
        admin.get("/config/revisions").await.as_array().unwrap().len() == 50
    })
    .await;
}

#[tokio::test]
async fn a_rollback_undoes_a_push_of_a_config_alone_and_returns_no_revoked_grant() {
    let portico = Portico::start().await;
    let push_with = |build, note: &str, options: &str| {
        portico.write("p.json", json!({"update": [["note", note]]}).to_string());
        push(&portico, build, &format!("--plugin-config p.json {options}"));
    };
    let state = || {
        let (shown, config) = (portico.json("plugin show p"), portico.json("config show"));
        (
            shown["digest"].clone(),
            config["plugins"]["p"]["config"]["update"][0][1].clone(),
            shown["grants"].clone(),
        )
    };
    push_with(1, "first", &format!("--grant {},mail", EVERY_CAPABILITY.join(",")));
    push_with(2, "good", "");
    let second = state().0;
    push_with(2, "bad", "--grant jwt");
    portico.cli("plugin rollback p");
    assert_eq!((state().0, state().1), (second.clone(), json!("good")));
    let grants = || portico.json("config show")["plugins"]["p"]["grants"].to_string();
    assert!(grants().contains("mail") && !grants().contains("jwt"));

    portico.admin().set("/plugins/p/grants", json!(EVERY_CAPABILITY)).await;
    portico.cli("plugin rollback p");
    assert!(state().1 == "first" && !grants().contains("mail"));
    portico.cli(&format!("plugin rollback p --to {}", second.as_str().unwrap()));
    assert!(state().0 == second && !grants().contains("mail"));
}

#[tokio::test]
async fn pushes_of_a_config_alone_neither_crowd_out_a_component_nor_hide_an_unsafe_one() {
    let portico = Portico::start().await;
    let push_with = |build, note: u32, options: &str| {
        portico.write("p.json", json!({"update": [["note", note.to_string()]]}).to_string());
        push(&portico, build, &format!("--plugin-config p.json {options}"));
    };
    let abandoned = || {
        let history = portico.json("plugin show p")["history"].take();
        Vec::from_iter(history.as_array().unwrap().iter().map(|version| version["abandoned"] == true))
    };
    push_with(1, 0, &format!("--grant {}", EVERY_CAPABILITY.join(",")));
    let first = portico.json("plugin show p")["digest"].take();
    (1..8).for_each(|note| push_with(2, note, ""));
    assert_eq!(portico.json("plugin show p")["history"][3]["digest"], first);

    portico.cli("plugin rollback p --now");
    assert_eq!(abandoned(), [false; 3]);
    push_with(2, 6, "--now");
    assert_eq!(abandoned(), [true, false, true]);
}

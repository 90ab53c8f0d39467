//! A misbehaving plugin harms nothing but its own request.

use crate::support::*;

/// Mischief that any hook can do, and the cause that the operator reads.
const MISCHIEF: &[(&str, &str)] = &[
    ("panic", "unreachable"),
    ("error", "the rogue errs"),
    ("loop", "compute_ms = 250"),
    ("recurse", "stack"),
    ("sleep", "wall_ms = 2000"),
    ("allocate", "memory_mib = 64"),
    ("flood-calls", "host_calls = 1500"),
    ("flood-handles", "table"),
    ("flood-random", "exceeds limit"),
    ("exit", "status 0"),
    ("users", "`users` without a grant"),
    ("passwords", "`passwords` without a grant"),
    ("cache", "`cache` without a grant"),
    ("seal", "`seal` without a grant"),
    ("http", "`http` without a grant"),
    ("headers", "`headers` without a grant"),
    ("by-email", "`users` without a grant"),
    ("provision", "`provision` without a grant"),
    ("sign", "`sign` without a grant"),
    ("geoip", "`geoip` without a grant"),
    ("flood-events", "16"),
    ("forge-event", "named an event"),
    ("huge-event", "KiB"),
];

/// The rogue as the step after the password, and as the hook of the clients `rogue` and `portal`.
fn with_rogue() -> Setup {
    let plugin = json!({"path": component("rogue"), "limits": {"wall_ms": 2000, "host_calls": 1500}});
    Setup::new().step("rogue", plugin).with(json!({
        "login": {"extra_parameters": [{"name": "mischief"}]},
        "acr": {"rogue": {"builds_on": "password"}},
        "clients": {
            "rogue": {"secret": "s", "grant_types": ["client_credentials"], "update_token": ["rogue"]},
            "portal": {"ropc": ["backchannel", "rogue"]},
        },
    }))
}

async fn step(portico: &Portico, browser: &Browser, mischief: &str) -> Page {
    portico.clock.advance(1);
    portico.web().authorize(browser, &[("acr_values", "rogue"), ("mischief", mischief)]).await
}

#[tokio::test]
async fn a_misbehaving_step_yields_no_code_and_names_its_cause() {
    let portico = with_rogue().start().await;
    let browser = portico.browser();
    portico.web().sign_in(&browser, "member", &[]).await;
    let malformed = [
        ("huge-page", "output_kib"),
        ("many-parts", "100 parts"),
        ("reserved-field", "named a field"),
        ("unlisted-redirect", "redirect_origins"),
        ("script-redirect", "redirect_origins"),
        ("unknown-step", "no login step"),
        ("no-step", "offered none"),
        ("run-itself", "8 deep"),
        ("run-forever", "nested_steps = 16"),
        ("endless-wait", "more than a day"),
        ("bad-error-code", "error code"),
        ("identify", "`identify` without a grant"),
        ("tenant", "`identify` without a grant"),
        ("profiles", "`profiles` without a grant"),
        ("set-password", "`set-password` without a grant"),
        ("captcha", "captcha_origins"),
    ];
    for (mischief, cause) in MISCHIEF.iter().chain(&malformed) {
        let page = step(&portico, &browser, mischief).await;
        assert_eq!((page.status, page.error_behind_link()), (500, "server_error".into()), "{mischief}");
        assert_has(portico.cause().await, cause);
        assert_has(page.text(".detail"), &portico.trace().await.reference.unwrap());
        assert!(!page.text("main").contains("rogue"), "the person sees only a reference");
    }
    step(&portico, &browser, "none").await.code();
}

#[tokio::test]
async fn a_trap_after_the_password_leaves_no_session() {
    let portico = with_rogue().start().await;
    let browser = portico.browser();
    let page = step(&portico, &browser, "panic").await.sign_in("member").await;
    assert_eq!((page.status, page.reload().await.status), (500, 500));

    let log: String =
        portico.trace().await.nodes.into_iter().flat_map(|node| node.log).map(|line| line.text).collect();
    assert!(log.contains("the rogue panics") && log.contains("src/lib.rs:"), "{log}");
    assert_eq!(portico.web().authorize(&browser, &[("prompt", "none")]).await.error(), "login_required");
}

#[tokio::test]
async fn a_trap_in_a_nested_step_is_not_the_callers_to_ignore() {
    let careless =
        json!({"begin": [["run", "password"]], "password.success": [["run", "rogue"]], "rogue.failure": []});
    let portico = with_rogue().puppet("careless", careless).start().await;
    let page = portico
        .web()
        .authorize(&portico.browser(), &[("acr_values", "careless"), ("mischief", "panic")])
        .await;
    assert_eq!(page.sign_in("member").await.status, 500);
}

#[tokio::test]
async fn a_misbehaving_token_hook_yields_no_token_and_no_session() {
    let count = json!({"begin": [["sessions.count", "member"], ["prompt", "Sessions"]]});
    let portico = with_rogue().puppet("count", count).start().await;
    let (rogue, portal) = (portico.client("rogue"), portico.client("portal"));
    for (mischief, _) in MISCHIEF {
        let form = [("mischief", *mischief)];
        let (updated, decided) =
            tokio::join!(rogue.credentials(&form), portal.password_grant("member", &form));
        assert_eq!((updated.error(), decided.error()), ("server_error", "server_error"), "{mischief}");
        assert_eq!(decided.header("bc-authn-token"), None);
    }
    assert_eq!(rogue.credentials(&[("mischief", "huge-claim")]).await.error(), "server_error");
    assert_eq!(portico.web().ask_for(&portico.browser(), "count").await.notes(), json!([0]));
    rogue.credentials(&[]).await.tokens();
}

#[tokio::test]
async fn a_misbehaving_route_gives_nothing_of_its_own_to_the_caller() {
    let portico = with_rogue().with(json!({"plugins": {"rogue": {"routes": true}}})).start().await;
    let malformed =
        [("status", "302"), ("unlisted-redirect", "redirect_origins"), ("huge-reply", "output_kib")];
    for (mischief, cause) in MISCHIEF.iter().chain(&malformed) {
        let answer =
            Answer::of(http().get(portico.url(&format!("/plugins/rogue/?mischief={mischief}")))).await;
        assert_eq!((answer.error(), answer.header("location")), ("server_error", None), "{mischief}");
        assert_has(
            portico.admin().get("/plugins/rogue/log").await.as_array().unwrap().last().unwrap().to_string(),
            cause,
        );
    }
}

#[tokio::test]
async fn a_misbehaving_hook_before_a_change_stops_the_change() {
    let creating = json!({"path": component("agent"), "grants": crate::hooks::AGENT_GRANTS, "routes": true});
    let change = json!({"plugins": {"agent": creating, "rogue": {"writes": ["attributes"]}}, "users": {"before_change": ["rogue"]}});
    let portico = with_rogue().with(change).start().await;
    for (mischief, cause) in [
        ("panic", "unreachable"),
        ("loop", "compute_ms"),
        ("amend-role", "`roles.admin`, which its `writes` do not list"),
        ("amend-mark", "`attributes.email_verified`, which its `writes` do not list"),
        ("read-password", "`passwords` without a grant"),
    ] {
        portico.admin().set("/plugins/rogue/config", json!({"mischief": mischief})).await;
        assert_eq!(portico.order("create/ann", json!("a password, and long")).await.error(), "server_error");
        assert_has(portico.last_log("rogue").await, cause);
    }
    assert_eq!(portico.admin().call("GET /users/ann").await.status, 404);
}

#[tokio::test]
async fn a_misbehaving_gate_lets_nobody_pass_and_changes_no_login() {
    let origins = json!({"rogue": {"captcha_origins": ["https://captcha.example"]}});
    let portico = with_rogue().with(json!({"login": {"gates": ["rogue"]}, "plugins": origins})).start().await;
    let (web, browser) = (portico.web(), portico.browser());
    web.sign_in(&browser, "member", &[]).await;
    for (mischief, cause) in [
        ("panic", "unreachable"),
        ("amr", "gate"),
        ("alternative", "gate"),
        ("captcha-by-password", "password"),
    ] {
        portico.clock.advance(1);
        assert_eq!(web.authorize(&browser, &[("mischief", mischief)]).await.status, 500, "{mischief}");
        assert_has(portico.cause().await, cause);
    }
    let page = web.authorize(&browser, &[("mischief", "captcha")]).await;
    assert_eq!(page.attributes(".widget", "data-sitekey"), ["\"><script>alert(1)</script>"]);
}

#[tokio::test]
async fn a_trap_at_redemption_or_refresh_spends_nothing() {
    let portico = with_rogue().with(json!({"clients": {"web": {"update_token": ["rogue"]}}})).start().await;
    let web = portico.web();
    let code = web.authorize(&portico.browser(), &[]).await.sign_in("member").await.code();
    assert_eq!(web.redeem(&code, &[("mischief", "panic")]).await.error(), "server_error");
    let tokens = web.redeem(&code, &[]).await.tokens();
    let form = [
        ("grant_type", "refresh_token"),
        ("refresh_token", tokens.text("refresh_token")),
        ("mischief", "panic"),
    ];
    assert_eq!(web.token(&form).await.error(), "server_error");
    portico.clock.advance(60);
    web.refresh(&tokens).await.tokens();
}

#[tokio::test]
async fn wasi_shows_nothing_of_the_machine() {
    let portico = with_rogue().start().await;
    let seen = portico.client("rogue").credentials(&[("mischief", "look-around")]).await.tokens().access();
    assert_eq!(
        seen["seen"],
        json!({"environment": [], "arguments": [], "directories": 0, "tcp": false, "udp": false, "names": false})
    );
}

#[tokio::test]
async fn every_call_gets_a_fresh_instance() {
    let portico = with_rogue().start().await;
    for _ in 0..3 {
        assert_eq!(
            portico.client("rogue").credentials(&[("mischief", "remember")]).await.tokens().access()["calls"],
            1
        );
    }
}

#[tokio::test]
async fn others_sign_in_while_a_plugin_takes_all_that_it_may() {
    let limits = json!({"compute_ms": 30_000, "wall_ms": 30_000, "concurrent_calls": 2});
    let portico = with_rogue().with(json!({"plugins": {"rogue": {"limits": limits}}})).spawn().await;
    // Two run, 128 wait, and the rest are refused.
    let mut calls = tokio::task::JoinSet::new();
    let rogue = portico.client("rogue");
    for call in 0..140 {
        let rogue = rogue.clone();
        calls.spawn(async move { rogue.credentials(&[("mischief", ["loop", "sleep"][call % 2])]).await });
    }
    for _ in 0..10 {
        let refused = calls.join_next().await.unwrap().unwrap();
        assert_eq!((refused.status, refused.header("retry-after")), (503, Some("2")));
    }
    portico.web().sign_in(&portico.browser(), "member", &[]).await;
    portico.client("service").credentials(&[]).await.tokens();
    assert!(calls.try_join_next().is_none(), "the rogue's calls were under way all along");
}

#[tokio::test]
async fn a_plugins_log_is_bounded_and_stays_on_its_lines() {
    let portico = with_rogue().spawn().await;
    for mischief in ["flood-log", "print"] {
        portico.client("rogue").credentials(&[("mischief", mischief)]).await.tokens();
    }
    let log = portico.log();
    assert!(log.len() < 32 * 1024 && log.contains("log is dropped"), "{} bytes", log.len());
    assert!(log.contains("printed plugin=\"rogue\"") && !log.contains('\x1b'), "{log}");
    assert!(log.lines().all(|line| line.starts_with("20")), "{log}");
}

#[tokio::test]
async fn a_stranger_must_be_granted_all_that_it_asks_for() {
    let refusal = Setup::new()
        .step("p", json!({"path": component("puppet"), "grants": ["users", "cache", "seal", "http"]}))
        .refusal()
        .await;
    assert_has(
        refusal,
        r#"plugins.p.grants: the plugin asks for ["passwords", "identify", "user-secrets", "sessions", "cookies", "headers"]"#,
    );
    let under_a_bundled_name =
        Setup::new().with(json!({"plugins": {"password": {"path": component("puppet")}}}));
    assert_has(under_a_bundled_name.refusal().await, "plugins.password.grants");
}

#[tokio::test]
async fn a_grant_that_was_not_asked_for_opens_nothing() {
    let portico = with_rogue().with(json!({"plugins": {"rogue": {"grants": ["cache"]}}})).start().await;
    assert_eq!(portico.client("rogue").credentials(&[("mischief", "cache")]).await.error(), "server_error");
}

#[tokio::test]
async fn a_bundled_plugin_is_held_to_its_grants_too() {
    let portico = Portico::with(json!({"plugins": {"password": {"grants": ["passwords"]}}})).await;
    assert_eq!(portico.web().authorize(&portico.browser(), &[]).await.sign_in("member").await.status, 500);
    assert_has(portico.cause().await, "`identify` without a grant");
}

#[tokio::test]
async fn what_is_no_fitting_component_is_refused_at_load() {
    let rogue = std::fs::read(component("rogue")).unwrap();
    let mut newer = rogue.clone();
    for at in (0..rogue.len()).filter(|at| rogue[*at..].starts_with(b"portico:plugin/host@1.1.0")) {
        newer[at + "portico:plugin/host@1.".len()] = b'9';
    }
    let files: [(&[u8], &str); 6] = [
        (b"text", "not WebAssembly"),
        (b"\0asm\x01\0\0\0", "core Wasm module"),
        (b"\x7fELF\x02\x01\x01", "precompiled"),
        (&rogue[..rogue.len() / 2], "not valid"),
        (b"\0asm\x0d\0\x01\0", "does not export"),
        (&newer, "built for portico:plugin@1.9.0, and this server has 1.1.0"),
    ];
    for (bytes, reason) in files {
        let setup = Setup::new().step("p", json!({"path": "p.wasm"}));
        std::fs::write(setup.path("p.wasm"), bytes).unwrap();
        assert_has(setup.refusal().await, reason);
    }
    let looping = with_rogue().with(json!({"plugins": {"rogue": {"config": {"mischief": "loop-at-load"}}}}));
    assert_has(looping.refusal().await, "compute_ms");
}

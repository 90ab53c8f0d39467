//! Who may manage a server, and managing users, sessions and records.

use crate::support::*;

async fn with_operators() -> Portico {
    let client = |scopes: Value| json!({"secret": "s", "grant_types": ["client_credentials", "password"], "scopes": scopes, "update_token": ["rogue"]});
    let clients = json!({"reader": client(json!(["portico:read"])), "writer": client(json!(["portico:write"])), "both": client(json!(["portico:read", "portico:write", "api"]))});
    let rogue = json!({"path": component("rogue"), "config": {"mischief": "panic"}});
    Portico::with(json!({"clients": clients, "plugins": {"rogue": rogue}})).await
}

async fn as_client(portico: &Portico, id: &str) -> Admin {
    let tokens =
        portico.client(id).credentials(&[("scope", "portico:read portico:write api")]).await.tokens();
    assert!(!tokens.has_scope("api"), "no hook has shaped this token");
    Admin::new(portico.url("/admin"), tokens.text("access_token"))
}

#[tokio::test]
async fn every_operation_needs_its_own_scope_and_no_plugin_runs_on_the_way() {
    let portico = with_operators().await;
    let (reader, writer, nobody) = (
        as_client(&portico, "reader").await,
        as_client(&portico, "writer").await,
        Admin::new(portico.url("/admin"), "guess"),
    );
    let description = nobody.get("/openapi.json").await;
    let mut operations = 0;
    for (path, methods) in description["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            let line = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
            let (allowed, other) = if operation["security"][0]["oauth"][0] == "portico:read" {
                (&reader, &writer)
            } else {
                (&writer, &reader)
            };
            assert_eq!(
                (nobody.call(&line).await.status, other.call(&line).await.status),
                (401, 403),
                "{line}"
            );
            assert!(![401, 403, 500].contains(&allowed.call(&line).await.status), "{line}");
            operations += 1;
        }
    }
    assert!(operations > 30);
}

#[tokio::test]
async fn no_user_and_no_former_operator_gets_in() {
    let portico = with_operators().await;
    let (reader, writer) = (as_client(&portico, "reader").await, as_client(&portico, "writer").await);
    let change = json!([{"op": "replace", "path": "/clients/reader/scopes", "value": []}, {"op": "replace", "path": "/clients/both/update_token", "value": []}]);
    assert_eq!(writer.send("PATCH /config", &change).await.status, 200);
    assert_eq!(reader.call("GET /users").await.status, 403);
    let form = [
        ("grant_type", "password"),
        ("username", "member"),
        ("password", &password_of("member")),
        ("scope", "portico:read"),
    ];
    for tokens in [
        portico.client("both").token(&form).await.tokens(),
        portico.client("both").credentials(&[]).await.tokens(),
    ] {
        assert_eq!(
            Admin::new(portico.url("/admin"), tokens.text("access_token")).call("GET /users").await.status,
            403
        );
    }
    portico.client("writer").post("/revoke", &[("token", &writer.token)]).await;
    assert_eq!(writer.call("POST /keys/rotate").await.status, 401);
}

#[tokio::test]
async fn the_command_line_reaches_a_remote_server_and_tells_failures_apart() {
    let mut portico = with_operators().await;
    let remote = |client: &str, secret: &str| {
        format!("--config none.toml --url {} --client-id {client} --client-secret {secret}", portico.issuer())
    };
    portico.cli(&format!("user disable member {}", remote("both", "s")));
    assert_eq!(portico.json(&format!("audit {}", remote("reader", "s")))[0]["author"], "client:both");
    assert_has(portico.refused(&format!("user enable member {}", remote("reader", "s")), 6), "portico:write");
    portico.refused(&format!("user list {}", remote("both", "wrong")), 6);
    assert_has(
        portico.refused("user list --url http://id.example --client-id a --client-secret b", 1),
        "https",
    );
    portico.refused("user show nobody", 4);
    portico.refused("user frobnicate", 2);
    portico.kill();
    assert_has(portico.refused("plugin list", 3), "portico serve");
    assert_has(portico.cli("completions bash"), "reset-factors");
}

#[tokio::test]
async fn users_are_listed_in_pages_and_never_with_their_secrets() {
    let portico = Portico::start().await;
    let names = |line: &str| {
        portico
            .json(line)
            .as_array()
            .unwrap()
            .iter()
            .map(|user| user["username"].as_str().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    assert_eq!(names("user list M"), ["manager", "member"]);
    assert_eq!(names("user list --after manager --limit 1"), ["member"]);
    portico.import(json!([{"username": "a/b?c", "name": "x\nforged", "roles": ["\u{1b}[2J"]}]));
    let shown =
        ["user list", "user show a/b?c", "user show MEMBER --json"].map(|line| portico.cli(line)).concat();
    assert!(
        !shown.contains(['\u{1b}', '$']) && !shown.contains("\nforged") && !shown.contains(MEMBER_KEY),
        "{shown}"
    );
}

#[tokio::test]
async fn taking_an_account_back_ends_all_that_it_had() {
    for commands in [
        vec!["user sign-out member"],
        vec!["user disable member", "user enable member"],
        vec!["user set member --password"],
    ] {
        let portico = Portico::start().await;
        let (web, browser) = (portico.web(), portico.browser());
        let offline = web.sign_in(&browser, "member", &[("scope", "openid offline_access")]).await;
        let half_way = web.ask_for(&portico.browser(), "otp").await.sign_in("member").await;
        portico.cli("user set member --email new@example.com");
        assert!(web.is_active(&offline).await);
        for command in &commands {
            assert!(
                portico.run(&command.split(' ').collect::<Vec<_>>(), "a new password\n").status.success()
            );
        }
        assert_eq!(web.refresh(&offline).await.error(), "invalid_grant", "{commands:?}");
        assert_eq!(web.authorize(&browser, &[("prompt", "none")]).await.error(), "login_required");
        assert_eq!(half_way.enter(&portico.code("member")).await.title(), "This sign-in is over");
        assert_eq!(portico.json("session list member"), json!([]));
    }
}

#[tokio::test]
async fn an_operator_ends_a_session_unlocks_resets_and_removes() {
    let portico = Portico::start().await;
    let (web, portal) = (portico.web(), portico.client("portal"));
    let (first, second) = (
        web.sign_in(&portico.browser(), "member", &[]).await,
        web.sign_in(&portico.browser(), "member", &[]).await,
    );
    portico.cli(&format!("session end {}", first.id()["sid"].as_str().unwrap()));
    assert!(!web.is_active(&first).await && web.is_active(&second).await);
    assert_eq!(portico.json("session list member")[0]["id"], second.id()["sid"]);

    at_once(5, |_| portal.try_password("member", "wrong", &[])).await;
    portico.cli("user unlock member");
    portico.cli("user reset-factors member");
    assert_eq!(
        web.ask_for(&portico.browser(), "otp").await.sign_in("member").await.title(),
        "Set up an authenticator app"
    );

    let manager = web.sign_in(&portico.browser(), "manager", &[]).await;
    portico.cli("user remove manager");
    assert!(!web.is_active(&manager).await);
    portico.import(json!([{"username": "manager", "id": manager.id()["sub"], "password": "another"}]));
    assert!(!web.is_active(&manager).await, "a new account must not revive the old one's tokens");
    assert_eq!(portico.json("user show manager")["factors"], json!([]));
}

#[tokio::test]
async fn a_failed_login_is_found_by_its_reference() {
    let portico = Setup::new()
        .puppet("p", json!({"begin": [["log", "looking"], ["error", "no directory"]]}))
        .start()
        .await;
    let reference = portico.web().ask_for(&portico.browser(), "p").await.text(".detail code");
    let shown = portico.cli(&format!("login show {reference}"));
    assert!(
        shown.contains("p: begin -> fault") && shown.contains("| looking") && shown.contains("no directory"),
        "{shown}"
    );
    assert_has(portico.cli("login list"), "faulted");
}

#[tokio::test]
async fn the_audit_trail_holds_logins_and_changes_and_no_secret() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    web.authorize(&browser, &[("prompt", "none")]).await;
    let page = web
        .authorize(&browser, &[])
        .await
        .submit(&[("username", "a-secret-by-mistake"), ("password", "x")])
        .await;
    let code = page.sign_in("member").await.code();
    let tokens = web.redeem(&code, &[]).await.tokens();
    web.redeem(&code, &[]).await;
    web.ask_for(&browser, "otp").await.enter("000000").await.press("Cancel").await;
    web.log_out(&browser, &[("id_token_hint", tokens.text("id_token"))]).await;
    portico.run(&["user", "set", "member", "--password"], "a-new-secret\n");
    portico.cli("plugin disable claims");

    let events = portico.json("audit");
    let kinds: Vec<_> =
        events.as_array().unwrap().iter().rev().map(|event| event["kind"].as_str().unwrap()).collect();
    let expected = "config.applied user.imported attempt.wrong login.succeeded code.replayed attempt.wrong login.refused logout user.changed plugin.disabled";
    assert_eq!(kinds.join(" "), expected);
    assert_eq!(
        [&events[6]["user_id"], &events[6]["client"], &events[6]["address"]],
        [&tokens.id()["sub"], &json!("web"), &json!("127.0.0.1")]
    );
    assert!(!events.to_string().contains("secret"), "{events}");
    portico.clock.advance(30 * 86_400);
    assert_eq!(portico.json("audit"), json!([]));
}

#[tokio::test]
async fn a_new_secret_ends_the_tokens_and_console_sessions_of_the_old_one() {
    let portico = with_operators().await;
    let writer = as_client(&portico, "writer").await;
    let link = writer.call("POST /console-links").await.body["url"].as_str().unwrap().to_owned();
    http().head(&link).send().await.unwrap();
    let console = portico.browser().get(&link).await.submit(&[]).await;
    assert_eq!(console.status, 200);
    let change = json!([{"op": "replace", "path": "/clients/writer/secret", "value": "new"}]);
    assert_eq!(writer.send("PATCH /config", &change).await.status, 200);
    assert_eq!((writer.call("POST /console-links").await.status, console.reload().await.status), (401, 403));
}

//! What a plugin can do with its grants, and where that ends.

use axum::response::{IntoResponse, Redirect};

use crate::support::*;

/// Two puppets, `a` and `b`, that run the command in the token request's parameters.
async fn with_two_puppets(settings: Value) -> Portico {
    let script = json!({"update": [["$parameter.command", "$parameter.first", "$parameter.second", 60]]});
    let client =
        |plugin| json!({"secret": "s", "grant_types": ["client_credentials"], "update_token": [plugin]});
    let setup = Setup::new().puppet("a", script.clone()).puppet("b", script);
    setup
        .with(json!({"clients": {"a": client("a"), "b": client("b")}, "plugins": {"a": settings}}))
        .start()
        .await
}

async fn attempt(portico: &Portico, plugin: &str, [command, first, second]: [&str; 3]) -> Answer {
    portico.client(plugin).credentials(&[("command", command), ("first", first), ("second", second)]).await
}

async fn run(portico: &Portico, plugin: &str, command: [&str; 3]) -> Value {
    attempt(portico, plugin, command).await.tokens().access()["notes"][0].clone()
}

#[tokio::test]
async fn the_cache_is_private_and_expires() {
    let portico = with_two_puppets(json!({})).await;
    run(&portico, "a", ["cache.set", "key", "value"]).await;
    assert_eq!(run(&portico, "b", ["cache.take", "key", ""]).await, json!(null));
    portico.clock.advance(59);
    assert_eq!(run(&portico, "a", ["cache.get", "key", ""]).await, "value");
    portico.clock.advance(1);
    assert_eq!(run(&portico, "a", ["cache.get", "key", ""]).await, json!(null));
    assert_eq!(run(&portico, "a", ["cache.add", "key", "again"]).await, true);
}

#[tokio::test]
async fn add_take_and_increment_are_atomic() {
    let portico = with_two_puppets(json!({})).await;
    let added = at_once(20, |_| run(&portico, "a", ["cache.add", "key", "value"])).await;
    assert_eq!(added.iter().filter(|added| **added == true).count(), 1);
    let taken = at_once(20, |_| run(&portico, "a", ["cache.take", "key", ""])).await;
    assert_eq!(taken.iter().filter(|taken| **taken == "value").count(), 1);

    let counter = Setup::new().puppet("p", json!({"update": [["cache.increment", "count", 1, 60]]}));
    let portico = counter.with(json!({"clients": {"service": {"update_token": ["p"]}}})).start().await;
    let service = portico.client("service");
    let count = async |_| service.credentials(&[]).await.tokens().access()["notes"][0].as_u64().unwrap();
    let mut counts = at_once(50, count).await;
    counts.sort_unstable();
    assert_eq!(counts, (1..=50).collect::<Vec<_>>());
    portico.clock.advance(59);
    assert_eq!(count(0).await, 51);
    portico.clock.advance(1);
    assert_eq!(count(0).await, 1);
}

#[tokio::test]
async fn writes_to_the_cache_have_a_limit() {
    let portico = with_two_puppets(json!({"limits": {"cache_kib": 1}})).await;
    assert_eq!(attempt(&portico, "a", ["cache.set", "key", &"x".repeat(1000)]).await.status, 200);
    assert_eq!(attempt(&portico, "a", ["cache.set", "key", &"x".repeat(1100)]).await.status, 500);
}

#[tokio::test]
async fn sealed_data_opens_for_its_plugin_and_purpose_until_it_expires() {
    let portico = with_two_puppets(json!({})).await;
    let sealed = run(&portico, "a", ["seal", "purpose", "text"]).await;
    let sealed = sealed.as_str().unwrap();
    assert_eq!(run(&portico, "a", ["unseal", "purpose", sealed]).await, "text");
    for (plugin, purpose, sealed) in
        [("b", "purpose", sealed), ("a", "other", sealed), ("a", "purpose", &altered(sealed))]
    {
        assert_eq!(run(&portico, plugin, ["unseal", purpose, sealed]).await, json!(null));
    }
    portico.clock.advance(60);
    assert_eq!(run(&portico, "a", ["unseal", "purpose", sealed]).await, json!(null));
}

#[tokio::test]
async fn user_secrets_are_private_to_a_plugin_and_a_user() {
    let portico = with_two_puppets(json!({})).await;
    assert_eq!(
        run(&portico, "a", ["secret.get", "member", "factor"]).await,
        json!(null),
        "this one is otp's"
    );
    assert_eq!(run(&portico, "a", ["secret.add", "member", "key"]).await, true);
    assert_eq!(run(&portico, "a", ["secret.add", "member", "key"]).await, false);
    assert_eq!(run(&portico, "a", ["secret.get", " MEMBER", "key"]).await, 60);
    assert_eq!(run(&portico, "a", ["secret.get", "manager", "key"]).await, json!(null));
    assert_eq!(run(&portico, "b", ["secret.get", "member", "key"]).await, json!(null));
}

#[tokio::test]
async fn a_header_can_be_neither_the_hosts_nor_two_lines() {
    let portico = with_two_puppets(json!({})).await;
    assert_eq!(attempt(&portico, "a", ["header", "X-Own", "value"]).await.header("x-own"), Some("value"));
    let refused = [
        ("X-Own", "a\r\nSet-Cookie: b=c"),
        ("X Own", "a"),
        ("Set-Cookie", "a=b"),
        ("Cache-Control", "public"),
        ("Access-Control-Allow-Origin", "*"),
    ];
    for (name, value) in refused {
        let answer = attempt(&portico, "a", ["header", name, value]).await;
        assert_eq!((answer.status, answer.header("set-cookie")), (500, None), "{name}");
    }
}

#[tokio::test]
async fn a_plugin_sees_no_credential_in_a_request() {
    let notes = [
        "$header.Authorization",
        "$header.cookie",
        "$parameter.client_secret",
        "$parameter.password",
        "$header.Accept",
    ];
    let setup = Setup::new().puppet("p", json!({"update": notes.map(|name| ["note", name])}));
    let portico = setup.with(json!({"clients": {"portal": {"update_token": ["p"]}}})).start().await;
    let tokens = portico.client("portal").password_grant("member", &[]).await.tokens();
    assert_eq!(tokens.access()["notes"], json!([null, null, null, null, "*/*"]));
}

#[tokio::test]
async fn cookies_cannot_be_read_forged_or_moved_between_plugins() {
    let script = json!({"begin": [["cookie.get", "seen"], ["cookie.set", "seen", "a visible value", 60], ["prompt", "Cookie"]]});
    let portico = Setup::new().puppet("a", script.clone()).puppet("b", script).start().await;
    let browser = portico.browser();
    let read =
        async |browser: &Browser, plugin| portico.web().ask_for(browser, plugin).await.notes()[0].clone();
    assert_eq!(read(&browser, "a").await, json!(null));
    assert_eq!(read(&browser, "a").await, "a visible value");
    let cookie = browser.cookies().into_iter().find(|cookie| cookie.name() == "portico_a.seen").unwrap();
    assert_eq!((cookie.http_only(), cookie.max_age().unwrap().whole_seconds()), (Some(true), 60));

    let forger = portico.browser();
    forger.set_cookie("portico_a.seen", &altered(cookie.value()));
    forger.set_cookie("portico_b.seen", cookie.value());
    assert_eq!((read(&forger, "a").await, read(&forger, "b").await), (json!(null), json!(null)));
    portico.clock.advance(60);
    assert_eq!(read(&browser, "a").await, json!(null));
}

#[tokio::test]
async fn sessions_can_be_listed_and_ended() {
    let portico = with_two_puppets(json!({})).await;
    let web = portico.web();
    let older = web.sign_in(&portico.browser(), "member", &[]).await;
    portico.clock.advance(1);
    let newer = web.sign_in(&portico.browser(), "member", &[]).await;
    assert_eq!(run(&portico, "a", ["sessions.count", "member", ""]).await, 2);
    assert_eq!(run(&portico, "a", ["sessions.count", "manager", ""]).await, 0);
    assert_eq!(run(&portico, "a", ["sessions.end_oldest", "member", ""]).await, true);
    assert!(!web.is_active(&older).await && web.is_active(&newer).await);
}

#[tokio::test]
async fn http_reaches_listed_origins_and_follows_no_redirect() {
    let unlisted = Mock::start(async |_, _| "unlisted".into_response()).await;
    let elsewhere = unlisted.origin.clone();
    let listed = Mock::start(move |path, body| {
        let elsewhere = elsewhere.clone();
        async move {
            match path.as_str() {
                "/moved" => Redirect::to(&elsewhere).into_response(),
                "/huge" => vec![b'x'; 2 << 20].into_response(),
                "/silent" => std::future::pending().await,
                _ => format!("got {body}").into_response(),
            }
        }
    })
    .await;
    let portico = with_two_puppets(json!({"http_origins": [listed.origin]})).await;
    let at = |path| format!("{}{path}", listed.origin);
    assert_eq!(run(&portico, "a", ["http.post", &at("/"), "text"]).await, json!([200, "got \"text\""]));
    assert_eq!(run(&portico, "a", ["http.get", &at("/"), ""]).await, json!([200, "got null"]));
    assert_eq!(run(&portico, "a", ["http.get", &at("/moved"), ""]).await, json!([303, ""]));
    assert_eq!(run(&portico, "a", ["http.post", &at("/huge"), ""]).await, "failed");
    assert_eq!(run(&portico, "a", ["http.get", &at("/silent"), ""]).await, "timed out");
    assert_eq!(run(&portico, "a", ["http.get", &unlisted.origin, ""]).await, "denied");
    assert_eq!(run(&portico, "b", ["http.get", &at("/"), ""]).await, "denied");
    assert!(unlisted.paths().is_empty());
}

#[tokio::test]
async fn a_wildcard_does_not_reach_a_name_that_resolves_to_loopback() {
    let mock = Mock::start(async |_, _| "reached".into_response()).await;
    let portico = with_two_puppets(json!({"http_origins": [format!("http://*:{}", mock.port)]})).await;
    for url in [format!("http://localhost:{}/", mock.port), mock.origin.clone()] {
        assert_eq!(run(&portico, "a", ["http.get", &url, ""]).await, "denied", "{url}");
    }
    assert!(mock.paths().is_empty());
}

#[tokio::test]
async fn a_plugins_own_template_is_drawn_within_limits() {
    let items: Vec<_> = (0..100).collect();
    let script = json!({
        "begin": [["template", "greeting", {"name": "you", "items": ["a", "b"]}]],
        "laborious": [["template", "laborious", {"items": items}]],
        "verbose": [["template", "verbose", {"items": items, "name": "x".repeat(1000)}]],
        "missing": [["template", "missing", {}]],
    });
    let portico = Setup::new().puppet("p", script).start().await;
    for (template, cause) in [("laborious", "fuel"), ("verbose", "64 KiB"), ("missing", "has no template")] {
        portico.clock.advance(1);
        let page = portico.web().ask_for(&portico.browser(), "p").await;
        assert_eq!(page.text("form #own"), "Hello you, A, B");
        assert_eq!(page.submit(&[("then", template)]).await.status, 500);
        assert_has(portico.cause().await, cause);
    }
}

//! The update-token hook, and the `claims` plugin on it.

use portico_sdk::{Claims, Jwt};

use crate::support::*;

async fn with_hook(commands: Value) -> Portico {
    let bound = json!({"update_token": ["p"]});
    let clients = json!({"clients": {"web": bound, "service": bound, "portal": bound}});
    Setup::new().puppet("p", json!({"update": commands})).with(clients).start().await
}

#[tokio::test]
async fn a_hook_that_does_nothing_changes_nothing() {
    let mut seen = Vec::new();
    for hooks in [json!([]), json!(["p", "claims", "tenant-picker"])] {
        let change = json!({"clients": {"web": {"update_token": hooks}}, "plugins": {"claims": null}});
        let portico = Setup::new().puppet("p", json!({})).with(change).start().await;
        let tokens = portico
            .web()
            .sign_in(&portico.browser(), "member", &[("scope", "openid profile"), ("nonce", "n")])
            .await;
        let userinfo = portico.web().userinfo(tokens.text("access_token")).await.body;
        let headers = ["access_token", "id_token"].map(|name| header_of(tokens.text(name)));
        let mut parts =
            [tokens.access(), tokens.id(), userinfo, headers[0].clone(), headers[1].clone(), tokens.0];
        for (name, value) in parts.iter_mut().flat_map(|part| part.as_object_mut().unwrap()) {
            match name.as_str() {
                "iat" | "exp" | "auth_time" => *value = json!(value.as_u64().unwrap() - portico.clock.now()),
                "iss" | "aud" | "sub" | "sid" | "jti" | "kid" | "at_hash" => *value = json!("varies"),
                _ if name.ends_with("_token") => *value = json!("varies"),
                _ => {}
            }
        }
        seen.push(parts);
    }
    assert_eq!(seen[0], seen[1]);
}

#[tokio::test]
async fn the_hook_runs_once_for_each_response_of_every_grant_type() {
    let portico = with_hook(json!([["note", "$grant_type"], ["cache.increment", "calls", 1, 60]])).await;
    let first = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    assert_eq!(first.access()["notes"], json!(["authorization_code", 1]));
    assert_eq!(portico.web().refresh(&first).await.tokens().access()["notes"], json!(["refresh_token", 2]));
    assert_eq!(
        portico.client("service").credentials(&[]).await.tokens().access()["notes"],
        json!(["client_credentials", 3])
    );
    assert_eq!(
        portico.client("portal").password_grant("member", &[]).await.tokens().access()["notes"],
        json!(["password", 4])
    );
}

#[tokio::test]
async fn hooks_run_in_the_clients_order() {
    let setup = Setup::new()
        .puppet("p", json!({"update": [["note", "$claim.plan"], ["claim", "access", "plan", "puppet"]]}));
    let reversed =
        json!({"secret": "s", "grant_types": ["client_credentials"], "update_token": ["p", "claims"]});
    let portico = setup
        .with(json!({"clients": {"service": {"update_token": ["claims", "p"]}, "reversed": reversed}}))
        .start()
        .await;
    for (client, saw, plan) in
        [("service", json!("standard"), "puppet"), ("reversed", json!(null), "standard")]
    {
        let claims = portico.client(client).credentials(&[]).await.tokens().access();
        assert_eq!((&claims["notes"][0], &claims["plan"]), (&saw, &json!(plan)));
    }
}

#[tokio::test]
async fn a_hook_changes_claims_headers_and_scopes_of_each_token() {
    let portico = with_hook(json!([
        ["claim", "id", "tier", {"level": 2}],
        ["remove_claim", "id", "name"],
        ["claim", "access", "plan", "gold"],
        ["jwt_header", "id", "region", "north"],
        ["jwt_header", "access", "shard", 7],
        ["remove_scope", "email"],
        ["add_scope", "reports"],
    ]))
    .await;
    let tokens =
        portico.web().sign_in(&portico.browser(), "member", &[("scope", "openid profile email")]).await;
    let id = tokens.id();
    assert_eq!(
        (&id["tier"], id.get("name"), id.get("email"), id.get("plan")),
        (&json!({"level": 2}), None, None, None)
    );
    assert_eq!(header_of(tokens.text("id_token"))["region"], "north");
    assert_eq!(header_of(tokens.text("access_token"))["shard"], 7);
    let seen = portico.web().introspect(tokens.text("access_token")).await;
    assert_eq!([&seen["plan"], &seen["scope"]], ["gold", "openid profile reports"]);
    assert_eq!(portico.web().userinfo(tokens.text("access_token")).await.body.get("email"), None);
}

#[tokio::test]
async fn a_hook_sets_each_lifetime_and_zero_keeps_it() {
    let lifetimes = json!([
        ["lifetime", "access", 50],
        ["lifetime", "id", 70],
        ["lifetime", "refresh", 90],
        ["lifetime", "access", 0]
    ]);
    let portico = with_hook(lifetimes).await;
    let (web, now) = (portico.web(), portico.clock.now());
    let tokens = web.sign_in(&portico.browser(), "member", &[]).await;
    let refresh = web.introspect(tokens.text("refresh_token")).await;
    assert_eq!(
        [&tokens.0["expires_in"], &tokens.access()["exp"], &tokens.id()["exp"], &refresh["exp"]],
        [50, now + 50, now + 70, now + 90]
    );
    portico.clock.advance(90);
    assert_eq!(web.refresh(&tokens).await.error(), "invalid_grant");
}

#[tokio::test]
async fn a_hook_withholds_the_refresh_token_or_denies() {
    let portico = with_hook(json!([["withhold"]])).await;
    assert_eq!(portico.web().sign_in(&portico.browser(), "member", &[]).await.0.get("refresh_token"), None);
    let portico = with_hook(json!([["header", "X-Credential", "1"], ["deny", "Not \"today\".\n"]])).await;
    let answer = portico.client("service").credentials(&[]).await;
    assert_eq!(
        (answer.error(), answer.description(), answer.header("x-credential")),
        ("access_denied", "Not 'today'.?", None)
    );
}

/// The SDK's lists are used, so that they cannot drift from the host's.
#[tokio::test]
async fn a_hook_cannot_touch_what_is_the_hosts() {
    let commands = json!([
        ["claim", "access", "$parameter.set", 1],
        ["remove_claim", "id", "$parameter.remove"],
        ["jwt_header", "access", "$parameter.header", "x"],
        ["add_scope", "$parameter.add"],
    ]);
    let portico = with_hook(commands).await;
    let attempt = async |parameter: &str, name: &str| {
        let form = ["set", "remove", "header", "add"]
            .map(|each| (each, if each == parameter { name } else { "own" }));
        portico.client("service").credentials(&form).await.status
    };
    assert_eq!(attempt("set", "own").await, 200);
    assert_eq!(Claims::PROTECTED.len(), 17);
    for claim in Claims::PROTECTED {
        assert_eq!((attempt("set", claim).await, attempt("remove", claim).await), (500, 500), "{claim}");
    }
    for header in Jwt::PROTECTED_HEADERS {
        assert_eq!(attempt("header", header).await, 500, "{header}");
    }
    for scope in ["openid", "offline_access", "portico:admin", "two scopes"] {
        assert_eq!(attempt("add", scope).await, 500, "{scope}");
    }
}

#[tokio::test]
async fn the_claims_plugin_does_what_its_config_says() {
    let config = json!({
        "id_token": {"brand": ["a", "b"]},
        "userinfo": {"site": "north"},
        "from_user": {"access_token": {"dept": "department", "roles": "roles", "none": "missing"}, "userinfo": {"login": "username"}},
        "headers": {"access_token": {"env": "test"}},
        "add_scopes": ["extra"],
        "remove_scopes": ["email"],
        "access_token_seconds": 45,
    });
    let portico = Portico::with(
        json!({"plugins": {"claims": {"config": config}}, "clients": {"web": {"update_token": ["claims"]}}}),
    )
    .await;
    portico.import(json!([{"username": "manager", "attributes": {"department": "sales"}}]));
    let tokens = portico.web().sign_in(&portico.browser(), "manager", &[("scope", "openid email")]).await;
    let access = tokens.access();
    assert_eq!(
        (&access["dept"], &access["roles"], access.get("none")),
        (&json!("sales"), &json!(["manager"]), None)
    );
    assert_eq!(
        (tokens.text("scope"), &tokens.0["expires_in"], &tokens.id()["brand"]),
        ("openid extra", &json!(45), &json!(["a", "b"]))
    );
    assert_eq!(header_of(tokens.text("access_token"))["env"], "test");
    let userinfo = portico.web().userinfo(tokens.text("access_token")).await.body;
    assert_eq!(userinfo, json!({"sub": access["sub"], "site": "north", "login": "manager"}));
    assert_eq!(portico.client("service").credentials(&[]).await.tokens().access().get("dept"), None);
}

#[tokio::test]
async fn a_removed_scope_takes_all_that_it_stood_for_along() {
    let portico = with_hook(json!([["remove_scope", "offline_access"], ["remove_scope", "email"]])).await;
    let request = [("scope", "openid email offline_access"), ("claims", r#"{"id_token": {"email": null}}"#)];
    let tokens = portico.web().sign_in(&portico.browser(), "member", &request).await;
    assert_eq!(tokens.id().get("email"), None);
    portico.clock.advance(12 * 3600);
    assert_eq!(portico.web().refresh(&tokens).await.error(), "invalid_grant");
}

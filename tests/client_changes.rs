//! What a client was given is held to that client as it is now.

use crate::access::{ACCOUNT, Api};
use crate::backchannel_logout::{listener, notices, told_at};
use crate::device;
use crate::support::*;

on_both_stores!(a_client_that_is_added_again_inherits_nothing, a_new_client_cannot_have_a_users_id);

const EVERYTHING: [(&str, &str); 1] = [("scope", "openid email offline_access")];

async fn add_again(admin: &Admin, id: &str) {
    let (pointer, settings) = (format!("/clients/{id}"), admin.get("/config").await["clients"][id].take());
    admin.set(&pointer, Value::Null).await;
    admin.set(&pointer, settings).await;
}

async fn is_active(portico: &Portico, tokens: &Tokens) -> bool {
    portico.client("api").is_active(tokens).await
}

async fn a_client_that_is_added_again_inherits_nothing(setup: Setup) {
    let grant_types = ["authorization_code", "refresh_token", "client_credentials", "device_code"];
    let portico = setup
        .with(json!({"clients": {"web": {"third_party": true, "grant_types": grant_types}}}))
        .start()
        .await;
    let (web, admin, browser) = (portico.web(), portico.admin(), portico.browser());
    // The second round is between two clients that were both added later.
    for username in ["member", "manager"] {
        let asked =
            web.authorize(&browser, &[EVERYTHING[0], ("prompt", "login")]).await.sign_in(username).await;
        let (tokens, own) =
            (web.finish(&asked.press("Allow").await).await, web.credentials(&[]).await.tokens());
        let (code, waiting) = (web.authorize(&browser, &[]).await.code(), device::begin(&web, &[]).await);
        let (login, pushed) =
            (web.authorize(&portico.browser(), &[]).await, web.post("/par", &web.parameters(&[])).await);
        assert!(is_active(&portico, &tokens).await && is_active(&portico, &own).await);

        add_again(&admin, "web").await;
        for answer in
            [web.refresh(&tokens).await, web.redeem(&code, &[]).await, device::poll(&web, &waiting).await]
        {
            assert_eq!(answer.error(), "invalid_grant");
        }
        assert!(!is_active(&portico, &tokens).await && !is_active(&portico, &own).await);
        assert_eq!(web.introspect(tokens.text("refresh_token")).await["active"], false);
        assert_eq!(web.userinfo(tokens.text("access_token")).await.status, 401);
        assert_eq!(Api::holding(&portico, &tokens).check(ACCOUNT, "read").await["reason"], "invalid_token");
        assert_eq!(login.sign_in(username).await.status, 400);
        assert_has(device::open(&browser, &waiting).await.alert(), "wrong or too old");
        assert_eq!(
            web.authorize(&browser, &[("request_uri", pushed.body["request_uri"].as_str().unwrap())])
                .await
                .error_behind_link(),
            "invalid_request_uri"
        );
        assert_eq!(web.authorize(&browser, &[("prompt", "none")]).await.error(), "consent_required");
        assert_eq!(admin.get(&format!("/users/{username}/consents")).await, json!([]));
        assert!(browser.get(&portico.url("/account")).await.texts("#consents").is_empty());
    }
}

#[tokio::test]
async fn a_later_client_of_an_id_has_no_part_in_the_earlier_ones_sessions() {
    let ((mock, _), (witness, _)) = (listener(200).await, listener(200).await);
    let portico =
        Portico::with(json!({"clients": {"web": told_at(&mock), "portal": told_at(&witness)}})).await;
    let (web, browser) = (portico.web(), portico.browser());
    let tokens = web.sign_in(&browser, "member", &[]).await;
    portico.client("portal").authorize(&browser, &[]).await.code();
    add_again(&portico.admin(), "web").await;

    let step_up = [("acr_values", "otp"), ("prompt", "login"), ("login_hint", &tokens.hint())];
    assert_eq!(web.authorize(&browser, &step_up).await.fields(), ["username", "password"]);
    let hint = [("id_token_hint", tokens.text("id_token"))];
    web.log_out(&portico.browser(), &hint).await;
    web.log_out(&browser, &hint).await.submit(&[]).await;
    notices(&witness, 1).await;

    let later = web.sign_in(&browser, "manager", &[]).await;
    web.log_out(&browser, &[("id_token_hint", later.text("id_token"))]).await;
    assert_eq!(claims_of(&notices(&mock, 1).await[0])["sid"], later.id()["sid"]);
}

#[tokio::test]
async fn admin_access_does_not_return_with_a_clients_id_and_secret() {
    let ops = json!({"secret": "ops-secret-for-tests", "grant_types": ["client_credentials"], "scopes": ["portico:write", "portico:read"]});
    let portico = Portico::with(json!({"clients": {"ops": ops}})).await;
    let token = portico.client("ops").credentials(&[("scope", "portico:read portico:write")]).await.tokens();
    let remote = Admin::new(portico.url("/admin"), token.text("access_token"));
    let link = remote.call("POST /console-links").await.body;
    let console = portico.browser().get(link["url"].as_str().unwrap()).await.submit(&[]).await;
    assert_eq!(console.status, 200);
    add_again(&portico.admin(), "ops").await;
    assert_eq!((remote.call("GET /users").await.status, console.reload().await.status), (401, 403));
}

#[tokio::test]
async fn a_new_secret_and_a_restart_keep_the_grants_and_becoming_public_does_not() {
    let mut portico = Setup::new().spawn().await;
    add_again(&portico.admin(), "web").await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    portico.restart(json!({"clients": {"web": {"secret": "another-secret-for-tests"}}})).await;
    let tokens = portico.web().refresh(&tokens).await.tokens();
    portico.restart(json!({"clients": {"web": {"secret": null}}})).await;
    assert_eq!(portico.web().refresh(&tokens).await.error(), "invalid_grant");
}

#[tokio::test]
async fn a_scope_that_is_taken_away_goes_from_every_use_with_its_claims() {
    let hook = json!({"plugins": {"claims": {"config": {"add_scopes": ["extra"]}}}, "clients": {"web": {"update_token": ["claims"]}}});
    let portico = Portico::with(hook).await;
    let (web, admin, browser) = (portico.web(), portico.admin(), portico.browser());
    let by_name = json!({"id_token": {"email": null}, "userinfo": {"email": null}}).to_string();
    let tokens = web.sign_in(&browser, "member", &[EVERYTHING[0], ("claims", &by_name)]).await;
    let own = portico.client("service").credentials(&[]).await.tokens();
    admin.set("/clients/web/scopes", json!(["openid", "offline_access"])).await;
    admin.set("/clients/service/scopes", json!([])).await;

    assert_eq!(web.introspect(tokens.text("access_token")).await["scope"], "openid offline_access extra");
    assert_eq!(web.introspect(tokens.text("refresh_token")).await["scope"], "openid offline_access");
    assert_eq!(
        Api::holding(&portico, &tokens).check(ACCOUNT, "read").await["scope"],
        "openid offline_access extra"
    );
    assert_eq!(portico.client("api").introspect(own.text("access_token")).await["scope"], "extra");
    let refreshed = web.refresh(&tokens).await.tokens();
    for claims in [refreshed.id(), web.userinfo(tokens.text("access_token")).await.body] {
        assert!(claims["sub"].is_string() && claims.get("email").is_none(), "{claims}");
    }

    admin.set("/clients/web/scopes", json!(["openid"])).await;
    let online = web.refresh(&refreshed).await.tokens();
    web.log_out(&browser, &[("id_token_hint", online.text("id_token"))]).await;
    assert!(!web.is_active(&online).await);
    assert_eq!(web.refresh(&online).await.error(), "invalid_grant");
}

#[tokio::test]
async fn a_grant_that_its_client_could_not_get_now_does_not_hold() {
    let resources = ["https://a.example", "https://b.example"];
    let portico = Portico::with(json!({"clients": {"web": {"resources": resources}}})).await;
    let (web, admin) = (portico.web(), portico.admin());
    let settings = admin.get("/config").await["clients"]["web"].take();
    let tokens = web.sign_in(&portico.browser(), "member", &[("resource", resources[0])]).await;
    for (key, value) in [
        ("third_party", json!(true)),
        ("allowed_acrs", json!(["otp"])),
        ("minimum_acr", json!("otp")),
        ("grant_types", json!(["refresh_token"])),
        ("resources", json!([resources[1]])),
        ("require_dpop", json!(true)),
    ] {
        assert!(is_active(&portico, &tokens).await, "{key}");
        admin.set(&format!("/clients/web/{key}"), value).await;
        assert!(!is_active(&portico, &tokens).await && web.refresh(&tokens).await.status == 400, "{key}");
        admin.set("/clients/web", settings.clone()).await;
    }
    admin.set("/clients/web/grant_types", json!(["authorization_code"])).await;
    assert_eq!(web.introspect(tokens.text("refresh_token")).await["active"], false);
}

#[tokio::test]
async fn a_code_is_held_to_the_request_that_the_client_could_make_now() {
    let portico = Portico::start().await;
    let (web, admin, browser) = (portico.web(), portico.admin(), portico.browser());
    let settings = admin.get("/config").await["clients"]["web"].take();
    web.sign_in(&browser, "member", &[]).await;
    for (key, value) in [("redirect_uris", json!(["https://new.example/"])), ("require_pkce", json!(true))] {
        let code = web.authorize(&browser, &[]).await.code();
        admin.set(&format!("/clients/web/{key}"), value).await;
        assert_eq!(web.redeem(&code, &[]).await.error(), "invalid_grant", "{key}");
        admin.set("/clients/web", settings.clone()).await;
    }
}

async fn a_new_client_cannot_have_a_users_id(setup: Setup) {
    let mut portico = setup.start().await;
    portico.import(json!([{"username": "robot", "id": "robot"}]));
    let client = json!({"secret": "robot-secret-for-tests", "grant_types": ["client_credentials"]});
    for id in ["robot", "robot@north"] {
        portico.edit(json!({"clients": {id: client}}));
        assert_has(portico.refused("apply", 1), "a user has this id");
        portico.edit(json!({"clients": {id: null}}));
    }
    portico.admin().set("/clients/later@north", client).await;
    portico.kill();
    portico.write("more.json", json!([{"username": "later", "id": "later"}]).to_string());
    assert_has(portico.refused("user import more.json", 1), "a client has the id `later`");
}

//! What a session's results may stand for, and how old they count as.

use crate::support::*;

/// With an acr `gate`, in which a step that verifies nobody follows the password.
async fn gated(script: Value) -> Portico {
    let acr = json!({"gate": {"builds_on": "password"}});
    let change = json!({"acr": acr, "clients": {"bank": {"minimum_acr": null}}});
    Setup::new().puppet("gate", script).with(change).start().await
}

#[tokio::test]
async fn a_check_of_the_client_is_reused_for_that_client_alone() {
    let portico = gated(json!({"begin": [["deny_if", "$client", "bank"], ["prompt", "Terms"]]})).await;
    let (web, browser) = (portico.web(), portico.browser());
    web.ask_for(&browser, "gate").await.sign_in("member").await.submit(&[]).await.code();
    assert_has(portico.client("bank").ask_for(&browser, "gate").await.text("main"), "Not here.");
    web.ask_for(&browser, "gate").await.code();
}

#[tokio::test]
async fn each_client_keeps_its_own_result() {
    let portico = gated(json!({"begin": [["note", "$client"], ["prompt", "Terms"]]})).await;
    let (clients, browser) = ([portico.web(), portico.client("bank")], portico.browser());
    portico.web().sign_in(&browser, "member", &[]).await;
    for client in &clients {
        client.ask_for(&browser, "gate").await.submit(&[]).await.code();
    }
    for client in &clients {
        client.authorize(&browser, &[("acr_values", "gate"), ("prompt", "none")]).await.code();
    }
}

#[tokio::test]
async fn a_check_that_needs_nobody_keeps_the_cookie_that_other_tabs_send() {
    for variable in ["$address", "$client"] {
        let portico = gated(json!({"begin": [["note", variable]]})).await;
        let (web, browser) = (portico.web(), portico.browser());
        web.sign_in(&browser, "member", &[]).await;
        for tab in [browser.copy(), browser] {
            web.authorize(&tab, &[("acr_values", "gate"), ("prompt", "none")]).await.code();
        }
    }
}

#[tokio::test]
async fn a_pass_does_not_outlive_the_rules_that_gave_it() {
    let portico = gated(json!({"begin": [["prompt", "Terms"]]})).await;
    let (web, admin, browser) = (portico.web(), portico.admin(), portico.browser());
    web.ask_for(&browser, "gate").await.sign_in("member").await.submit(&[]).await.code();
    admin.set("/clients/web/name", json!("Another name")).await;
    web.ask_for(&browser, "gate").await.code();
    assert_eq!(admin.push("gate", puppet_build(1)).await.status, 200);
    web.ask_for(&browser, "gate").await.submit(&[]).await.code();
    admin.set("/plugins/gate/config/begin", json!([["deny_if", "$client", "bank"]])).await;
    assert_has(portico.client("bank").ask_for(&browser, "gate").await.text("main"), "Not here.");
}

#[tokio::test]
async fn a_check_of_the_request_is_never_reused_and_a_step_that_read_neither_is() {
    let portico = gated(json!({})).await;
    let (web, admin) = (portico.web(), portico.admin());
    let mut looks = ["$parameter.tenant_hint", "$address", "$header.x", "$acr", "$requested_acrs", "$amr"]
        .map(|it| (it, false))
        .to_vec();
    looks.extend([("$username", true), ("$can_prompt", true)]);
    for (variable, is_reused) in looks {
        admin.set("/plugins/gate/config/begin", json!([["note", variable], ["prompt", "Terms"]])).await;
        let page = web.ask_for(&portico.browser(), "gate").await.sign_in("member").await.submit(&[]).await;
        let again = portico.client("bank").ask_for(&page.browser, "gate").await;
        assert_eq!((again.location().is_some(), page.code().is_empty()), (is_reused, false), "{variable}");
    }
}

#[tokio::test]
async fn a_plugin_that_becomes_per_grant_or_is_disabled_is_so_for_old_sessions() {
    let portico = gated(json!({})).await;
    let (web, browser) = (portico.web(), portico.browser());
    web.ask_for(&browser, "gate").await.sign_in("newcomer").await.code();
    portico.cli("plugin disable gate");
    assert_eq!(web.ask_for(&browser, "gate").await.status, 500);
    portico.cli("plugin enable gate");
    web.ask_for(&browser, "gate").await.code();
    let per_grant =
        std::fs::read(format!("{}/plugins/dist/tenant-picker.wasm", env!("PORTICO_COMPONENTS"))).unwrap();
    assert_eq!(portico.admin().push("gate", per_grant).await.status, 200);
    assert_has(web.ask_for(&browser, "gate").await.text("main"), "belongs to no organization");
}

#[tokio::test]
async fn prompt_login_verifies_the_person_where_the_acrs_own_steps_do_not() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let again = async |tokens: &Tokens| {
        portico.clock.advance(100);
        web.authorize(
            &browser,
            &[("acr_values", "tenant"), ("prompt", "login"), ("id_token_hint", tokens.text("id_token"))],
        )
        .await
    };
    let manager = web.sign_in(&browser, "manager", &[("acr_values", "tenant")]).await;
    let renewed = web.finish(&again(&manager).await.sign_in("manager").await).await.id();
    assert_eq!((&renewed["auth_time"], &renewed["tenant"]), (&json!(portico.clock.now()), &json!("north")));

    let member = web.sign_in(&browser, "member", &[("prompt", "login")]).await;
    let page = again(&member).await.submit(&[("tenant", "south")]).await.sign_in("member").await;
    assert_eq!(web.finish(&page).await.id()["tenant"], "south", "the choice is not asked for twice");
}

#[tokio::test]
async fn what_one_user_did_before_a_login_started_over_does_not_count_for_another() {
    let portico = gated(json!({"begin": [["deny_if", "$username", "manager"], ["prompt", "Terms"]]})).await;
    let (web, browser) = (portico.web(), portico.browser());
    let hint = web.sign_in(&browser, "member", &[]).await.hint();
    let terms =
        web.authorize(&browser, &[("acr_values", "gate"), ("prompt", "login"), ("login_hint", &hint)]).await;
    assert_has(terms.submit(&[]).await.sign_in("manager").await.text("main"), "Not here.");
}

#[tokio::test]
async fn a_hint_for_a_user_in_a_tenant_never_yields_another_subject() {
    let portico =
        Portico::with(json!({"plugins": {"tenant-picker": {"config": {"qualify_subject": true}}}})).await;
    let (web, browser) = (portico.web(), portico.browser());
    let picker = web.ask_for(&browser, "tenant").await.sign_in("member").await;
    let north = web.finish(&picker.submit(&[("tenant", "north")]).await).await;
    let token = ("id_token_hint", north.text("id_token"));
    for hint in [token, ("login_hint", &north.hint())] {
        let silent = web.authorize(&browser, &[hint, ("prompt", "none")]).await;
        assert_eq!(web.finish(&silent).await.id()["sub"], north.id()["sub"]);
        let picker = web.authorize(&browser, &[hint, ("acr_values", "tenant")]).await;
        assert_eq!(picker.submit(&[("tenant", "south")]).await.error(), "login_required");
    }
    assert_eq!(web.sign_in(&portico.browser(), "member", &[token]).await.id()["sub"], north.id()["sub"]);
    let plain = json!({"id_token": {"sub": {"value": portico.json("user show member")["id"]}}}).to_string();
    assert_eq!(web.authorize(&browser, &[token, ("claims", &plain)]).await.error(), "invalid_request");
}

#[tokio::test]
async fn a_fresh_password_does_not_make_an_old_code_recent() {
    let acrs = json!({"flat": {"level": 20, "steps": ["password", "otp"]}, "above": {"level": 20, "builds_on": "otp", "steps": ["tenant-picker"]}});
    let portico = Portico::with(json!({"acr": acrs, "clients": {"web": {"allowed_acrs": null}}})).await;
    let web = portico.web();
    for acr in ["otp", "flat", "adaptive", "above"] {
        portico.clock.advance(30);
        let (browser, code_at) = (portico.browser(), portico.clock.now());
        web.ask_for(&browser, "otp")
            .await
            .sign_in("manager")
            .await
            .enter(&portico.code("manager"))
            .await
            .code();
        portico.clock.advance(300);
        web.sign_in(&browser, "manager", &[("prompt", "login")]).await;
        assert_eq!(web.finish(&web.ask_for(&browser, acr).await).await.id()["auth_time"], code_at, "{acr}");

        let recent = [("acr_values", acr), ("max_age", "60")];
        assert_eq!(
            web.authorize(&browser, &[recent[0], recent[1], ("prompt", "none")]).await.error(),
            "login_required"
        );
        let page = web
            .authorize(&browser, &recent)
            .await
            .sign_in("manager")
            .await
            .enter(&portico.code("manager"))
            .await;
        assert_eq!(web.finish(&page).await.id()["auth_time"], portico.clock.now(), "{acr}");
    }
}

#[tokio::test]
async fn a_fresh_code_on_an_old_password_is_recent_enough_for_its_own_acr() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    web.sign_in(&browser, "member", &[]).await;
    portico.clock.advance(3000);
    web.ask_for(&browser, "otp").await.enter(&portico.code("member")).await.code();
    let page = web.authorize(&browser, &[("acr_values", "otp"), ("max_age", "60")]).await;
    assert_eq!(web.finish(&page).await.id()["auth_time"], portico.clock.now());
}

#[tokio::test]
async fn a_verification_of_unknown_age_has_no_auth_time_and_meets_no_max_age() {
    let portico = Setup::new()
        .puppet("p", json!({"begin": [["identify", "member"], ["amr", "fed"], ["verified_at", 0]]}))
        .start()
        .await;
    let (web, browser) = (portico.web(), portico.browser());
    let tokens = web.finish(&web.ask_for(&browser, "p").await).await;
    for claims in [tokens.id(), tokens.access(), web.introspect(tokens.text("refresh_token")).await] {
        assert!(claims["acr"] == "p" && claims.get("auth_time").is_none(), "{claims}");
    }
    for max_age in [60, u64::MAX] {
        let page = web.authorize(&browser, &[("acr_values", "p"), ("max_age", &max_age.to_string())]).await;
        assert_eq!(page.error(), "login_required");
    }
    web.authorize(&browser, &[("acr_values", "p"), ("prompt", "none")]).await.code();
}

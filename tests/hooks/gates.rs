//! Gates. The model-based test puts them among all other changes.

use crate::device;
use crate::support::*;

const TERMS: &str = "if (login.user.roles.includes('manager')) login.deny('Not for managers.');
    await login.prompt({ title: 'Terms' });
    login.grant.accepted = true;";

fn with_terms(change: Value) -> Setup {
    let source = format!("export const perGrant = false; export async function login(login) {{ {TERMS} }}");
    Setup::new().scripted("terms", &source, json!({})).with(change)
}

#[tokio::test]
async fn a_gate_stands_after_every_login_and_changes_neither_its_acr_nor_its_amr() {
    let devices = json!({"web": {"grant_types": ["authorization_code", "device_code"]}});
    let portico = with_terms(json!({"login": {"gates": ["terms"]}, "clients": devices})).start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let page =
        web.ask_for(&browser, "otp").await.sign_in("member").await.enter(&portico.code("member")).await;
    assert_eq!(page.title(), "Terms");
    assert_eq!(web.authorize(&browser, &[("prompt", "none")]).await.error(), "login_required");
    let id = web.finish(&page.submit(&[]).await).await.id();
    assert_eq!(json!([id["acr"], id["amr"]]), json!(["otp", ["pwd", "otp"]]));

    assert_eq!(web.authorize(&browser, &[]).await.title(), "Terms");
    assert_eq!(web.authorize(&browser, &[("prompt", "none")]).await.error(), "interaction_required");
    let asked = web.post("/device_authorization", &[("scope", "openid")]).await.body;
    assert_eq!(device::open(&browser, &asked).await.title(), "Terms");

    let refused = portico.browser();
    let page = refused.get(&portico.url("/account")).await.sign_in("manager").await;
    assert_has(page.text("main"), "Not for managers.");
    assert_eq!(refused.get(&portico.url("/account")).await.title(), "Sign in");
}

#[tokio::test]
async fn a_gate_that_is_added_stands_before_logins_under_way_and_before_the_account_page() {
    let mut portico = with_terms(json!({"clients": {"web": {"third_party": true}}})).start().await;
    let (web, signed_in) = (portico.web(), portico.browser());
    signed_in.get(&portico.url("/account")).await.sign_in("member").await;
    let (at_password, at_consent) =
        (web.authorize(&portico.browser(), &[]).await, web.authorize(&signed_in, &[]).await);
    portico.apply(json!({"login": {"gates": ["terms"]}}));
    assert_eq!(at_password.sign_in("member").await.title(), "Terms");
    assert_eq!(at_consent.press("Allow").await.title(), "Terms");
    let page = signed_in.get(&portico.url("/account")).await;
    assert_eq!(page.title(), "Terms");
    assert_eq!(page.submit(&[]).await.title(), "Your account");

    portico.cli("plugin disable terms");
    assert_eq!(web.authorize(&signed_in, &[]).await.location(), None);
}

#[tokio::test]
async fn a_gated_client_gets_no_password_grant_unless_it_opts_out_and_gates_no_other() {
    let mut portico = with_terms(json!({"clients": {"portal": {"gates": ["terms"]}}})).start().await;
    let (portal, browser) = (portico.client("portal"), portico.browser());
    portico.web().sign_in(&browser, "member", &[]).await;
    assert_eq!(portal.authorize(&browser, &[]).await.title(), "Terms");
    assert_has(portal.password_grant("member", &[]).await.description(), "password_grant_skips_gates");
    portico.apply(json!({"clients": {"portal": {"password_grant_skips_gates": true}}}));
    portal.password_grant("member", &[]).await.tokens();
}

#[tokio::test]
async fn a_gate_cannot_name_another_user_and_one_that_falls_back_refuses() {
    let source = "export function login(login) {
        if (login.loginHint) login.identify(users.byUsername(login.loginHint)); else login.fallback('No.');
    }";
    let setup = Setup::new().scripted("gate", source, json!({"grants": ["identify", "users"]}));
    let portico = setup.with(json!({"login": {"gates": ["gate"]}})).start().await;
    for hint in ["manager", ""] {
        let page = portico
            .web()
            .authorize(&portico.browser(), &[("login_hint", hint)])
            .await
            .sign_in("member")
            .await;
        assert!(page.location().is_none_or(|url| !url.contains("code=")));
        assert!(page.browser.cookies().iter().all(|cookie| cookie.name() != "portico_session"));
    }
}

#[tokio::test]
async fn a_gate_runs_with_the_config_that_came_with_it_and_its_steps_pick_no_tenant() {
    let source = "export async function login(login) {
        if (config.blocked === login.user.username) login.deny('Blocked.');
        if (config.blocked) await login.run('tenant-picker');
    }";
    let mut portico = Setup::new().scripted("gate", source, json!({})).start().await;
    let page = portico.web().authorize(&portico.browser(), &[]).await;
    portico
        .apply(json!({"login": {"gates": ["gate"]}, "plugins": {"gate": {"config": {"blocked": "member"}}}}));
    assert_has(page.sign_in("member").await.text("main"), "Blocked.");
    assert_eq!(portico.web().authorize(&portico.browser(), &[]).await.sign_in("manager").await.status, 500);
    assert_has(portico.last_log("tenant-picker").await, "a gate and its steps");
}

#[tokio::test]
async fn the_account_page_runs_the_gates_but_not_the_sessions_steps_again() {
    let body = "await login.prompt({ title: 'Own way' }); login.identify(users.byUsername('member')); login.addAmr('x');";
    let change = json!({"login": {"gates": ["terms"]}});
    let portico =
        with_terms(change).scripted_step("own", body, json!({"grants": ["users", "identify"]})).start().await;
    let browser = portico.browser();
    portico.web().ask_for(&browser, "own").await.submit(&[]).await.submit(&[]).await.code();
    let page = browser.get(&portico.url("/account")).await;
    assert_eq!(page.title(), "Terms");
    assert_eq!(page.submit(&[]).await.title(), "Your account");
    assert_eq!(portico.web().authorize(&browser, &[]).await.title(), "Sign in");
}

//! `set-password`.

use crate::support::*;

const NEW: &str = "a new one, and long";
const ASK_AND_SET: &str = "let error;
    for (;;) {
        const form = await login.prompt({ title: 'New', error, fields: [{ name: 'p', label: 'P', type: 'new-password' }] });
        try { return passwords.set(login.user, form.p); }
        catch (refusal) { if (refusal instanceof Refusal) error = refusal.message; else throw refusal; }
    }";

/// The acr `p` sets a password after these steps.
async fn setting_after(steps: &str) -> Portico {
    let settings = json!({"grants": ["set-password", "identify", "users"]});
    Setup::new().scripted_step("p", &format!("{steps}; {ASK_AND_SET}"), settings).start().await
}

async fn has_password(portico: &Portico, username: &str, password: &str) -> bool {
    portico.client("portal").try_password(username, password, &[]).await.status == 200
}

#[tokio::test]
async fn a_new_password_meets_the_rules_ends_other_sessions_and_keeps_its_own_login() {
    let portico = setting_after("await login.run('password')").await;
    let (web, browser) = (portico.web(), portico.browser());
    let elsewhere = web.sign_in(&portico.browser(), "newcomer", &[]).await;
    web.sign_in(&browser, "newcomer", &[]).await;
    let page = web.ask_for(&browser, "p").await.submit(&[("p", "short")]).await;
    assert!(!page.alert().is_empty() && web.is_active(&elsewhere).await);
    let tokens = web.finish(&page.submit(&[("p", NEW)]).await).await;
    assert!(web.is_active(&tokens).await && !web.is_active(&elsewhere).await);
    assert!(has_password(&portico, "newcomer", NEW).await);
    assert_eq!(portico.audited("password.").await, ["password.changed"]);
    web.authorize(&browser, &[("prompt", "none")]).await.code();
}

#[tokio::test]
async fn it_takes_a_recent_proof_and_the_users_second_factor() {
    let portico =
        setting_after("await login.run('password'); if (login.loginHint) await login.run('otp')").await;
    let (web, browser) = (portico.web(), portico.browser());
    web.sign_in(&browser, "newcomer", &[]).await;
    portico.clock.advance(3600);
    let without_factor = web.ask_for(&portico.browser(), "p").await.sign_in("member").await;
    for page in [web.ask_for(&browser, "p").await, without_factor] {
        assert_eq!(page.submit(&[("p", NEW)]).await.status, 500);
        assert_has(portico.last_log("p").await, "has not just proved who they are");
    }
    let page = web.authorize(&portico.browser(), &[("acr_values", "p"), ("login_hint", "x")]).await;
    page.sign_in("member").await.enter(&portico.code("member")).await.submit(&[("p", NEW)]).await.code();
    assert!(has_password(&portico, "member", NEW).await);
}

#[tokio::test]
async fn naming_a_user_is_no_proof_and_a_route_has_no_user() {
    let portico = setting_after("login.identify(users.byUsername('newcomer'))").await;
    assert_eq!(portico.web().ask_for(&portico.browser(), "p").await.submit(&[("p", NEW)]).await.status, 500);
    assert!(!has_password(&portico, "newcomer", NEW).await);

    let portico = Setup::new().agent(json!({})).start().await;
    portico.ask("create/ann", Value::Null).await;
    for user in ["ann", "newcomer"] {
        assert_eq!(portico.order(&format!("password/{user}"), json!(NEW)).await.status, 500);
        assert!(!has_password(&portico, user, NEW).await);
    }
}

#[tokio::test]
async fn a_login_that_has_lost_its_ground_sets_nothing() {
    let portico = setting_after("await login.run('password')").await;
    let page = portico.web().ask_for(&portico.browser(), "p").await.sign_in("newcomer").await;
    portico.cli("user sign-out newcomer");
    assert_eq!(page.submit(&[("p", NEW)]).await.location(), None);
    assert!(!has_password(&portico, "newcomer", NEW).await);
}

#[tokio::test]
async fn a_page_that_was_left_open_sets_nothing() {
    let portico = setting_after("await login.run('password')").await;
    let page = portico.web().ask_for(&portico.browser(), "p").await.sign_in("newcomer").await;
    portico.clock.advance(29 * 60);
    page.submit(&[("p", NEW)]).await;
    assert!(!has_password(&portico, "newcomer", NEW).await);
}

#[tokio::test]
async fn an_action_on_the_account_page_outlives_the_password_that_it_sets() {
    let source = format!(
        "export function login() {{}}
        export function accountEntries(account) {{
            account.entry({{ section: 'methods', title: 'Own', actions: [{{ name: 'renew', label: 'Renew' }}] }});
        }}
        export async function accountAction(login) {{
            await (async () => {{ {ASK_AND_SET} }})();
            await login.prompt({{ title: 'Done' }});
        }}"
    );
    let setup = Setup::new().scripted("p", &source, json!({"grants": ["set-password"]}));
    let portico = setup.step("p", json!({})).start().await;
    let account = portico.browser().get(&portico.url("/account")).await.sign_in("newcomer").await;
    let done = account.press("Renew").await.submit(&[("p", NEW)]).await;
    assert_eq!(done.title(), "Done");
    assert_eq!(done.submit(&[]).await.title(), "Your account");
    assert!(has_password(&portico, "newcomer", NEW).await);
}

//! `/account`.

use crate::support::*;

const NEW_PASSWORD: [(&str, &str); 2] =
    [("password", "a new one, and long"), ("repeated", "a new one, and long")];

async fn account(portico: &Portico, username: &str) -> Page {
    portico.browser().get(&portico.url("/account")).await.sign_in(username).await
}

/// Presses a plugin's button, whether or not the page shows it.
async fn act(page: &Page, action: &str) -> Page {
    page.submit(&[("action", action)]).await
}

async fn set_up_app(portico: &Portico, page: &Page) -> (Page, String) {
    let key = page.text(".codes");
    (page.enter(&totp(&key, portico.clock.now())).await.submit(&[]).await, key)
}

/// The `otp` plugin once more, as someone else's.
fn with_stranger() -> Setup {
    let path = format!("{}/plugins/dist/otp.wasm", env!("PORTICO_COMPONENTS"));
    Setup::new().with(json!({"plugins": {"stranger": {"path": path, "grants": ["user-secrets", "cache", "seal"], "config": {"scope": "other"}}}}))
}

#[tokio::test]
async fn a_person_sees_their_own_profile_methods_and_sessions_and_ends_one() {
    let portico = Portico::start().await;
    let phone = portico
        .browser()
        .with_header("user-agent", "Mozilla/5.0 (Android 15; Mobile) Gecko/140.0 Firefox/140.0");
    let (elsewhere, managers) = (
        portico.web().sign_in(&phone, "member", &[]).await,
        portico.web().sign_in(&portico.browser(), "manager", &[]).await,
    );
    let page = account(&portico, "member").await;
    assert_has(page.text("#profile"), "member@example.com");
    assert_eq!(
        page.texts("#methods strong"),
        ["Password", "Authenticator app"],
        "plugins that nothing uses offer nothing"
    );
    assert_has(page.text("#sessions"), "Firefox, Android");

    let own = elsewhere.id()["sid"].as_str().unwrap().to_owned();
    page.browser.post(&page.action(), &[("end_session", &own)]).await;
    page.submit(&[("end_session", managers.id()["sid"].as_str().unwrap())]).await;
    assert!(portico.web().is_active(&elsewhere).await && portico.web().is_active(&managers).await);
    assert!(
        !page.press("End session").await.html.contains("Firefox")
            && !portico.web().is_active(&elsewhere).await
    );
}

#[tokio::test]
async fn signing_out_everywhere_else_ends_offline_tokens_and_copies_of_the_cookie() {
    let portico = Portico::start().await;
    let offline =
        portico.web().sign_in(&portico.browser(), "member", &[("scope", "openid offline_access")]).await;
    let page = account(&portico, "member").await;
    let copy = page.browser.copy();
    assert_eq!(page.press("Sign out everywhere else").await.title(), "Your account");
    assert_eq!(portico.web().refresh(&offline).await.error(), "invalid_grant");
    assert_eq!(copy.get(&page.url).await.title(), "Sign in");
}

#[tokio::test]
async fn a_new_password_needs_the_old_one_afresh_and_the_second_factor() {
    let portico = Portico::start().await;
    let elsewhere = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    let page = account(&portico, "member").await;
    portico.clock.advance(300);
    let forced = page
        .browser
        .post(
            &portico.url("/account/password"),
            &[NEW_PASSWORD[0], NEW_PASSWORD[1], ("_token", &page.hidden()[0].1)],
        )
        .await;
    assert_eq!(forced.title(), "Confirm your password");
    let form =
        forced.submit(&[("password", &password_of("member"))]).await.enter(&portico.code("member")).await;
    assert_has(form.submit(&[("password", "short"), ("repeated", "short")]).await.alert(), "too short");
    assert_has(form.submit(&[NEW_PASSWORD[0], ("repeated", "another")]).await.alert(), "differ");
    assert_eq!(form.submit(&NEW_PASSWORD).await.click("#back").await.title(), "Your account");

    assert!(!portico.web().is_active(&elsewhere).await);
    assert_eq!(portico.client("portal").password_grant("member", &[]).await.error(), "invalid_grant");
    portico.client("portal").try_password("member", NEW_PASSWORD[0].1, &[]).await.tokens();
}

#[tokio::test]
async fn an_authenticator_is_set_up_given_new_recovery_codes_replaced_and_removed() {
    let portico = Portico::start().await;
    let (page, key) = set_up_app(&portico, &account(&portico, "newcomer").await.press("Set up").await).await;
    assert_has(page.text("#methods"), "Recovery codes left: 10");
    let codes = page.press("New recovery codes").await.submit(&[]).await.texts(".codes code");

    portico.clock.advance(300);
    let asked = page.press("Replace").await.submit(&[("password", &password_of("newcomer"))]).await;
    let (page, new_key) = set_up_app(&portico, &asked.enter(&codes[0]).await).await;
    portico.clock.advance(60);
    let login = portico.web().ask_for(&portico.browser(), "otp").await.sign_in("newcomer").await;
    let login = login.enter(&totp(&key, portico.clock.now())).await.enter(&codes[1]).await;
    login.enter(&totp(&new_key, portico.clock.now())).await.code();

    assert_has(page.press("Remove").await.submit(&[]).await.text("#methods"), "Not set up");
    assert!(!portico.audited("account.action").await.is_empty());
}

#[tokio::test]
async fn a_password_alone_removes_replaces_and_adds_no_factor() {
    let portico = with_stranger().start().await;
    let page = account(&portico, "member").await;
    for action in ["otp remove", "otp replace", "otp codes", "stranger add"] {
        let asked = act(&page, action).await;
        assert_eq!(asked.title(), "Enter your code", "{action}");
        assert_eq!(asked.submit(&[]).await.press("Cancel").await.title(), "Your account");
    }
    for unoffered in ["otp add", "stranger remove", "passkey add", "password x", "unknown x"] {
        assert_eq!(act(&page, unoffered).await.title(), "Your account", "{unoffered}");
    }
    assert_eq!(portico.json("user show member")["factors"], json!(["otp"]));
}

#[tokio::test]
async fn a_strangers_factor_appears_and_removing_a_factor_needs_that_very_one() {
    let portico = with_stranger().start().await;
    let asked = act(&account(&portico, "member").await, "stranger add").await;
    let (_, key) = set_up_app(&portico, &asked.enter(&portico.code("member")).await).await;
    portico.clock.advance(60);

    let page = account(&portico, "member").await;
    let choice = page.click("#change-password").await;
    assert_eq!(choice.attributes("[name=_step]", "value"), ["otp", "stranger"]);
    assert_eq!(
        choice.submit(&[("_step", "stranger")]).await.enter(&totp(&key, portico.clock.now())).await.title(),
        "Choose a new password"
    );
    assert_eq!(act(&page, "stranger remove").await.title(), "Remove your authenticator app?");
    assert_eq!(act(&page, "otp remove").await.title(), "Enter your code");
}

#[tokio::test]
async fn a_page_left_open_passes_over_no_later_factor_and_no_logout() {
    let portico = with_stranger().start().await;
    let (first, second) = (account(&portico, "newcomer").await, account(&portico, "newcomer").await);
    let (outrun, signed_out) = (act(&first, "stranger add").await, act(&second, "stranger add").await);
    portico.web().log_out(&second.browser, &[]).await.submit(&[]).await;
    let finish =
        async |page: &Page| page.enter(&totp(&page.text(".codes"), portico.clock.now())).await.status;
    assert_eq!(finish(&signed_out).await, 403);
    set_up_app(&portico, &act(&account(&portico, "newcomer").await, "otp add").await).await;
    assert_eq!(finish(&outrun).await, 403);
    assert_eq!(portico.json("user show newcomer")["factors"], json!(["otp"]));
}

#[tokio::test]
async fn neither_an_action_nor_a_step_that_only_counts_as_done_is_proof_of_a_factor() {
    let shortcut = json!({"level": 10, "steps": ["password"], "satisfies": ["otp"]});
    let portico = Portico::with(json!({"acr": {"shortcut": shortcut}, "account": {"acr": "shortcut"}})).await;
    let page = account(&portico, "member").await;
    let page = act(&page, "otp remove").await.enter(&portico.code("member")).await;
    assert_eq!(page.title(), "Remove your authenticator app?");
}

#[tokio::test]
async fn a_remembered_device_is_listed_and_forgotten_from_another() {
    let portico = Portico::with(json!({"plugins": {"adaptive": {"config": {"rules": [{"when": {"new_device": true}, "run": "otp"}]}}}})).await;
    let (web, laptop) = (portico.web(), portico.browser());
    web.ask_for(&laptop, "adaptive")
        .await
        .sign_in("member")
        .await
        .enter(&portico.code("member"))
        .await
        .submit(&[("remember", "on")])
        .await
        .code();
    let again = async || {
        web.authorize(&laptop, &[("acr_values", "adaptive"), ("prompt", "login")])
            .await
            .sign_in("member")
            .await
    };
    again().await.code();
    assert!(account(&portico, "member").await.press("Forget").await.texts("#devices").is_empty());
    assert_eq!(again().await.fields(), ["otp"]);
}

#[tokio::test]
async fn the_page_can_need_an_acr_or_be_closed_and_outlives_a_failing_plugin() {
    let mut portico =
        Portico::with(json!({"account": {"acr": "otp"}, "plugins": {"passkey": {"grants": []}}})).await;
    let browser = portico.browser();
    portico.web().sign_in(&browser, "member", &[]).await;
    let page = browser.get(&portico.url("/account")).await.enter(&portico.code("member")).await;
    assert_has(page.alert(), "cannot be shown");
    assert_has(page.text("#methods"), "Authenticator app");
    portico.apply(json!({"account": {"enabled": false}}));
    assert_eq!(page.reload().await.status, 404);
}

#[tokio::test]
async fn the_proof_of_a_factor_that_is_gone_does_not_count_for_the_next_one() {
    let portico = Portico::start().await;
    let (intruder, _) =
        set_up_app(&portico, &account(&portico, "newcomer").await.press("Set up").await).await;
    let (left_open, password_form) =
        (intruder.press("Remove").await, intruder.browser.get(&portico.url("/account/password")).await);
    intruder.press("Remove").await.submit(&[]).await;
    set_up_app(&portico, &account(&portico, "newcomer").await.press("Set up").await).await;

    assert_has(left_open.submit(&[]).await.text("main"), "has changed meanwhile");
    assert_eq!(password_form.submit(&NEW_PASSWORD).await.fields(), ["otp"]);
    assert_eq!(act(&intruder, "otp remove").await.fields(), ["otp"]);
    assert_eq!(portico.web().ask_for(&intruder.browser, "otp").await.fields(), ["otp"]);
}

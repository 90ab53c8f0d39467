//! The `otp` plugin: codes, enrolment and recovery.

use crate::support::*;

async fn code_page(portico: &Portico, username: &str) -> Page {
    portico.web().ask_for(&portico.browser(), "otp").await.sign_in(username).await
}

/// Enrols `newcomer`, and returns the key and the recovery codes.
async fn enrol(portico: &Portico) -> (String, Vec<String>) {
    let page = code_page(portico, "newcomer").await;
    let key = page.text(".codes");
    let saved = page.enter(&totp(&key, portico.clock.now())).await;
    assert!(portico.web().finish(&saved.submit(&[]).await).await.has_scope("otp"));
    (key, saved.texts(".codes li"))
}

#[tokio::test]
async fn a_code_passes_one_period_early_or_late_and_no_further() {
    let portico = Portico::start().await;
    let now = portico.clock.now();
    for time in [now - 60, now + 60] {
        assert_has(
            code_page(&portico, "member").await.enter(&totp(MEMBER_KEY, time)).await.alert(),
            "not right",
        );
    }
    for time in [now + 30, now - 30, now] {
        code_page(&portico, "member").await.enter(&totp(MEMBER_KEY, time)).await.code();
    }
}

#[tokio::test]
async fn a_code_passes_with_a_space_and_needs_its_leading_zero() {
    let portico = Portico::start().await;
    while !portico.code("member").starts_with('0') {
        portico.clock.advance(30);
    }
    let code = portico.code("member");
    let page = code_page(&portico, "member").await.enter(&code[1..]).await;
    page.enter(&format!(" {}\u{a0}{} ", &code[..3], &code[3..])).await.code();
}

#[tokio::test]
async fn a_code_works_once_and_for_its_own_user() {
    let portico = Portico::start().await;
    let code = portico.code("member");
    assert_has(code_page(&portico, "manager").await.enter(&code).await.alert(), "not right");
    code_page(&portico, "member").await.enter(&code).await.code();
    portico.clock.advance(59);
    assert_has(code_page(&portico, "member").await.enter(&code).await.alert(), "already used");
}

#[tokio::test]
async fn enrolment_stores_nothing_until_a_code_proves_it() {
    let portico = Portico::start().await;
    let abandoned = code_page(&portico, "newcomer").await;
    assert!(abandoned.attributes("img.qr", "src")[0].starts_with("data:image/svg+xml"));
    let retry = abandoned.enter("000000").await;
    assert_eq!(
        retry.text(".codes"),
        abandoned.text(".codes"),
        "the key must not change under the person's hands"
    );

    let (key, _) = enrol(&portico).await;
    assert_ne!(key, abandoned.text(".codes"));
    let page = code_page(&portico, "newcomer").await;
    assert_eq!(page.title(), "Enter your code");
    let page = page.enter(&totp(&key, portico.clock.now())).await;
    assert_has(page.alert(), "already used");
    page.enter(&totp(&key, portico.clock.now() + 30)).await.code();
}

#[tokio::test]
async fn a_password_cannot_enrol_over_an_existing_factor() {
    let portico = Portico::start().await;
    let intruder = code_page(&portico, "newcomer").await;
    let (key, _) = enrol(&portico).await;
    portico.clock.advance(30);
    assert_eq!(intruder.enter(&totp(&intruder.text(".codes"), portico.clock.now())).await.status, 403);
    code_page(&portico, "newcomer").await.enter(&totp(&key, portico.clock.now())).await.code();
}

#[tokio::test]
async fn enrolment_needs_a_verified_user_with_no_factor_at_any_plugin() {
    let setup = Setup::new().puppet(
        "name-only",
        json!({"begin": [["identify", "newcomer"], ["run", "otp"]], "otp.fallback": [["deny", "No."]]}),
    );
    let portico = setup
        .puppet("key", json!({"begin": [["secret.add", "newcomer", "factor", 1], ["prompt", "Stored"]]}))
        .start()
        .await;
    assert_eq!(portico.web().ask_for(&portico.browser(), "name-only").await.text(".subtitle"), "No.");
    assert_eq!(portico.web().ask_for(&portico.browser(), "key").await.notes(), json!([true]));
    assert_has(code_page(&portico, "newcomer").await.text("main"), "no authenticator app");
}

#[tokio::test]
async fn an_operator_can_turn_enrolment_off() {
    let portico = Portico::with(json!({"plugins": {"otp": {"config": {"enrolment": false}}}})).await;
    let page = code_page(&portico, "newcomer").await;
    assert_has(page.text("main"), "ask your administrator");
    assert_eq!(page.error_behind_link(), "access_denied");
}

#[tokio::test]
async fn each_recovery_code_works_once() {
    let portico = Portico::start().await;
    let (key, codes) = enrol(&portico).await;
    assert_eq!(codes.len(), 10);
    let pages = at_once(4, |_| code_page(&portico, "newcomer")).await;
    let answers = at_once(4, |tab| pages[tab].enter(&codes[0])).await;
    assert_eq!(answers.iter().filter(|page| page.location().is_some()).count(), 1);
    portico.import(json!([{"username": "newcomer", "totp_secret": key}]));
    code_page(&portico, "newcomer").await.enter(&codes[9].replace('-', " ")).await.code();
}

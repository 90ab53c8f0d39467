//! What bundled steps make of `login.options`. `upstream/hooks.rs` has those of `upstream`.

use crate::support::*;

/// The acr `p` runs the password, and then a step with the options in the `login_hint`.
async fn start() -> Portico {
    let body = "const [step, options] = JSON.parse(login.loginHint);
        if (step !== 'password') await login.run('password');
        await login.run(step, { options });";
    let setup = Setup::new().scripted_step("p", body, json!({}));
    let issuer = format!("http://localhost:{}", setup.port());
    let portico = setup.with(json!({"server": {"issuer": issuer}})).start().await;
    portico.services().mail.keep_letters();
    portico.import(json!([{"username": "newcomer", "email": "newcomer@example.com"}]));
    portico
}

async fn run(portico: &Portico, step: &str, options: Value) -> Page {
    let hint = json!([step, options]).to_string();
    portico.web().authorize(&portico.browser(), &[("acr_values", "p"), ("login_hint", &hint)]).await
}

#[tokio::test]
async fn options_fill_a_form_in_and_narrow_a_choice() {
    let portico = start().await;
    let page = run(&portico, "password", json!({"login_hint": "a\"b", "username_label": "Badge"})).await;
    assert_eq!(
        (page.attributes("[name=username]", "value"), &page.texts("label")[0]),
        (vec!["a\"b".into()], &"Badge".into())
    );

    let page =
        run(&portico, "tenant-picker", json!({"tenants": ["south", "west"]})).await.sign_in("member").await;
    assert_has(portico.web().finish(&page).await.id().to_string(), "south");
    let page = run(&portico, "tenant-picker", json!({"tenants": ["west"]})).await.sign_in("member").await;
    assert_eq!(page.error_behind_link(), "access_denied");
}

#[tokio::test]
async fn options_can_forbid_an_enrolment() {
    let portico = start().await;
    for step in ["otp", "passkey", "delivered-code"] {
        for enrolment in [true, false] {
            let page = run(&portico, step, json!({"enrolment": enrolment})).await.sign_in("newcomer").await;
            assert_eq!(page.status == 200, enrolment, "{step}: {}", page.text("main"));
        }
    }
}

#[tokio::test]
async fn options_make_a_code_stricter_and_never_more_lenient() {
    let portico = start().await;
    let page = run(&portico, "delivered-code", json!({"max_resends": 1, "code_seconds": 9999}))
        .await
        .sign_in("newcomer")
        .await;
    portico.clock.advance(300);
    let page = page.enter(&portico.services().mail.kept_letters()[0].text[..6]).await;
    assert_has(page.alert(), "no longer valid");
    let page = page.press("Send a new code by email").await;
    portico.clock.advance(60);
    assert_has(page.press("Send a new code by email").await.alert(), "No further code");
    assert_eq!(portico.services().mail.kept_letters().len(), 2);
}

#[tokio::test]
async fn an_option_of_the_wrong_type_is_a_fault_and_none_lifts_the_pause_after_a_reset() {
    let mut portico = start().await;
    assert_eq!(
        run(&portico, "tenant-picker", json!({"tenants": "south"})).await.sign_in("member").await.status,
        500
    );
    assert_has(portico.last_log("tenant-picker").await, "the option `tenants`");

    let sms = json!({"http_origins": ["https://sms.example"], "config": {"sms": {"url": "https://sms.example/send"}}});
    portico.apply(json!({"plugins": {"delivered-code": sms}}));
    portico.import(json!([{"username": "newcomer", "phone_number": "+15550100"}]));
    let password = password_of("newcomer");
    let form = portico.browser().get(&crate::password_reset::link_for(&portico, "newcomer").await).await;
    form.submit(&[("password", &password), ("repeated", &password)]).await;
    let page =
        run(&portico, "delivered-code", json!({"channels": ["email"]})).await.sign_in("newcomer").await;
    assert_eq!(page.error_behind_link(), "access_denied");
}

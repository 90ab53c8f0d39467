//! A wait that ends by a link, and a page with a CAPTCHA.

use std::process::Command;

use crate::support::*;

const BY_LINK: &str = "const user = users.byUsername('member');
    const url = login.linkUrl;
    console.log(url);
    const end = await login.wait({ title: 'Check your email', seconds: 600, codes: config.shown && [url] });
    if (!end.byLink) login.deny();
    login.identify(user);
    login.addAmr('email');";

fn setup() -> Setup {
    Setup::new().scripted_step("link", BY_LINK, json!({"grants": ["users", "identify"]}))
}

async fn waiting(portico: &Portico) -> (Page, String) {
    (portico.web().ask_for(&portico.browser(), "link").await, portico.last_log("link").await)
}

#[tokio::test]
async fn a_scanner_spends_nothing_and_the_own_browser_confirms_once() {
    let portico = setup().start().await;
    let ((page, link), scanner) = (waiting(&portico).await, portico.browser());
    assert_eq!(scanner.head(&link).await, 200);
    for _ in 0..7 {
        scanner.get(&link).await.submit(&[]).await;
    }
    page.browser.get(&link).await;
    assert_eq!(page.reload().await.title(), "Check your email");
    assert_eq!(page.browser.get(&altered(&link)).await.status, 404);

    let form = page.browser.get(&link).await;
    let answers = at_once(4, |_| form.submit(&[])).await;
    assert_eq!(answers.iter().filter(|page| page.title() == "Confirmed").count(), 1);
    assert_eq!(portico.web().finish(&page.reload().await).await.id()["amr"], json!(["email"]));
    assert_eq!(page.browser.get(&link).await.status, 404);
}

#[tokio::test]
async fn another_browser_needs_the_code_has_five_tries_and_is_not_signed_in() {
    let portico = setup().start().await;
    for wrong_codes in [4, 5] {
        let (page, link) = waiting(&portico).await;
        let (form, code) = (portico.browser().get(&link).await, page.text(".codes"));
        assert!(form.fields() == ["code"] && !form.text("main").contains(&code));
        for _ in 0..wrong_codes {
            assert_has(form.submit(&[("code", "wrong")]).await.alert(), "not the code");
        }
        let answer = form.submit(&[("code", &code)]).await;
        let passes = wrong_codes == 4;
        assert_eq!(
            (answer.title() == "Confirmed", page.reload().await.location().is_some()),
            (passes, passes)
        );
        assert_eq!(
            portico.web().authorize(&form.browser, &[("prompt", "none")]).await.error(),
            "login_required"
        );
    }
}

#[tokio::test]
async fn a_link_ends_with_its_wait_and_lets_no_disabled_user_in() {
    let portico = setup().start().await;
    let (page, link) = waiting(&portico).await;
    let form = page.browser.get(&link).await;
    portico.clock.advance(600);
    assert_eq!(form.submit(&[]).await.status, 404);

    let (page, link) = waiting(&portico).await;
    portico.admin().send("PATCH /users/member", &json!({"disabled": true})).await;
    page.browser.get(&link).await.submit(&[]).await;
    assert!(page.reload().await.location().is_none_or(|url| !url.contains("code=")));
}

#[tokio::test]
#[ignore = "needs Chromium and Node.js"]
async fn chromium_follows_a_link_and_solves_a_captcha() {
    let (provider, callback) =
        (format!("http://localhost:{}", free_port()), format!("http://localhost:{}/callback", free_port()));
    let body =
        "const captcha = { scriptUrl: `${config.provider}/api.js`, widget: 'mock-captcha', siteKey: 'site' };
        const form = await login.prompt({ title: 'Are you a person?', captcha });
        if (form['mock-response'] !== 'solved for site') login.deny();
        await login.run('password');";
    let setup = setup().scripted_step(
        "captcha",
        body,
        json!({"captcha_origins": [provider], "config": {"provider": provider}}),
    );
    let change = json!({"plugins": {"link": {"config": {"shown": true}}}, "clients": {"web": {"redirect_uris": [callback]}}});
    let portico = setup.with(change).spawn().await;
    let mut node = Command::new("node");
    node.arg("link-and-captcha.test.mjs").current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/node"));
    succeeds(node.env("ISSUER", portico.issuer()).env("CALLBACK", callback).env("PROVIDER", provider));
}

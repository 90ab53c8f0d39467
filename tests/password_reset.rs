//! "Forgot password". `delivered_code.rs` sends its email through a real SMTP server.

use crate::support::*;

pub const NEW_PASSWORD: [(&str, &str); 2] =
    [("password", "a new one, and long"), ("repeated", "a new one, and long")];

async fn start() -> Portico {
    let portico = Portico::start().await;
    portico.services().mail.keep_letters();
    portico
}

async fn ask(portico: &Portico, username: &str) -> Page {
    let page = portico.web().authorize(&portico.browser(), &[]).await.click(".leave a").await;
    page.submit(&[("username", username)]).await
}

pub async fn link_for(portico: &Portico, username: &str) -> String {
    let (mail, before) = (&portico.services().mail, portico.services().mail.kept_letters().len());
    ask(portico, username).await;
    eventually(async || mail.kept_letters().len() > before).await;
    mail.kept_letters()[0].text.lines().find(|line| line.starts_with("http")).unwrap().into()
}

#[tokio::test]
async fn the_link_sets_a_password_once_signs_nobody_in_and_ends_all_else() {
    let portico = start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let offline = web.sign_in(&portico.browser(), "member", &[("scope", "openid offline_access")]).await;
    let (earlier, link) = (link_for(&portico, "member").await, link_for(&portico, " Member").await);
    portico.browser().get(&link).await;
    let form = browser.get(&link).await;
    let answers = at_once(5, |_| form.submit(&NEW_PASSWORD)).await;
    assert_eq!(answers.iter().filter(|page| page.title() == "Your password is changed").count(), 1);

    assert_eq!(browser.get(&earlier).await.status, 404);
    assert_eq!(web.refresh(&offline).await.error(), "invalid_grant");
    assert_eq!(web.authorize(&browser, &[("prompt", "none")]).await.error(), "login_required");
    assert_eq!(
        web.ask_for(&browser, "otp").await.submit(&[("username", "member"), NEW_PASSWORD[0]]).await.title(),
        "Enter your code"
    );
}

#[tokio::test]
async fn every_name_gets_the_same_page_and_only_some_get_mail_and_not_much() {
    let portico = start().await;
    portico.import(json!([
        {"username": "unverified", "password": "p", "email": "u@example.com", "email_verified": false},
        {"username": "federated", "email": "f@example.com"},
        {"username": "disabled", "password": "p", "email": "d@example.com", "disabled": true},
    ]));
    let known = ask(&portico, "member").await;
    for username in [
        "nobody",
        "newcomer",
        "unverified",
        "federated",
        "disabled",
        "\u{200b}",
        "member",
        "member",
        "member",
        "member",
    ] {
        assert_eq!(ask(&portico, username).await.html, known.html);
    }
    link_for(&portico, "manager").await;
    let recipients = || {
        portico
            .services()
            .mail
            .kept_letters()
            .into_iter()
            .map(|letter| letter.to)
            .filter(|to| !to.starts_with("manager"))
            .collect::<Vec<_>>()
    };
    eventually(async || recipients().len() >= 3).await;
    assert_eq!(recipients(), ["member@example.com"; 3]);
}

#[tokio::test]
async fn a_link_ends_with_its_half_hour_or_its_address() {
    let portico = start().await;
    let late = link_for(&portico, "member").await;
    portico.clock.advance(1800);
    let moved = link_for(&portico, "manager").await;
    portico.cli("user set manager --email other@example.com");
    for link in [late, moved] {
        assert_eq!(portico.browser().post(&link, &NEW_PASSWORD).await.status, 404);
    }
}

#[tokio::test]
async fn a_new_password_earns_no_new_guesses_at_the_second_factor() {
    let portico = start().await;
    let mut page = portico.web().ask_for(&portico.browser(), "otp").await.sign_in("member").await;
    for _ in 0..5 {
        page = page.enter("000000").await;
    }
    portico.browser().post(&link_for(&portico, "member").await, &NEW_PASSWORD).await;
    let page = portico
        .web()
        .ask_for(&portico.browser(), "otp")
        .await
        .submit(&[("username", "member"), NEW_PASSWORD[0]])
        .await;
    assert_has(page.enter(&portico.code("member")).await.alert(), "Too many");
}

#[tokio::test]
async fn without_smtp_nothing_offers_it() {
    let portico = Portico::start().await;
    assert!(!portico.web().authorize(&portico.browser(), &[]).await.html.contains("Forgot"));
    assert_eq!(portico.browser().get(&portico.url("/account/forgot")).await.status, 404);
}

#[tokio::test]
async fn for_a_week_the_mailbox_that_gave_the_password_is_not_the_second_factor_too() {
    let acr = json!({"acr": {"delivered-code": {"builds_on": "password"}}});
    let portico = Setup::new().step("delivered-code", json!({})).with(acr).start().await;
    portico.services().mail.keep_letters();
    portico.import(json!([{"username": "member", "secrets": {"delivered-code": {"factor": "dHJ1ZQ=="}}}]));
    portico.browser().get(&link_for(&portico, "member").await).await.submit(&NEW_PASSWORD).await;
    let sign_in = async || {
        let page = portico.web().ask_for(&portico.browser(), "delivered-code").await;
        page.submit(&[("username", "member"), NEW_PASSWORD[0]]).await
    };
    assert_eq!(sign_in().await.status, 403);
    portico.clock.advance(7 * 86_400);
    assert_eq!(sign_in().await.fields(), ["otp"]);
}

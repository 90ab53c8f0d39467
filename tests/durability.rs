//! What the real binary keeps through `kill -9`, and what it keeps out of its files.

use std::fs::DirEntry;

use crate::backchannel::{one_time_token, present};
use crate::support::*;

on_both_stores!(
    of_twenty_uses_of_a_one_time_code_one_wins_and_it_stays_spent,
    of_twenty_uses_of_an_authorization_code_one_wins_and_it_stays_spent,
    of_twenty_uses_of_a_backchannel_token_one_wins_and_it_stays_spent,
    a_start_waits_for_a_server_that_is_dying_and_not_for_one_that_answers,
);

async fn a_start_waits_for_a_server_that_is_dying_and_not_for_one_that_answers(setup: Setup) {
    let mut portico = setup.spawn().await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    assert!(!portico.refused("serve", 1).contains("waiting"));
    portico.restart_beside_a_dying_one().await;
    portico.web().refresh(&tokens).await.tokens();
}

#[tokio::test]
async fn damaged_code_in_the_cache_is_compiled_again() {
    let mut portico = Setup::new().spawn().await;
    let (shared, own) = (shared_cache(), portico.setup.path("compiled"));
    let digest =
        portico::plugins::bundled::all().iter().find(|it| it.name == "claims").unwrap().digest.to_string();
    // The other plugins' code is borrowed, which saves compiling it.
    std::fs::create_dir(&own).unwrap();
    let is_of_claims = |entry: &DirEntry| entry.file_name().to_string_lossy().starts_with(&digest);
    for entry in std::fs::read_dir(shared).unwrap().flatten().filter(|entry| !is_of_claims(entry)) {
        std::os::unix::fs::symlink(entry.path(), own.join(entry.file_name())).unwrap();
    }
    portico.restart(json!({"server": {"cache_dir": own}})).await;
    let file = std::fs::read_dir(&own).unwrap().flatten().find(is_of_claims).unwrap().path();
    let damages: [fn(&mut Vec<u8>); 2] = [|code| code[4096..65536].fill(0xcc), Vec::clear];
    for damage in damages {
        portico.kill();
        let mut code = std::fs::read(&file).unwrap();
        damage(&mut code);
        std::fs::write(&file, code).unwrap();
        portico.restart(json!({})).await;
        assert_has(portico.log(), "compiled again");
        portico.client("service").credentials(&[]).await.tokens();
    }
    portico.restart(json!({})).await;
    assert!(!portico.log().contains("compiled again"));
}

#[tokio::test]
async fn a_login_a_session_and_the_keys_survive_a_restart() {
    let mut portico = Setup::new().spawn().await;
    let browser = portico.browser();
    let tokens = portico.web().sign_in(&browser, "manager", &[]).await;
    let page = portico.web().ask_for(&portico.browser(), "otp").await;
    portico.restart(json!({})).await;
    let page = page.sign_in("member").await;
    portico.restart(json!({})).await;
    let code = page.enter(&portico.code("member")).await.code();
    portico.restart(json!({})).await;

    let web = portico.web();
    assert!(web.redeem(&code, &[]).await.tokens().has_scope("otp"));
    assert!(web.is_active(&tokens).await);
    web.refresh(&tokens).await.tokens();
    web.authorize(&browser, &[("prompt", "none")]).await.code();
}

async fn of_twenty_uses_of_a_one_time_code_one_wins_and_it_stays_spent(setup: Setup) {
    let mut portico = setup.spawn().await;
    let web = portico.web();
    let pages =
        at_once(21, async |_| web.ask_for(&portico.browser(), "otp").await.sign_in("member").await).await;
    let code = portico.code("member");
    let answers = at_once(20, |tab| pages[tab].enter(&code)).await;
    assert_eq!(answers.iter().filter(|page| page.location().is_some()).count(), 1);
    portico.restart(json!({})).await;
    assert_has(pages[20].enter(&code).await.alert(), "already used");
}

async fn of_twenty_uses_of_an_authorization_code_one_wins_and_it_stays_spent(setup: Setup) {
    let mut portico = setup.spawn().await;
    let (web, browser) = (portico.web(), portico.browser());
    let raced = web.authorize(&browser, &[]).await.sign_in("member").await.code();
    let answers = at_once(20, |_| web.redeem(&raced, &[])).await;
    assert_eq!(answers.iter().filter(|answer| answer.status == 200).count(), 1);
    let single = web.authorize(&browser, &[]).await.code();
    web.redeem(&single, &[]).await.tokens();
    portico.restart(json!({})).await;
    for code in [raced, single] {
        assert_eq!(portico.web().redeem(&code, &[]).await.error(), "invalid_grant");
    }
}

async fn of_twenty_uses_of_a_backchannel_token_one_wins_and_it_stays_spent(setup: Setup) {
    let mut portico = setup.spawn().await;
    let portal = portico.client("portal");
    let (token, _) = one_time_token(&portal, "member", &[]).await;
    let answers = at_once(20, async |_| present(&portal, &portico.browser(), &token).await).await;
    assert_eq!(answers.iter().filter(|page| page.returned("code").is_some()).count(), 1);
    portico.restart(json!({})).await;
    assert_eq!(present(&portal, &portico.browser(), &token).await.error(), "login_required");
}

#[tokio::test]
async fn revocations_and_counts_survive_a_restart() {
    let mut portico = Setup::new().spawn().await;
    let tokens = portico.client("service").credentials(&[]).await.tokens();
    portico.client("service").post("/revoke", &[("token", tokens.text("access_token"))]).await;
    at_once(5, async |_| portico.client("portal").try_password("member", "wrong", &[]).await).await;
    portico.restart(json!({})).await;
    assert!(!portico.client("api").is_active(&tokens).await);
    assert_has(portico.client("portal").password_grant("member", &[]).await.description(), "Too many");
}

#[tokio::test]
async fn a_client_removed_on_the_way_gets_nothing() {
    let mut portico = Setup::new().spawn().await;
    let (web, browser) = (portico.web(), portico.browser());
    let tokens = web.sign_in(&browser, "member", &[]).await;
    let (code, page) =
        (web.authorize(&browser, &[]).await.code(), web.authorize(&portico.browser(), &[]).await);
    let raised = portico.client("portal").authorize(&portico.browser(), &[]).await;
    portico
        .restart(json!({"clients": {"web": null, "portal": {"minimum_acr": "otp", "allowed_acrs": null}}}))
        .await;
    let page = page.sign_in("member").await;
    assert_eq!((page.status, page.location()), (400, None));
    assert_eq!(web.redeem(&code, &[]).await.error(), "invalid_client");
    assert_eq!(web.refresh(&tokens).await.error(), "invalid_client");
    assert!(!portico.client("api").is_active(&tokens).await);
    assert_eq!(raised.sign_in("member").await.error(), "unmet_authentication_requirements");
}

#[tokio::test]
async fn no_secret_reaches_the_store_or_the_log() {
    let portico = Setup::new().spawn().await;
    let (web, browser) = (portico.web(), portico.browser());
    let page = web
        .ask_for(&browser, "otp")
        .await
        .submit(&[("username", "a-password-by-mistake"), ("password", "x")])
        .await;
    let code = page.sign_in("member").await.enter(&portico.code("member")).await.code();
    let tokens = web.redeem(&code, &[]).await.tokens();
    let (one_time, _) = one_time_token(&portico.client("portal"), "manager", &[]).await;
    let enrolling = web.ask_for(&portico.browser(), "otp").await.sign_in("newcomer").await.text(".codes");

    let mut secrets: Vec<String> = browser.cookies().iter().map(|cookie| cookie.value().into()).collect();
    secrets.extend([
        code,
        one_time,
        enrolling,
        MEMBER_KEY.into(),
        "for-tests".into(),
        "a-password-by-mistake".into(),
    ]);
    secrets.extend(["refresh_token", "access_token"].map(|name| tokens.text(name).into()));
    let stored =
        String::from_utf8_lossy(&std::fs::read(portico.setup.path("data/store/db")).unwrap()).into_owned();
    assert_has(&stored, "member@example.com");
    for secret in secrets.iter().map(|secret| secret.rsplit('.').next().unwrap()) {
        assert!(!stored.contains(secret) && !portico.log().contains(secret), "{secret}");
    }
}

#[tokio::test]
async fn a_store_is_not_opened_with_another_master_key_or_none() {
    let mut portico = Setup::new().spawn().await;
    portico.kill();
    let key = portico.setup.path("data/master.key");
    std::fs::write(&key, "0".repeat(64)).unwrap();
    assert_has(
        String::from_utf8_lossy(&portico.run(&["serve"], "").stderr),
        "use the key that it was made with",
    );
    std::fs::remove_file(&key).unwrap();
    assert_has(String::from_utf8_lossy(&portico.run(&["serve"], "").stderr), "put the file back");
    assert!(!key.exists());
}

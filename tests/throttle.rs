//! Wrong passwords and codes.

use crate::support::*;

const HELD: &str = "Too many attempts";

async fn try_password(portico: &Portico, address: &str, username: &str, password: &str) -> Page {
    let page = portico.web().authorize(&portico.browser().at(address), &[]).await;
    page.submit(&[("username", username), ("password", password)]).await
}

async fn code_page(portico: &Portico, address: &str) -> Page {
    portico.web().ask_for(&portico.browser().at(address), "otp").await.sign_in("member").await
}

#[tokio::test]
async fn wrong_codes_count_across_logins_and_a_right_password_resets_nothing() {
    let portico = Setup::new().behind_proxy().start().await;
    for guess in 0..5 {
        assert_has(
            code_page(&portico, &format!("192.0.2.{guess}")).await.enter("000000").await.alert(),
            "not right",
        );
    }
    let held = code_page(&portico, "192.0.2.99").await.enter(&portico.code("member")).await;
    assert_has(held.alert(), HELD);
    portico.clock.advance(30);
    held.enter(&portico.code("member")).await.code();
}

#[tokio::test]
async fn waits_double_up_to_a_limit_and_tries_during_them_do_not_prolong_them() {
    let portico = Portico::start().await;
    let mut page = code_page(&portico, "192.0.2.1").await;
    for _ in 0..4 {
        page = page.enter("000000").await;
    }
    for wait in [30, 60, 120, 240, 480, 900, 900] {
        page = page.enter("000000").await;
        assert_has(page.alert(), "not right");
        portico.clock.advance(wait - 1);
        page = page.enter("000000").await;
        assert_has(page.alert(), HELD);
        portico.clock.advance(1);
    }
    page.enter(&portico.code("member")).await.code();
}

#[tokio::test]
async fn a_burst_of_guesses_gets_no_more_answers_than_one_by_one() {
    let portico = Portico::start().await;
    let pages = at_once(20, |_| code_page(&portico, "192.0.2.1")).await;
    let codes = at_once(20, |tab| pages[tab].enter("000000")).await;
    assert_eq!(codes.iter().filter(|page| !page.alert().contains(HELD)).count(), 5);
    let passwords = at_once(20, |_| try_password(&portico, "192.0.2.1", "manager", "wrong")).await;
    assert_eq!(passwords.iter().filter(|page| !page.alert().contains(HELD)).count(), 5);
}

#[tokio::test]
async fn parallel_right_logins_all_pass() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), || portico.browser());
    let signed_in = at_once(25, async |_| web.sign_in(&browser(), "member", &[]).await).await;
    assert!(signed_in.iter().all(|tokens| tokens.id()["amr"] == json!(["pwd"])));
}

#[tokio::test]
async fn strangers_cannot_lock_a_user_out() {
    let portico = Setup::new().behind_proxy().start().await;
    let right = password_of("member");
    try_password(&portico, "198.51.100.1", "member", &right).await.code();
    for _ in 0..5 {
        try_password(&portico, "192.0.2.0", "member", "wrong").await;
    }
    assert_has(try_password(&portico, "192.0.2.0", "member", &right).await.alert(), HELD);
    assert_has(try_password(&portico, "192.0.2.1", "member", "wrong").await.alert(), "is wrong");
    for stranger in 2..40 {
        try_password(&portico, &format!("192.0.2.{stranger}"), "member", "wrong").await;
    }
    assert_has(try_password(&portico, "203.0.113.1", "member", &right).await.alert(), HELD);
    try_password(&portico, "198.51.100.1", "member", &right).await.code();
    try_password(&portico, "203.0.113.1", "member", &right).await.code();
}

#[tokio::test]
async fn one_ipv6_network_is_one_address() {
    let portico = Setup::new().behind_proxy().start().await;
    for host in 0..5 {
        try_password(&portico, &format!("2001:db8::{host}"), "member", "wrong").await;
    }
    assert_has(try_password(&portico, "2001:db8::99", "member", "wrong").await.alert(), HELD);
    assert_has(try_password(&portico, "2001:db8:1::1", "member", "wrong").await.alert(), "is wrong");
}

#[tokio::test]
async fn every_spelling_of_a_name_is_one_user_with_one_count() {
    let portico = Portico::start().await;
    portico.import(json!([{"username": " Zoe\u{308} ", "password": "cafe\u{301}"}]));
    let spellings = ["zoë", "ZOË", "Zoe\u{308}", "\u{a0}zoë\t", "ＺＯË"];
    for spelling in spellings {
        try_password(&portico, "192.0.2.1", spelling, "café").await.code();
        assert_has(
            String::from_utf8_lossy(&portico.run(&["user", "add", spelling], "other\n").stderr),
            "exists already",
        );
    }
    for spelling in spellings {
        assert_has(try_password(&portico, "192.0.2.1", spelling, "wrong").await.alert(), "is wrong");
    }
    assert_has(try_password(&portico, "192.0.2.1", "zoë", "café").await.alert(), HELD);
}

#[tokio::test]
async fn an_unknown_user_looks_like_a_wrong_password() {
    let portico = Portico::start().await;
    portico.import(json!([{"username": "keyless"}]));
    for _ in 0..7 {
        let pages = at_once(3, |user| {
            try_password(&portico, "192.0.2.1", ["member", "nobody", "keyless"][user], "wrong")
        })
        .await;
        assert!(
            pages
                .iter()
                .all(|page| (page.status, page.text("main")) == (pages[0].status, pages[0].text("main")))
        );
    }
}

#[tokio::test]
async fn a_first_step_cannot_be_guessed_at_across_logins() {
    let right = json!([["identify", "member"], ["amr", "pin"]]);
    let ways_to_be_wrong = [
        json!([["wrong", "No."]]),
        json!([["identify", "member"], ["wrong", "No."]]),
        json!([["verify", "member", password_of("member")], ["identify", "member"], ["wrong", "No."]]),
    ];
    for wrong in ways_to_be_wrong {
        let portico = Setup::new()
            .puppet("p", json!({"begin": [["prompt", "PIN"]], "submitted": wrong, "right": right}))
            .start()
            .await;
        let attempt = async |form| portico.web().ask_for(&portico.browser(), "p").await.submit(form).await;
        for _ in 0..5 {
            assert_eq!(attempt(&[]).await.alert(), "No.");
        }
        assert_has(attempt(&[("then", "right")]).await.text("main"), HELD);
        portico.clock.advance(30);
        attempt(&[("then", "right")]).await.code();
    }
}

#[tokio::test]
async fn refusals_are_limited_before_they_are_written_and_single_sign_on_is_not() {
    let change = json!({"throttle": {"logins_per_minute": 10}, "clients": {"bank": {"allowed_groups": ["staff"], "minimum_acr": null}}});
    let portico = Setup::new()
        .behind_proxy()
        .puppet("broken", json!({"begin": [["error", "no"]]}))
        .with(change)
        .start()
        .await;
    let browser = portico.browser();
    portico.web().sign_in(&browser, "member", &[]).await;
    let kinds = [
        ("portal", vec![("acr_values", "backchannel-authentication")]),
        ("web", vec![("acr_values", "otp"), ("prompt", "none")]),
        ("web", vec![("acr_values", "broken"), ("prompt", "none")]),
        ("bank", vec![]),
    ];
    for (number, (client, parameters)) in kinds.iter().enumerate() {
        let (flooder, before) =
            (browser.clone().at(&format!("192.0.2.{number}")), portico.audited("login.").await.len());
        let pages = at_once(25, async |_| portico.client(client).authorize(&flooder, parameters).await).await;
        assert_eq!(pages.iter().filter(|page| page.status == 429).count(), 15, "{client} {parameters:?}");
        assert_eq!(portico.audited("login.").await.len(), before + 10);
        portico.web().authorize(&flooder, &[]).await.code();
    }
}

#[tokio::test]
async fn wrong_client_secrets_are_limited_and_lock_no_client_out() {
    let portico =
        Setup::new().behind_proxy().with(json!({"clients": {"api": {"secret": "short"}}})).start().await;
    let status = async |address: &str, client: &str, secret: &str| {
        let request = http().post(portico.url("/introspect")).header("x-forwarded-for", address);
        Answer::of(request.form(&[("client_id", client), ("client_secret", secret), ("token", "t")]))
            .await
            .status
    };
    let (own, strange, right) = ("192.0.2.1", "192.0.2.2", "short");
    assert_eq!(status(own, "api", right).await, 200);
    for address in [own, strange] {
        let answers = at_once(30, |_| status(address, "api", "wrong")).await;
        assert_eq!([401, 429].map(|status| answers.iter().filter(|it| **it == status).count()), [20, 10]);
    }
    assert_eq!(status(strange, "api", right).await, 429, "or the guessing could go on");
    for (address, client, secret) in
        [(own, "api", right), ("192.0.2.3", "api", right), (strange, "web", "web-secret-for-tests")]
    {
        assert_eq!(status(address, client, secret).await, 200);
    }
    assert!(at_once(21, |_| status(strange, "bank", "wrong")).await.contains(&429));
    assert_eq!(status(strange, "bank", "bank-secret-for-tests").await, 200, "it is too long to be guessed");
    portico.clock.advance(60);
    assert_eq!(status(strange, "api", right).await, 200);
}

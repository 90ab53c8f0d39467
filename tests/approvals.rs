//! Access challenges that other users must approve.

use crate::access::{ACCOUNT, Api, open, transfers};
use crate::support::*;

async fn start(step_up: Value) -> Portico {
    let step_up = patched(json!({"seconds": 300, "approvals": {"count": 2, "role": "manager"}}), step_up);
    let portico = Portico::with(json!({"access": [transfers(step_up)]})).await;
    let deputy = json!({"username": "deputy", "password": password_of("deputy"), "roles": ["manager"]});
    portico.import(json!([deputy, {"username": "member", "roles": ["manager"]}]));
    portico
}

async fn review(portico: &Portico, asked: &Value, username: &str) -> Page {
    portico.browser().get(asked["approvals"]["url"].as_str().unwrap()).await.sign_in(username).await
}

#[tokio::test]
async fn nobody_approves_their_own_or_counts_twice_and_no_service_stands_in() {
    let portico = start(json!({})).await;
    let api = Api::of(&portico, "member").await;
    let asked = api.transfer().await;
    assert_eq!(api.elevate(&asked).await.error(), "invalid_challenge");

    let first = review(&portico, &asked, "manager").await;
    assert_has(first.text(".pairs"), ACCOUNT);
    first.browser.post(&first.url, &[("answer", "approve"), ("_token", "forged")]).await;
    assert_eq!(api.transfer().await["approvals"]["given"], 0);
    at_once(3, |_| first.press("Approve")).await;
    for username in ["member", "newcomer"] {
        let page = review(&portico, &asked, username).await;
        assert!(page.texts("button").is_empty() && page.html.contains(ACCOUNT) == (username == "member"));
        let token = page.browser.get(&portico.url("/account")).await.hidden().remove(0).1;
        page.browser.post(&page.url, &[("answer", "approve"), ("_token", &token)]).await;
    }
    assert_eq!(api.transfer().await["approvals"]["given"], 1);

    let list = portico.browser().get(&portico.url("/access/approvals")).await.sign_in("deputy").await;
    assert_eq!(list.click(".actions a").await.press("Approve").await.title(), "The request is approved");
    assert_eq!(api.decision().await, "allow");
    assert_has(list.reload().await.text("main"), "Nothing is waiting");
}

#[tokio::test]
async fn a_request_outlasts_its_token_and_moves_to_the_refreshed_one() {
    let portico = start(json!({})).await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    let asked = Api::holding(&portico, &tokens).transfer().await;
    portico.clock.advance(5 * 3600);
    for approver in ["manager", "deputy"] {
        review(&portico, &asked, approver).await.press("Approve").await;
    }
    portico.clock.advance(3600);
    assert_eq!(Api::of(&portico, "member").await.decision().await, "step_up");
    let tokens = portico.web().refresh(&tokens).await.tokens();
    let second = Api::holding(&portico, &tokens);
    assert_eq!(second.decision().await, "allow");
    portico.clock.advance(1);
    let third = Api::holding(&portico, &portico.web().refresh(&tokens).await.tokens());
    assert_eq!(third.decision().await, "step_up", "once used, it stays with its token");
    portico.clock.advance(298);
    assert_eq!(second.decision().await, "allow");
    portico.clock.advance(1);
    assert_eq!(second.decision().await, "step_up");
}

#[tokio::test]
async fn someone_with_two_roles_fills_the_seat_that_is_left() {
    let needs = |role| transfers(json!({"seconds": 60, "approvals": {"count": 1, "role": role}}));
    let portico = Portico::with(json!({"access": [needs("manager"), needs("security")]})).await;
    portico.import(json!([{"username": "newcomer", "roles": ["manager", "security"]}]));
    let api = Api::of(&portico, "member").await;
    let asked = api.transfer().await;
    review(&portico, &asked, "newcomer").await.press("Approve").await;
    assert_eq!(api.decision().await, "step_up");
    review(&portico, &asked, "manager").await.press("Approve").await;
    assert_eq!(api.decision().await, "allow");
}

#[tokio::test]
async fn a_revoked_tokens_request_passes_to_no_other() {
    let portico = start(json!({"approvals": {"count": 1}})).await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    let asked = Api::holding(&portico, &tokens).transfer().await;
    portico.web().post("/revoke", &[("token", tokens.text("access_token"))]).await;
    portico.clock.advance(3600);
    assert_ne!(
        Api::holding(&portico, &portico.web().refresh(&tokens).await.tokens()).transfer().await["challenge"],
        asked["challenge"]
    );
    assert_eq!(open(&portico.browser(), &asked).await.status, 404);
}

#[tokio::test]
async fn with_an_acr_too_the_user_verifies_first_and_approvers_sign_in_at_theirs() {
    let portico = start(json!({"acr": "otp", "approvals": {"count": 1, "acr": "otp"}})).await;
    let api = Api::of(&portico, "member").await;
    let asked = api.transfer().await;
    let early = review(&portico, &asked, "manager").await.enter(&portico.code("manager")).await;
    assert_eq!(early.title(), "Waiting for the user");
    assert_eq!(
        open(&portico.browser(), &asked).await.enter(&portico.code("member")).await.title(),
        "Waiting for approval"
    );
    assert_eq!(api.decision().await, "step_up");
    early.reload().await.press("Approve").await;
    assert_eq!(api.decision().await, "allow");
}

#[tokio::test]
async fn an_approval_ends_with_its_givers_role_and_one_no_ends_the_request() {
    let portico = start(json!({})).await;
    let api = Api::of(&portico, "member").await;
    let asked = api.transfer().await;
    review(&portico, &asked, "manager").await.press("Approve").await;
    portico.import(
        json!([{"username": "manager", "roles": []}, {"username": "newcomer", "roles": ["manager"]}]),
    );
    review(&portico, &asked, "deputy").await.press("Approve").await;
    assert_eq!(api.transfer().await["approvals"]["given"], 1);
    review(&portico, &asked, "newcomer").await.press("Decline").await;
    assert_eq!(api.transfer().await["reason"], "declined");
    portico.clock.advance(300);
    assert_eq!(api.transfer().await["approvals"]["given"], 0);
}

#[tokio::test]
async fn an_approval_ends_when_its_giver_is_signed_out_even_after_the_last_one() {
    let portico = start(json!({})).await;
    let api = Api::of(&portico, "member").await;
    let asked = api.transfer().await;
    review(&portico, &asked, "manager").await.press("Approve").await;
    portico.cli("user sign-out manager");
    assert_eq!(api.transfer().await["approvals"]["given"], 0);
    for approver in ["manager", "deputy"] {
        review(&portico, &asked, approver).await.press("Approve").await;
    }
    assert_eq!(api.decision().await, "allow");
    portico.cli("user disable deputy");
    assert_eq!(api.decision().await, "step_up");
}

//! A login that has lost its user, session or client changes nothing.

use std::sync::Arc;

use axum::response::IntoResponse;
use tokio::sync::Notify;

use crate::access::{Api, open};
use crate::password_reset::{NEW_PASSWORD, link_for};
use crate::support::*;

on_both_stores!(a_voided_login_enrols_nothing, what_is_voided_during_a_call_stores_nothing);

const OVER: &str = "This sign-in is over";

async fn enrol(portico: &Portico, page: &Page) -> Page {
    page.enter(&totp(&page.text(".codes"), portico.clock.now())).await
}

async fn a_voided_login_enrols_nothing(setup: Setup) {
    let portico = setup.start().await;
    let (web, admin) = (portico.web(), portico.admin());
    let newcomer = json!({"username": "newcomer", "id": "n", "password": password_of("newcomer"), "email": "n@example.com"});
    let client = admin.get("/config").await["clients"]["web"].take();
    portico.services().mail.keep_letters();
    for way in ["reset", "sign-out", "session", "disabling", "removal", "client", "group"] {
        admin.call("DELETE /users/newcomer").await;
        assert_eq!(admin.send("POST /users", &newcomer).await.status, 201);
        let browser = portico.browser();
        let session = web.sign_in(&browser, "newcomer", &[]).await.id()["sid"].take();
        let page = web.ask_for(&browser, "otp").await;
        match way {
            "reset" => {
                _ = portico
                    .browser()
                    .get(&link_for(&portico, "newcomer").await)
                    .await
                    .submit(&NEW_PASSWORD)
                    .await
            }
            "sign-out" => _ = portico.cli("user sign-out newcomer"),
            "session" => _ = portico.cli(&format!("session end {}", session.as_str().unwrap())),
            "disabling" => {
                _ = ["disable", "enable"].map(|verb| portico.cli(&format!("user {verb} newcomer")))
            }
            "removal" => {
                _ = (admin.call("DELETE /users/newcomer").await, admin.send("POST /users", &newcomer).await)
            }
            "client" => {
                _ = (
                    admin.set("/clients/web", Value::Null).await,
                    admin.set("/clients/web", client.clone()).await,
                )
            }
            _ => _ = admin.set("/clients/web/allowed_groups", json!(["staff"])).await,
        }
        let answer = enrol(&portico, &page).await;
        assert!(answer.status >= 400 && answer.texts(".codes").is_empty(), "{way}");
        assert_eq!(admin.get("/users/newcomer").await["factors"], json!([]), "{way}");
    }
}

#[tokio::test]
async fn a_voided_login_remembers_no_device_and_stores_no_consent() {
    let rules = json!({"rules": [{"when": {"new_device": true}, "run": "otp"}]});
    let portico = Portico::with(
        json!({"plugins": {"adaptive": {"config": rules}}, "clients": {"web": {"third_party": true}}}),
    )
    .await;
    let web = portico.web();
    let remember = web
        .ask_for(&portico.browser(), "adaptive")
        .await
        .sign_in("member")
        .await
        .enter(&portico.code("member"))
        .await;
    let consent = web.authorize(&portico.browser(), &[]).await.sign_in("member").await;
    let answered = web.authorize(&portico.browser(), &[]).await.sign_in("member").await;
    answered.submit_only(&[("_confirm", "yes")]).await;

    portico.cli("user sign-out member");
    for page in
        [remember.submit(&[("remember", "on")]).await, consent.press("Allow").await, answered.reload().await]
    {
        assert_eq!(page.title(), OVER);
    }
    assert_eq!(portico.json("user consents member"), json!([]));
    assert_eq!(web.ask_for(&remember.browser, "adaptive").await.sign_in("member").await.fields(), ["otp"]);
}

#[tokio::test]
async fn a_voided_login_is_not_resumed_by_a_return_or_a_timeout() {
    let script = |outcome: Value| {
        let effect = json!([["secret.add", "member", "key", 1]]);
        json!({"begin": [["identify", "member"], outcome], "returned": effect, "timed_out": effect})
    };
    let setup = Setup::new().puppet("leaves", script(json!(["redirect", "https://other.example/"])));
    let setup = setup.puppet("waits", script(json!(["wait", "Wait", 5])));
    let portico = setup
        .with(json!({"plugins": {"leaves": {"redirect_origins": ["https://other.example"]}}}))
        .start()
        .await;
    let (web, browser) = (portico.web(), portico.browser());
    let (left, waiting) = (web.ask_for(&browser, "leaves").await, web.ask_for(&browser, "waits").await);
    portico.cli("user sign-out member");
    portico.clock.advance(5);
    let back = format!("{}?state={}", portico.url("/login/return"), left.returned("state").unwrap());
    assert_eq!([browser.get(&back).await.title(), waiting.reload().await.title()], [OVER, OVER]);
    assert_eq!(
        portico.json("user export")[1]["secrets"].as_object().unwrap().len(),
        1,
        "only the imported factor"
    );
}

/// Runs `during` while a plugin waits for its first request to the mock.
struct Pause {
    mock: Mock,
    release: Arc<Notify>,
}

impl Pause {
    async fn new() -> Self {
        let release = Arc::new(Notify::new());
        let released = release.clone();
        let wait = move |_, _| {
            let released = released.clone();
            async move {
                released.notified().await;
                "".into_response()
            }
        };
        Self { mock: Mock::start(wait).await, release }
    }

    fn allowed(&self, plugin: &str) -> Value {
        json!({"plugins": {plugin: {"http_origins": [self.mock.origin], "limits": {"wall_ms": 30_000}}}})
    }

    async fn interrupt<T>(&self, request: impl Future<Output = T>, during: impl Future) -> T {
        let before = self.mock.paths().len();
        let meanwhile = async {
            eventually(async || self.mock.paths().len() > before).await;
            during.await;
            self.release.notify_one();
        };
        tokio::join!(request, meanwhile).0
    }
}

async fn what_is_voided_during_a_call_stores_nothing(setup: Setup) {
    let pause = Pause::new().await;
    let script = json!({
        "begin": [["identify", "newcomer"], ["prompt", "Enrol"]],
        "submitted": [["http.post", pause.mock.origin], ["secret.add", "newcomer", "factor", 1]],
    });
    let portico = setup.puppet("p", script).with(pause.allowed("p")).start().await;
    let (admin, page) = (portico.admin(), portico.web().ask_for(&portico.browser(), "p").await);
    pause.interrupt(page.submit(&[]), admin.call("POST /users/newcomer/sign-out")).await;
    assert_eq!(admin.get("/users/newcomer").await["factors"], json!([]));
    assert_eq!(page.reload().await.title(), OVER);
}

#[tokio::test]
async fn a_password_that_is_replaced_just_after_its_check_signs_nobody_in() {
    let pause = Pause::new().await;
    let (verify, named) = (json!(["verify", "member", password_of("member")]), json!(["identify", "member"]));
    let at_once = json!([verify, ["http.post", pause.mock.origin], named, ["amr", "pwd"]]);
    let setup = Setup::new().puppet("p", json!({"begin": at_once, "ropc": at_once})).with(pause.allowed("p"));
    let setup = setup.puppet(
        "later",
        json!({"begin": [verify, ["prompt", "Go on"]], "submitted": [named, ["amr", "pwd"]]}),
    );
    let portico = setup.with(json!({"clients": {"portal": {"ropc": ["p"]}}})).start().await;
    let (web, portal, admin) = (portico.web(), portico.client("portal"), portico.admin());
    let sign_out = || admin.call("POST /users/member/sign-out");

    let page = web.ask_for(&portico.browser(), "later").await;
    assert_eq!(pause.interrupt(web.ask_for(&portico.browser(), "p"), sign_out()).await.title(), OVER);
    assert_eq!(
        pause.interrupt(portal.password_grant("member", &[]), sign_out()).await.error(),
        "invalid_grant"
    );
    assert_eq!(page.submit(&[]).await.title(), OVER);
    pause.interrupt(web.ask_for(&portico.browser(), "p"), async {}).await.code();
}

#[tokio::test]
async fn a_login_ends_with_the_factor_that_it_enrolled_or_proved() {
    let portico = Portico::with(json!({"clients": {"web": {"third_party": true}}})).await;
    let begin =
        async |username| portico.web().ask_for(&portico.browser(), "otp").await.sign_in(username).await;
    let recovery_codes = enrol(&portico, &begin("newcomer").await).await;
    let consent = begin("member").await.enter(&portico.code("member")).await;
    for username in ["newcomer", "member"] {
        portico.cli(&format!("user reset-factors {username}"));
    }
    portico.clock.advance(30);
    enrol(&portico, &begin("newcomer").await).await;
    assert_eq!(
        [recovery_codes.submit(&[]).await.title(), consent.press("Allow").await.title()],
        [OVER, OVER]
    );
}

#[tokio::test]
async fn the_page_of_a_challenge_that_is_over_calls_no_plugin() {
    let portico = Portico::start().await;
    let api = Api::of(&portico, "member").await;
    let page = open(&portico.browser(), &api.transfer().await).await;
    portico.web().post("/revoke", &[("token", &api.token)]).await;
    assert_eq!(page.enter(&portico.code("member")).await.status, 404);
    let unspent = portico.web().ask_for(&portico.browser(), "otp").await.sign_in("member").await;
    unspent.enter(&portico.code("member")).await.code();
}

#[tokio::test]
async fn a_reset_link_ends_when_its_user_is_signed_out_everywhere() {
    let portico = Portico::start().await;
    portico.services().mail.keep_letters();
    let form = portico.browser().get(&link_for(&portico, "member").await).await;
    _ = ["disable", "enable"].map(|verb| portico.cli(&format!("user {verb} member")));
    assert_eq!(form.submit(&NEW_PASSWORD).await.status, 404);
}

//! Step-up authorization: access records, challenges and elevations.

use crate::support::*;

pub const ACCOUNT: &str = "accounts/member/savings";

/// The example's API, with one user's token in hand.
pub struct Api {
    pub client: Client,
    pub token: String,
}

impl Api {
    pub fn holding(portico: &Portico, tokens: &Tokens) -> Self {
        Self { client: portico.client("api"), token: tokens.text("access_token").into() }
    }

    pub async fn of(portico: &Portico, username: &str) -> Self {
        Self::holding(portico, &portico.web().sign_in(&portico.browser(), username, &[]).await)
    }

    pub async fn check(&self, resource: &str, action: &str) -> Value {
        let answer = self
            .client
            .post("/access/check", &[("token", &self.token), ("resource", resource), ("action", action)])
            .await;
        assert_eq!(answer.status, 200, "{}", answer.body);
        answer.body
    }

    pub async fn transfer(&self) -> Value {
        self.check(ACCOUNT, "transfer").await
    }

    pub async fn decision(&self) -> Value {
        self.transfer().await["decision"].take()
    }

    pub async fn elevate(&self, asked: &Value) -> Answer {
        self.client
            .post(
                "/access/elevate",
                &[("token", &self.token), ("challenge", asked["challenge"].as_str().unwrap())],
            )
            .await
    }

    pub async fn elevated(self) -> Self {
        assert_eq!(self.elevate(&self.transfer().await).await.body["elevated"], true);
        self
    }
}

pub async fn open(browser: &Browser, asked: &Value) -> Page {
    browser.get(asked["challenge_url"].as_str().unwrap()).await
}

pub fn transfers(step_up: Value) -> Value {
    json!({"resource": "accounts/{username}/*", "actions": ["transfer"], "step_up": step_up})
}

#[tokio::test]
async fn the_example_allows_denies_and_asks_in_a_form_and_in_json() {
    let portico = Portico::start().await;
    let api = Api::of(&portico, "member").await;
    assert_eq!(api.check(ACCOUNT, "read").await["decision"], "allow");
    for (resource, action) in [
        ("accounts/manager/savings", "read"),
        ("accounts/member", "read"),
        (ACCOUNT, "close"),
        (ACCOUNT, "*"),
    ] {
        assert_eq!(api.check(resource, action).await["reason"], "no_record", "{action} {resource}");
    }
    let request = http().post(portico.url("/access/check")).basic_auth("api", api.client.secret.as_ref());
    let in_json =
        Answer::of(request.json(&json!({"token": api.token, "resource": ACCOUNT, "action": "transfer"})))
            .await
            .body;
    assert_eq!((&in_json["decision"], &in_json["acr"]), (&json!("step_up"), &json!("otp")));
    assert_eq!(in_json, api.transfer().await, "asking again repeats the open challenge");
}

#[tokio::test]
async fn only_a_client_with_the_permission_asks_and_only_a_users_live_token_passes() {
    let portico = Portico::with(json!({"clients": {"bank": {"permissions": ["access.check"]}}, "access": [{"resource": "*", "actions": ["*"]}]})).await;
    let tokens = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    let form =
        [("token", tokens.text("access_token")), ("resource", "a"), ("action", "b"), ("challenge", "c")];
    assert_eq!(portico.web().post("/access/check", &form).await.status, 403);
    assert_eq!(portico.client("bank").post("/access/elevate", &form).await.status, 403);
    assert_eq!(portico.client("service").post("/access/drop", &form).await.status, 403);
    let own = portico.client("service").credentials(&[]).await.tokens();
    assert_eq!(Api::holding(&portico, &own).transfer().await["reason"], "no_user");
    for token in
        [tokens.text("id_token"), tokens.text("refresh_token"), &altered(tokens.text("access_token"))]
    {
        assert_eq!(
            Api { client: portico.client("api"), token: token.into() }.transfer().await["reason"],
            "invalid_token"
        );
    }
}

#[tokio::test]
async fn a_resource_that_could_mean_another_is_refused() {
    let portico = Portico::start().await;
    let api = Api::of(&portico, "member").await;
    let ask = async |more: &[(&str, &str)]| {
        api.client
            .post("/access/check", &[&[("token", &*api.token), ("action", "read")], more].concat())
            .await
    };
    for resource in
        ["accounts/member/../manager/x", "accounts/member//x", "accounts/member/x\n", &"a/".repeat(40), ""]
    {
        assert_eq!(ask(&[("resource", resource)]).await.error(), "invalid_request", "{resource:?}");
    }
    for segment in ["%2e%2e", "..\\manager", "..;", "%73avings"] {
        let resource = format!("accounts/member/{segment}/x");
        assert_eq!(ask(&[("resource", &resource)]).await.error(), "invalid_request", "{segment}");
    }
    assert_eq!(ask(&[("resource", ACCOUNT), ("resource", "other")]).await.error(), "invalid_request");
    let api = api.elevated().await;
    assert_eq!(api.check(&format!("/{ACCOUNT}/"), "transfer").await["decision"], "allow");
}

#[tokio::test]
async fn records_name_users_roles_and_tenants_and_a_name_is_no_pattern() {
    let record = |resource, who| patched(json!({"resource": resource, "actions": ["read"]}), who);
    let access = [
        record("by-name", json!({"users": ["MEMBER"]})),
        record("by-role", json!({"roles": ["manager", "editor"]})),
        record("{tenant}/drafts", json!({"roles": ["editor"], "tenants": ["north", "south"]})),
        record("homes/{username}", json!({})),
    ];
    let portico = Portico::with(json!({"access": access})).await;
    portico.import(json!([{"username": "*", "password": password_of("*")}, {"username": "a/b", "password": password_of("a/b")}]));
    let in_tenant = async |tenant| {
        let page = portico.web().ask_for(&portico.browser(), "tenant").await.sign_in("member").await;
        Api::holding(&portico, &portico.web().finish(&page.submit(&[("tenant", tenant)]).await).await)
    };
    let cases = [
        (Api::of(&portico, "member").await, &["by-name", "homes/member"][..]),
        (Api::of(&portico, "manager").await, &["by-role"]),
        (in_tenant("north").await, &["by-name", "north/drafts", "homes/member"]),
        (in_tenant("south").await, &["by-name", "homes/member"]),
        (Api::of(&portico, "*").await, &[]),
        (Api::of(&portico, "a/b").await, &[]),
    ];
    for (index, (api, allowed)) in cases.iter().enumerate() {
        for resource in ["by-name", "by-role", "north/drafts", "south/drafts", "homes/member", "homes/a/b"] {
            assert_eq!(
                api.check(resource, "read").await["decision"] == "allow",
                allowed.contains(&resource),
                "{index}: {resource}"
            );
        }
    }
}

#[tokio::test]
async fn a_challenge_is_met_on_another_device_without_a_password_or_a_session() {
    let portico = Portico::start().await;
    let (api, other, phone) =
        (Api::of(&portico, "member").await, Api::of(&portico, "member").await, portico.browser());
    let asked = api.transfer().await;
    let page = open(&phone, &asked).await;
    assert_eq!(page.texts(".pairs dd"), ["transfer", ACCOUNT, "member", "web"]);
    let page = page.enter(&portico.code("manager")).await;
    assert_eq!(api.decision().await, "step_up");
    assert_eq!(page.enter(&portico.code("member")).await.title(), "Confirmed");

    assert_eq!(api.decision().await, "allow");
    assert_eq!(api.check("accounts/member/current", "transfer").await["decision"], "step_up");
    assert_eq!(other.decision().await, "step_up");
    assert_eq!(portico.web().authorize(&phone, &[("prompt", "none")]).await.error(), "login_required");
    assert_eq!(open(&phone, &asked).await.status, 404);
    portico.clock.advance(299);
    assert_eq!(api.decision().await, "allow");
    portico.clock.advance(1);
    assert_eq!(api.decision().await, "step_up");
}

#[tokio::test]
async fn a_browsers_own_fresh_code_does_not_meet_a_challenge() {
    let portico = Portico::start().await;
    let browser = portico.browser();
    let page = portico
        .web()
        .ask_for(&browser, "otp")
        .await
        .sign_in("member")
        .await
        .enter(&portico.code("member"))
        .await;
    let api = Api::holding(&portico, &portico.web().finish(&page).await);
    assert_eq!(open(&browser, &api.transfer().await).await.fields(), ["otp"]);
}

#[tokio::test]
async fn a_token_is_not_enough_to_enrol_a_factor_or_to_pass_rules_that_ask_for_nothing() {
    let pay = json!({"resource": "*", "actions": ["pay"], "step_up": {"acr": "adaptive", "seconds": 60}});
    let portico =
        Portico::with(json!({"access": [transfers(json!({"acr": "otp", "seconds": 60})), pay]})).await;
    let newcomer = Api::of(&portico, "newcomer").await;
    assert_has(
        open(&portico.browser(), &newcomer.check("accounts/newcomer/x", "transfer").await).await.text("main"),
        "no authenticator app",
    );
    assert_has(
        open(&portico.browser(), &newcomer.check("x", "pay").await).await.text("main"),
        "did not verify",
    );
    assert_eq!(newcomer.check("x", "pay").await["decision"], "step_up");

    let manager = Api::of(&portico, "manager").await;
    open(&portico.browser(), &manager.check("x", "pay").await).await.enter(&portico.code("manager")).await;
    assert_eq!(manager.check("x", "pay").await["decision"], "allow");
}

#[tokio::test]
async fn a_challenge_serves_once_soon_and_only_its_token() {
    let portico = Portico::start().await;
    let (api, other) = (Api::of(&portico, "member").await, Api::of(&portico, "member").await);
    let late = api.transfer().await;
    let page = open(&portico.browser(), &late).await;
    portico.clock.advance(300);
    assert_eq!(api.elevate(&late).await.error(), "invalid_challenge");
    assert_eq!(page.enter(&portico.code("member")).await.status, 404);

    let asked = api.transfer().await;
    assert_eq!(other.elevate(&asked).await.error(), "invalid_challenge");
    assert_eq!(
        api.elevate(&json!({"challenge": altered(asked["challenge"].as_str().unwrap())})).await.error(),
        "invalid_challenge"
    );
    let answers = at_once(20, |_| api.elevate(&asked)).await;
    assert_eq!(answers.iter().filter(|answer| answer.status == 200).count(), 1);
}

#[tokio::test]
async fn the_strictest_of_the_matching_records_wins_in_each_respect() {
    let access = [
        json!({"resource": "*", "actions": ["*"]}),
        transfers(json!({"acr": "tenant", "seconds": 20})),
        transfers(json!({"acr": "otp", "seconds": 300})),
    ];
    let mut portico = Portico::with(json!({"access": access})).await;
    let api = Api::of(&portico, "member").await;
    assert_eq!(api.transfer().await["acr"], "otp");
    let api = api.elevated().await;
    assert_eq!(api.transfer().await["expires_in"], 20);
    portico.apply(json!({"access": [transfers(json!({"acr": "otp", "seconds": 20, "single_use": true}))]}));
    assert_eq!(api.decision().await, "step_up", "an elevation under laxer records does not count");
}

#[tokio::test]
async fn a_stronger_acr_does_not_spare_the_factor_that_it_builds_on() {
    let access = ["otp", "p"].map(|acr| transfers(json!({"acr": acr, "seconds": 60})));
    let change = json!({"access": access, "acr": {"p": {"level": 30, "builds_on": "otp"}}});
    let portico = Setup::new().puppet("p", json!({})).with(change).start().await;
    let asked = Api::of(&portico, "member").await.transfer().await;
    assert_eq!(
        (open(&portico.browser(), &asked).await.fields(), &asked["acr"]),
        (vec!["otp".into()], &json!("p"))
    );
}

#[tokio::test]
async fn a_cancelled_challenge_is_over() {
    let portico = Portico::start().await;
    let api = Api::of(&portico, "member").await;
    let asked = api.transfer().await;
    open(&portico.browser(), &asked).await.press("Cancel").await;
    assert_eq!(api.elevate(&asked).await.error(), "invalid_challenge");
    assert_eq!(
        portico.audited("access.").await,
        ["access.challenged", "access.challenge_failed", "access.elevation_refused"]
    );
}

#[tokio::test]
async fn of_twenty_checks_one_gets_a_single_use_elevation() {
    let portico = Portico::with(
        json!({"access": [transfers(json!({"acr": "otp", "seconds": 60, "single_use": true}))]}),
    )
    .await;
    let api = Api::of(&portico, "member").await.elevated().await;
    assert_eq!(
        at_once(20, |_| api.decision()).await.iter().filter(|decision| *decision == "allow").count(),
        1
    );
}

#[tokio::test]
async fn a_marked_user_always_steps_up_and_gains_nothing_by_it() {
    let portico = Portico::start().await;
    let api = Api::of(&portico, "member").await;
    portico.cli("user set member --always-step-up true");
    let asked = api.check(ACCOUNT, "read").await;
    assert_eq!(asked["acr"], "otp");
    api.elevate(&asked).await;
    assert_eq!(api.check(ACCOUNT, "read").await["decision"], "allow");
    assert_eq!(api.check(ACCOUNT, "close").await["decision"], "deny");
}

#[tokio::test]
async fn dropping_ends_elevations_and_not_the_login() {
    let portico = Portico::start().await;
    let api = Api::of(&portico, "member").await.elevated().await;
    let second = "accounts/member/current";
    api.elevate(&api.check(second, "transfer").await).await;
    assert_eq!(
        api.client.post("/access/drop", &[("token", &api.token), ("resource", ACCOUNT)]).await.body["dropped"],
        1
    );
    assert_eq!(
        (api.decision().await, api.check(second, "transfer").await["decision"].take()),
        (json!("step_up"), json!("allow"))
    );
    assert_eq!(portico.web().post("/access/drop", &[("token", &api.token)]).await.body["dropped"], 2);
    assert_eq!(api.check(second, "transfer").await["decision"], "step_up");
    assert_eq!(api.check(ACCOUNT, "read").await["decision"], "allow");
}

#[tokio::test]
async fn a_refresh_a_revocation_and_a_logout_each_leave_no_elevation() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let tokens = web.sign_in(&browser, "member", &[("scope", "openid offline_access")]).await;
    let first = Api::holding(&portico, &tokens).elevated().await;
    portico.clock.advance(1);
    let second = Api::holding(&portico, &web.refresh(&tokens).await.tokens());
    assert_eq!(second.decision().await, "step_up");

    let pending = first.check("accounts/member/current", "transfer").await;
    web.post("/revoke", &[("token", &first.token)]).await;
    assert_eq!(first.decision().await, "deny");
    assert_eq!(open(&browser, &pending).await.status, 404);

    let second = second.elevated().await;
    web.log_out(&browser, &[("id_token_hint", tokens.text("id_token"))]).await;
    assert_eq!(
        second.decision().await,
        "step_up",
        "an offline token outlives its session, and its elevation does not"
    );
}

#[tokio::test]
async fn everything_is_audited_and_survives_a_restart() {
    let mut portico = Setup::new().spawn().await;
    let api = Api::of(&portico, "member").await;
    let page = open(&portico.browser(), &api.transfer().await).await;
    portico.restart(json!({})).await;
    page.enter(&portico.code("member")).await;
    portico.restart(json!({})).await;
    assert_eq!(api.decision().await, "allow");
    api.client.post("/access/drop", &[("token", &api.token)]).await;
    portico.restart(json!({})).await;
    api.check(ACCOUNT, "close").await;
    assert_eq!(api.decision().await, "step_up");
    let kinds = ["challenged", "elevated", "used", "dropped", "denied", "challenged"];
    assert_eq!(portico.audited("access.").await, kinds.map(|kind| format!("access.{kind}")));
}

#[tokio::test]
async fn records_change_through_the_admin_api_and_mistakes_are_named() {
    let portico = Portico::start().await;
    let (api, admin) = (Api::of(&portico, "member").await, portico.admin());
    let add = async |record| {
        admin.send("PATCH /config", &json!([{"op": "add", "path": "/access/-", "value": record}])).await
    };
    let record = json!({"resource": "reports/*", "actions": ["read"]});
    for (mistake, cure) in [
        (json!({"resource": "reports/20*"}), "as a whole segment"),
        (json!({"resource": "{user}"}), "`{username}`"),
        (json!({"roles": []}), "list from 1"),
        (json!({"step_up": {"seconds": 60}}), "add an `acr`"),
        (json!({"step_up": {"acr": "password", "seconds": 60}}), "asks for no password"),
    ] {
        assert_has(add(patched(record.clone(), mistake)).await.description(), cure);
    }
    assert_eq!(add(record).await.status, 200);
    assert_eq!(api.check("reports/2026/q1", "read").await["decision"], "allow");
}

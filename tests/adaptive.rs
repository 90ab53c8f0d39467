//! The `adaptive` plugin, and the same idea written by hand.

use axum::Json;
use axum::response::IntoResponse;

use crate::support::*;

fn with_rules(rules: Value) -> Setup {
    Setup::new().behind_proxy().with(json!({"plugins": {"adaptive": {"config": {"rules": rules}}}}))
}

async fn second_step_when(when: Value) -> Portico {
    with_rules(json!([{"when": when, "run": "otp"}])).start().await
}

async fn after_password(portico: &Portico, browser: Browser, username: &str) -> Page {
    portico.web().ask_for(&browser, "adaptive").await.sign_in(username).await
}

async fn needs_code(portico: &Portico, username: &str) -> bool {
    is_code_page(&after_password(portico, portico.browser(), username).await)
}

fn is_code_page(page: &Page) -> bool {
    page.fields() == ["otp"] || page.code().is_empty()
}

#[tokio::test]
async fn admins_and_managers_get_a_second_step_by_rule_and_by_hand() {
    let portico = Setup::new().step("by-hand", json!({"path": component("role-based")})).start().await;
    portico.import(json!([{"username": "admin", "password": password_of("admin"), "roles": ["admin"], "totp_secret": MANAGER_KEY}]));
    let web = portico.web();
    for acr in ["adaptive", "by-hand"] {
        portico.clock.advance(30);
        assert_eq!(
            web.sign_in(&portico.browser(), "member", &[("acr_values", acr)]).await.id()["amr"],
            json!(["pwd"])
        );
        for username in ["admin", "manager"] {
            let page = web.ask_for(&portico.browser(), acr).await.sign_in(username).await;
            let id = web.finish(&page.enter(&portico.code("manager")).await).await.id();
            assert_eq!((&id["acr"], &id["amr"]), (&json!(acr), &json!(["pwd", "otp"])));
        }
        let page = web.ask_for(&portico.browser(), acr).await.sign_in("manager").await;
        assert_eq!(page.press("Cancel").await.error(), "access_denied");
    }
}

#[tokio::test]
async fn the_claims_are_the_same_fresh_over_single_sign_on_and_after_a_retry() {
    let portico = Portico::start().await;
    let (web, now) = (portico.web(), portico.clock.now());
    let fresh = after_password(&portico, portico.browser(), "manager")
        .await
        .enter(&totp(MANAGER_KEY, now - 30))
        .await;
    let reused = web.ask_for(&fresh.browser, "adaptive").await;
    let retried = after_password(&portico, portico.browser(), "manager")
        .await
        .enter("000000")
        .await
        .enter(&totp(MANAGER_KEY, now))
        .await;
    let browser = portico.browser();
    web.sign_in(&browser, "manager", &[]).await;
    let half_reused = web.ask_for(&browser, "adaptive").await.enter(&totp(MANAGER_KEY, now + 30)).await;

    let mut seen = Vec::new();
    for page in [fresh, reused, retried, half_reused] {
        let mut claims = web.finish(&page).await.access();
        claims.as_object_mut().unwrap().retain(|name, _| name != "jti" && name != "sid");
        seen.push(claims);
    }
    assert!(seen.iter().all(|claims| *claims == seen[0]), "{seen:#?}");
}

#[tokio::test]
async fn the_rules_run_again_over_single_sign_on() {
    let portico = Portico::start().await;
    let page = after_password(&portico, portico.browser(), "member").await;
    page.code();
    portico.import(json!([{"username": "member", "roles": ["admin"]}]));
    assert_eq!(portico.web().ask_for(&page.browser, "adaptive").await.fields(), ["otp"]);
}

#[tokio::test]
async fn conditions_on_the_user_tell_users_apart() {
    let conditions = [
        json!({"any_group": ["finance", "legal"]}),
        json!({"attribute": {"department": "sales"}}),
        json!({"attribute": {"level": [3, 4], "tags": "remote"}}),
        json!({"any_tenant": ["south"]}),
        json!({"any_tenant": ["north"], "any_group": ["legal"]}),
        json!({"younger_than_years": 18}),
    ];
    for when in conditions {
        let portico = second_step_when(when.clone()).await;
        portico.import(json!([
            {"username": "member", "groups": ["legal"], "birthdate": "2999-01-01", "attributes": {"department": "sales", "level": 4, "tags": ["new", "remote"]}},
            {"username": "manager", "groups": ["staff"], "birthdate": "1980-01-01", "attributes": {"department": "other", "level": 4}},
        ]));
        assert!(needs_code(&portico, "member").await && !needs_code(&portico, "manager").await, "{when}");
    }
}

#[tokio::test]
async fn a_selected_tenant_and_its_roles_count() {
    let rules = json!([{"run": "tenant-picker"}, {"when": {"any_tenant": ["north"], "any_role": ["editor"]}, "run": "otp"}]);
    let portico = with_rules(rules).start().await;
    for (tenant, expected) in [("north", true), ("south", false)] {
        let page =
            after_password(&portico, portico.browser(), "member").await.submit(&[("tenant", tenant)]).await;
        assert_eq!(is_code_page(&page), expected);
    }
}

#[tokio::test]
async fn an_unknown_age_takes_the_stricter_branch() {
    let portico =
        with_rules(json!([{"when": {"younger_than_years": 18}, "deny": "You must be 18."}])).start().await;
    assert_eq!(
        after_password(&portico, portico.browser(), "member").await.text(".subtitle"),
        "You must be 18."
    );
}

#[tokio::test]
async fn an_address_range_counts_by_the_rightmost_untrusted_hop() {
    let portico = with_rules(json!([{"unless": {"ip_in": ["192.0.2.0/24", "2001:db8::1"]}, "run": "otp"}]))
        .start()
        .await;
    for (forwarded, expected) in [
        ("192.0.2.7", false),
        ("2001:db8::1", false),
        ("198.51.100.1", true),
        ("192.0.2.7, 198.51.100.1", true),
    ] {
        assert_eq!(
            is_code_page(&after_password(&portico, portico.browser().at(forwarded), "member").await),
            expected,
            "{forwarded}"
        );
    }
}

#[tokio::test]
async fn a_requested_acr_counts() {
    let portico = second_step_when(json!({"requested_acr": ["otp"]})).await;
    assert!(!needs_code(&portico, "member").await);
    assert!(is_code_page(
        &portico.web().ask_for(&portico.browser(), "adaptive otp").await.sign_in("member").await
    ));
}

#[tokio::test]
async fn recent_failed_attempts_count_even_after_the_right_password() {
    let portico = second_step_when(json!({"failed_attempts": {"at_least": 2, "within_seconds": 300}})).await;
    for expected in [false, true] {
        portico.client("portal").try_password("member", "wrong", &[]).await;
        assert_eq!(needs_code(&portico, "member").await, expected);
    }
    portico.clock.advance(300);
    assert!(!needs_code(&portico, "member").await);
}

#[tokio::test]
async fn a_device_is_remembered_on_request_for_one_user_and_a_while() {
    let portico = second_step_when(json!({"new_device": true})).await;
    let (web, browser) = (portico.web(), portico.browser());
    let sign_in_afresh = async |username| {
        web.authorize(&browser, &[("acr_values", "adaptive"), ("prompt", "login")])
            .await
            .sign_in(username)
            .await
    };
    sign_in_afresh("member").await.enter(&portico.code("member")).await.submit(&[]).await.code();
    web.ask_for(&browser, "adaptive").await.code();

    portico.clock.advance(86_400);
    let question = sign_in_afresh("member").await.enter(&portico.code("member")).await;
    assert_eq!(question.title(), "Remember this device?");
    question.submit(&[("remember", "on")]).await.code();
    assert!(!is_code_page(&sign_in_afresh("member").await));
    assert!(is_code_page(&sign_in_afresh("manager").await) && needs_code(&portico, "member").await);
    portico.clock.advance(30 * 86_400);
    assert!(is_code_page(&sign_in_afresh("member").await));
}

#[tokio::test]
async fn the_oldest_session_ends_only_once_the_login_has_passed() {
    let rules = json!([{"when": {"other_sessions_at_least": 2}, "end_oldest_session": true}, {"when": {"other_sessions_at_least": 2}, "run": "otp"}]);
    let portico = with_rules(rules).start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let oldest = web.sign_in(&portico.browser(), "member", &[("acr_values", "adaptive")]).await;
    portico.clock.advance(1);
    let second = web.sign_in(&browser, "member", &[("acr_values", "adaptive")]).await;
    web.ask_for(&browser, "adaptive").await.code();
    let third = after_password(&portico, portico.browser(), "member").await;
    assert!(web.is_active(&oldest).await);
    third.enter(&portico.code("member")).await.code();
    assert!(!web.is_active(&oldest).await && web.is_active(&second).await);
}

#[tokio::test]
async fn rules_act_in_order_until_one_allows_or_denies() {
    let rules = json!([{"when": {"any_role": ["manager"]}, "allow": true}, {"offer": ["otp", "tenant-picker"]}, {"deny": "Closed."}]);
    let portico = with_rules(rules).start().await;
    assert!(!needs_code(&portico, "manager").await);
    let choice = after_password(&portico, portico.browser(), "member").await;
    assert_eq!(choice.texts("[name=_step]"), ["Authenticator app", "Organization"]);
    assert_eq!(
        choice.press("Authenticator app").await.enter(&portico.code("member")).await.text(".subtitle"),
        "Closed."
    );
}

#[tokio::test]
async fn max_attempts_ends_the_login() {
    let portico = Portico::with(json!({"plugins": {"adaptive": {"config": {"max_attempts": 2}}}})).await;
    let page = after_password(&portico, portico.browser(), "manager")
        .await
        .enter("000000")
        .await
        .enter("000000")
        .await;
    assert_eq!(page.error_behind_link(), "access_denied");
}

#[tokio::test]
async fn a_risk_service_decides_and_any_doubt_takes_the_stricter_branch() {
    let service = Mock::start(async |_, question: Value| match question["user_agent"].as_str().unwrap() {
        "low" => Json(json!({"score": 0.2})).into_response(),
        "high" => Json(json!({"score": 0.7})).into_response(),
        "error" => (http::StatusCode::BAD_GATEWAY, Json(json!({"score": 0}))).into_response(),
        "nonsense" => "fine".into_response(),
        _ => std::future::pending().await,
    })
    .await;
    let risk =
        json!({"risk": {"url": service.origin, "at_least": 0.7, "headers": {"Authorization": "Bearer key"}}});
    for rules in
        [json!([{"when": risk, "run": "otp"}]), json!([{"unless": risk, "allow": true}, {"run": "otp"}])]
    {
        let portico = with_rules(rules)
            .with(json!({"plugins": {"adaptive": {"http_origins": [service.origin]}}}))
            .start()
            .await;
        for agent in ["low", "high", "error", "nonsense", "silent"] {
            let page = after_password(
                &portico,
                portico.browser().at("192.0.2.1").with_header("user-agent", agent),
                "member",
            )
            .await;
            assert_eq!(is_code_page(&page), agent != "low", "{agent}");
        }
    }
    let (headers, question) = service.last();
    assert_eq!(headers["authorization"], "Bearer key");
    assert_eq!(
        [&question["username"], &question["address"], &question["client_id"]],
        ["member", "192.0.2.1", "web"]
    );

    let closed = format!("http://127.0.0.1:{}", free_port());
    let unreachable = with_rules(json!([{"when": {"risk": {"url": closed, "at_least": 1}}, "run": "otp"}]));
    assert!(
        needs_code(
            &unreachable.with(json!({"plugins": {"adaptive": {"http_origins": [closed]}}})).start().await,
            "member"
        )
        .await
    );
}

#[tokio::test]
async fn mistakes_in_the_rules_are_caught_at_load_by_key() {
    let cases = [
        (
            json!({"when": {"any_roles": []}, "run": "otp"}),
            "rules[0].when.any_roles: unknown key `any_roles`; did you mean `any_role`?",
        ),
        (json!({"run": "opt"}), "rules[0].run: no plugin named \"opt\""),
        (json!({"run": "otp", "deny": "No."}), "rules[0]: give each rule exactly one of"),
        (json!({"when": {"ip_in": ["10.0.0.0/33"]}, "run": "otp"}), "rules[0].when.ip_in"),
        (
            json!({"when": {"risk": {"url": "https://risk.example/", "at_least": 1}}, "run": "otp"}),
            "risk.url: add this URL's origin",
        ),
    ];
    for (rule, message) in cases {
        assert_has(with_rules(json!([rule])).refusal().await, message);
    }
    let narrowed = with_rules(json!([{"when": {"new_device": true}, "run": "otp"}]))
        .with(json!({"plugins": {"adaptive": {"grants": []}}}));
    assert_has(narrowed.refusal().await, "needs \"cookies\"");
}

#[tokio::test]
async fn no_session_ends_before_the_steps_after_the_rules_have_passed() {
    let setup = with_rules(json!([{"when": {"other_sessions_at_least": 1}, "end_oldest_session": true}]));
    let portico = setup.with(json!({"acr": {"otp": {"builds_on": "adaptive"}}})).start().await;
    let earlier = portico.web().sign_in(&portico.browser(), "member", &[]).await;
    let page = portico.web().ask_for(&portico.browser(), "otp").await.sign_in("member").await;
    assert!(portico.web().is_active(&earlier).await);
    page.enter(&portico.code("member")).await.code();
    assert!(!portico.web().is_active(&earlier).await);
}

#[tokio::test]
async fn a_step_cannot_leave_the_acr_past_the_rules() {
    let plugins = json!({"adaptive": {"config": {"first": "backchannel"}}, "backchannel": {"config": {"alternative_acr": "password"}}});
    let portico = Portico::with(json!({"plugins": plugins})).await;
    assert_eq!(
        portico.web().ask_for(&portico.browser(), "adaptive").await.error_behind_link(),
        "access_denied"
    );
}

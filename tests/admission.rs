//! Who may use a client, the server's minimum acr, and the scope `groups`.

use crate::access::{ACCOUNT, Api};
use crate::device;
use crate::support::*;

const WHY: &str = "only for certain groups and roles";

async fn for_staff() -> Portico {
    let limited = json!({"allowed_groups": ["staff"], "allowed_roles": ["manager", "editor"]});
    let tv = patched(json!({"grant_types": ["device_code"]}), limited.clone());
    Portico::with(json!({"clients": {"web": limited, "portal": limited, "tv": tv}})).await
}

#[tokio::test]
async fn a_listed_group_or_role_admits_and_a_role_inside_a_tenant_does_not() {
    let portico = for_staff().await;
    let web = portico.web();
    portico.import(json!([{"username": "newcomer", "groups": ["other", "staff"]}, {"username": "member", "groups": ["manager", "Staff"]}]));
    for username in ["manager", "newcomer"] {
        web.sign_in(&portico.browser(), username, &[]).await;
    }
    for acr in ["password", "tenant", "otp", "adaptive"] {
        let refused = web.ask_for(&portico.browser(), acr).await.sign_in("member").await;
        assert_has(refused.text("main"), WHY);
        assert_eq!((refused.status, refused.error_behind_link().as_str()), (403, "access_denied"));
    }
    assert_eq!(portico.audited("login.refused").await.len(), 4);
    let wrong = web
        .authorize(&portico.browser(), &[])
        .await
        .submit(&[("username", "member"), ("password", "wrong")])
        .await;
    assert!(!wrong.html.contains(WHY), "only whoever has the password learns it");
}

#[tokio::test]
async fn single_sign_on_is_refused_too_and_the_page_offers_a_way_out() {
    let portico = for_staff().await;
    let (web, browser) = (portico.web(), portico.browser());
    browser.get(&portico.url("/account")).await.sign_in("member").await;
    assert_eq!(web.authorize(&browser, &[("prompt", "none")]).await.error(), "access_denied");
    assert_has(web.authorize(&browser, &[("ui_locales", "de")]).await.text("main"), "Gruppen und Rollen");
    let refused = web.authorize(&browser, &[]).await;
    assert_has(refused.text("main"), "signed in as member");
    refused.click("#sign-out").await.submit(&[]).await;
    web.sign_in(&browser, "manager", &[]).await;
}

#[tokio::test]
async fn the_password_and_device_grants_are_refused_with_the_reason() {
    let portico = for_staff().await;
    let (portal, tv) = (portico.client("portal"), portico.client("tv"));
    let refused = portal.password_grant("member", &[]).await;
    assert_eq!((refused.error(), refused.header("bc-authn-token")), ("invalid_grant", None));
    assert_has(refused.description(), "allowed_groups");
    assert_has(portal.try_password("member", "wrong", &[]).await.description(), "is wrong");
    portal.password_grant("manager", &[]).await.tokens();

    let waiting = device::begin(&tv, &[]).await;
    assert_has(device::open(&portico.browser(), &waiting).await.sign_in("member").await.text("main"), WHY);
    assert_eq!(device::poll(&tv, &waiting).await.error(), "access_denied");
}

#[tokio::test]
async fn leaving_the_group_ends_that_clients_grants_and_nothing_else() {
    let portico = for_staff().await;
    let (web, bank, browser) = (portico.web(), portico.client("bank"), portico.browser());
    portico.import(json!([{"username": "member", "groups": ["staff"]}]));
    let tokens = web.sign_in(&browser, "member", &[("scope", "openid offline_access")]).await;
    let other = bank.finish(&bank.authorize(&browser, &[]).await.enter(&portico.code("member")).await).await;
    let code = web.authorize(&browser, &[]).await.code();
    portico.import(json!([{"username": "member", "groups": []}]));

    assert_eq!(
        [web.refresh(&tokens).await.error(), web.redeem(&code, &[]).await.error()],
        ["invalid_grant"; 2]
    );
    assert_eq!(web.userinfo(tokens.text("access_token")).await.status, 401);
    assert_eq!(Api::holding(&portico, &tokens).check(ACCOUNT, "read").await["decision"], "deny");
    assert!(!web.is_active(&tokens).await && bank.is_active(&other).await);
    bank.authorize(&browser, &[("prompt", "none")]).await.code();
}

#[tokio::test]
async fn the_servers_minimum_holds_for_every_client_and_for_what_came_before_it() {
    let mut portico = Portico::with(json!({"clients": {"web": {"minimum_acr": "password"}}})).await;
    let (web, portal, browser) = (portico.web(), portico.client("portal"), portico.browser());
    let (earlier, waiting) =
        (web.sign_in(&browser, "member", &[]).await, web.authorize(&portico.browser(), &[]).await);
    portico.apply(json!({"login": {"minimum_acr": "otp"}}));

    assert_eq!(web.refresh(&earlier).await.error(), "invalid_grant");
    assert_eq!(portal.password_grant("member", &[]).await.error(), "invalid_grant");
    for page in [
        web.ask_for(&browser, "password").await,
        portal.authorize(&browser, &[]).await,
        waiting.sign_in("member").await,
    ] {
        assert_eq!(page.error(), "unmet_authentication_requirements");
    }
    let page = web.authorize(&browser, &[]).await.enter(&portico.code("member")).await;
    assert_eq!(web.finish(&page).await.id()["acr"], "otp");
    let warnings = portico.json("apply")["warnings"].to_string();
    assert_has(&warnings, "[clients.portal] allows no acr");
    assert_has(&warnings, "[clients.portal] gets no password grant");
}

#[tokio::test]
async fn the_servers_minimum_holds_for_its_own_pages() {
    for account in [json!({}), json!({"acr": "password"})] {
        let mut portico = Portico::with(json!({"account": account})).await;
        let page = portico.browser().get(&portico.url("/account")).await.sign_in("member").await;
        portico.apply(json!({"login": {"minimum_acr": "otp"}}));
        assert_eq!(page.submit(&[("sign_out_elsewhere", "1")]).await.fields(), ["otp"]);
        for route in ["/account/password", "/access/approvals"] {
            assert_eq!(page.browser.get(&portico.url(route)).await.fields(), ["otp"], "{route}");
        }
        assert_eq!(page.reload().await.enter(&portico.code("member")).await.title(), "Your account");
        assert_eq!(portico.audited("user.signed_out").await.len(), 0);
    }
}

#[tokio::test]
async fn a_factor_that_was_removed_no_longer_opens_them() {
    for settings in [json!({"login": {"minimum_acr": "otp"}}), json!({"account": {"acr": "otp"}})] {
        let portico = Portico::with(settings).await;
        let page = portico.browser().get(&portico.url("/account")).await.sign_in("member").await;
        let page = page.enter(&portico.code("member")).await;
        assert_eq!(page.title(), "Your account");
        portico.cli("user reset-factors member");
        assert_eq!(page.reload().await.fields(), ["otp"]);
        portico.web().authorize(&page.browser, &[]).await;
        assert_eq!(page.reload().await.fields(), ["otp"], "also once another login has tidied the session");
    }
}

#[tokio::test]
async fn an_acr_that_skips_a_check_of_access_gets_a_warning() {
    let gate = json!({"path": component("released-7931287"), "grants": ["cache", "scripts"], "config": {"word": "w"}});
    let mut portico = Portico::with(json!({"plugins": {"gate": gate}, "acr": {"gate": {"level": 10, "steps": ["gate"], "builds_on": "password"}}})).await;
    assert!(!portico.json("apply")["warnings"].to_string().contains("skips"));
    portico.edit(json!({"acr": {"gate": null, "password": {"steps": ["password", "gate"]}}}));
    assert_has(
        portico.json("apply")["warnings"].to_string(),
        "[acr.backchannel-authentication] skips `gate`",
    );
}

#[tokio::test]
async fn no_plugin_leads_a_login_below_the_servers_minimum() {
    let setup = Setup::new().puppet("p", json!({"begin": [["alternative", "password"]]}));
    let portico =
        setup.with(json!({"acr": {"p": {"level": 20}}, "login": {"minimum_acr": "otp"}})).start().await;
    assert_eq!(
        portico.web().ask_for(&portico.browser(), "p").await.error(),
        "unmet_authentication_requirements"
    );
}

#[tokio::test]
async fn mistakes_in_these_settings_are_named() {
    for (change, cure) in [
        (json!({"login": {"minimum_acr": "opt"}}), "login.minimum_acr: there is no acr `opt`"),
        (
            json!({"clients": {"web": {"allowed_groups": [" staff"]}}}),
            "allowed_groups: \" staff\" is no name",
        ),
        (json!({"clients": {"web": {"allowed_roles": vec!["a"; 1001]}}}), "1,000 at most"),
    ] {
        assert_has(Setup::new().with(change).refusal().await, cure);
    }
    let portico = Portico::with(json!({"clients": {"web": {"allowed_groups": []}}})).await;
    assert_has(portico.json("apply")["warnings"].to_string(), "nobody can use it");
    assert_has(
        portico.web().authorize(&portico.browser(), &[]).await.sign_in("manager").await.text("main"),
        WHY,
    );
}

#[tokio::test]
async fn the_scope_groups_gives_the_users_present_groups_even_none() {
    let portico =
        Portico::with(json!({"clients": {"web": {"scopes": ["openid", "groups"], "third_party": true}}}))
            .await;
    let (web, browser) = (portico.web(), portico.browser());
    portico.import(json!([{"username": "member", "groups": ["staff"], "attributes": {"groups": "forged"}}]));
    let consent = web.authorize(&browser, &[("scope", "openid groups")]).await.sign_in("member").await;
    assert_has(consent.text("main"), "See your groups");
    let tokens = web.finish(&consent.press("Allow").await).await;
    assert_eq!(tokens.id()["groups"], json!(["staff"]));
    assert_eq!(web.finish(&web.authorize(&browser, &[]).await).await.id().get("groups"), None);

    portico.import(json!([{"username": "member", "groups": []}]));
    for claims in
        [web.refresh(&tokens).await.tokens().id(), web.userinfo(tokens.text("access_token")).await.body]
    {
        assert_eq!(claims["groups"], json!([]));
    }
    let portal = portico.client("portal");
    let asking = [("scope", "openid groups"), ("claims", r#"{"id_token": {"groups": null}}"#)];
    assert_eq!(portal.finish(&portal.authorize(&browser, &asking).await).await.id().get("groups"), None);
}

#[tokio::test]
async fn settings_that_nothing_runs_get_a_warning_at_the_start_and_from_apply() {
    let mut portico =
        Setup::new().with(json!({"clients": {"service": {"update_token": []}}})).spawn_bare("").await;
    assert_has(portico.log(), "[plugins.claims] has settings, but nothing runs it");
    let mut warned = |change: Value| {
        portico.edit(change);
        let printed = String::from_utf8(portico.run(&["apply"], "").stderr).unwrap();
        let tables = printed.lines().map(|line| line.split(' ').nth(1).unwrap().to_owned());
        Vec::from_iter(tables).join(" ")
    };
    let runs_passkey = json!({"adaptive": {"config": {"first": ["password", "passkey"]}}, "passkey": {"config": {"site_name": "Shop"}}});
    assert_eq!(
        warned(json!({"clients": {"service": {"update_token": ["claims"]}}, "plugins": runs_passkey})),
        ""
    );
    let no_client_for_it = json!({"clients": {"web": {"allowed_acrs": ["password", "otp"]}}});
    assert_eq!(warned(no_client_for_it), "[plugins.adaptive] [plugins.passkey]");
    assert_eq!(
        warned(json!({"account": {"acr": "adaptive"}, "plugins": {"later": {"grants": []}}})),
        "[plugins.later]"
    );
}

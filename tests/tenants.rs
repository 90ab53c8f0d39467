//! The `tenant-picker` plugin.

use crate::support::*;

async fn picker(portico: &Portico, username: &str) -> Page {
    portico.web().ask_for(&portico.browser(), "tenant").await.sign_in(username).await
}

#[tokio::test]
async fn the_choice_and_its_roles_are_in_both_tokens_and_userinfo() {
    let portico = Portico::start().await;
    let page = picker(&portico, "member").await;
    assert_eq!(page.attributes("[name=tenant]", "value"), ["north", "south"]);
    let tokens = portico.web().finish(&page.submit(&[("tenant", "south")]).await).await;
    for claims in
        [tokens.id(), tokens.access(), portico.web().userinfo(tokens.text("access_token")).await.body]
    {
        assert_eq!((&claims["tenant"], &claims["roles"]), (&json!("south"), &json!(["viewer"])));
    }
    assert_eq!((&tokens.id()["acr"], &tokens.id()["amr"]), (&json!("tenant"), &json!(["pwd"])));
}

#[tokio::test]
async fn a_choice_outside_the_list_shows_the_list_again() {
    let portico = Portico::start().await;
    let mut page = picker(&portico, "member").await;
    portico.import(json!([{"username": "member", "tenants": {"north": [], "south": [], "east": []}}]));
    for outside in ["east", "west", "", "North"] {
        page = page.submit(&[("tenant", outside)]).await;
        assert_has(page.alert(), "in the list");
        assert_eq!(page.attributes("[name=tenant]", "value"), ["north", "south"]);
    }
    page.submit(&[("tenant", "north")]).await.code();
}

#[tokio::test]
async fn the_offered_list_is_cached_until_the_choice() {
    #[derive(serde::Serialize, serde::Deserialize)]
    struct Entry(Value);
    impl portico::store::Record for Entry {
        const TABLE: &'static str = "plugin_cache";
    }
    let portico = Portico::start().await;
    let entries =
        async || portico.services().store.scan::<Entry>("tenant-picker ", None, 9).await.unwrap().len();
    let page = picker(&portico, "member").await;
    assert_eq!(entries().await, 1);
    page.submit(&[("tenant", "north")]).await.code();
    assert_eq!(entries().await, 0);
}

#[tokio::test]
async fn one_tenant_is_chosen_without_asking_and_none_is_a_refusal() {
    let portico = Portico::start().await;
    assert_eq!(portico.web().finish(&picker(&portico, "manager").await).await.id()["tenant"], "north");
    let refused = picker(&portico, "newcomer").await;
    assert_has(refused.text("main"), "belongs to no organization");
    assert_eq!(refused.error_behind_link(), "access_denied");
}

#[tokio::test]
async fn a_hint_preselects_also_among_500() {
    let portico = Portico::start().await;
    let many: serde_json::Map<_, _> =
        (0..500).map(|number| (format!("tenant-{number:03}"), json!(["viewer"]))).collect();
    portico.import(json!([{"username": "manager", "tenants": many}]));
    let hinted = async |username, hint| {
        portico
            .web()
            .authorize(&portico.browser(), &[("acr_values", "tenant"), ("tenant_hint", hint)])
            .await
            .sign_in(username)
            .await
    };
    assert_eq!(hinted("member", "south").await.attributes("[checked]", "value"), ["south"]);
    assert!(hinted("member", "west").await.attributes("[checked]", "value").is_empty());
    let page = hinted("manager", "tenant-417").await;
    assert_eq!((page.texts("select option").len(), page.text("[selected]")), (501, "tenant-417".into()));
    assert_eq!(
        portico.web().finish(&page.submit(&[("tenant", "tenant-499")]).await).await.id()["tenant"],
        "tenant-499"
    );
}

#[tokio::test]
async fn two_tabs_keep_their_own_tenants_and_a_refresh_checks_membership() {
    let portico = Portico::start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let plain = web.sign_in(&browser, "member", &[]).await;
    let tabs = [web.ask_for(&browser, "tenant").await, web.ask_for(&browser, "tenant").await];
    let (south, north) =
        (tabs[1].submit(&[("tenant", "south")]).await, tabs[0].submit(&[("tenant", "north")]).await);
    let (south, north) = (web.finish(&south).await, web.finish(&north).await);
    assert_eq!(web.ask_for(&browser, "tenant").await.fields(), ["tenant"], "the choice is never reused");
    let south = web.refresh(&south).await.tokens();
    assert_eq!([&south.access()["tenant"], &north.access()["tenant"]], ["south", "north"]);
    assert_eq!(web.refresh(&plain).await.tokens().access().get("tenant"), None);

    portico.import(json!([{"username": "member", "tenants": {"north": ["owner"]}}]));
    assert_eq!(web.refresh(&south).await.error(), "invalid_grant");
    assert!(!web.is_active(&south).await);
    assert_eq!(web.refresh(&north).await.tokens().access()["roles"], json!(["owner"]));
}

#[tokio::test]
async fn the_host_checks_the_membership_whatever_the_plugin_says() {
    let portico = Setup::new()
        .puppet("p", json!({"begin": [["identify", "manager"], ["amr", "x"], ["tenant", "south"]]}))
        .start()
        .await;
    assert_has(portico.web().ask_for(&portico.browser(), "p").await.text("main"), "does not belong");
    let page = picker(&portico, "member").await;
    portico.import(json!([{"username": "member", "tenants": {"north": []}}]));
    assert_eq!(page.submit(&[("tenant", "south")]).await.status, 403);
}

#[tokio::test]
async fn the_subject_can_be_tenant_qualified() {
    let portico =
        Portico::with(json!({"plugins": {"tenant-picker": {"config": {"qualify_subject": true}}}})).await;
    let (web, browser) = (portico.web(), portico.browser());
    let plain = web.sign_in(&browser, "member", &[]).await.id();
    let tokens =
        web.finish(&web.ask_for(&browser, "tenant").await.submit(&[("tenant", "north")]).await).await;
    let expected = format!("{}@north", plain["sub"].as_str().unwrap());
    for claims in [tokens.id(), tokens.access(), web.userinfo(tokens.text("access_token")).await.body] {
        assert_eq!(claims["sub"], expected);
    }
    let step_up = [("acr_values", "otp"), ("prompt", "login"), ("id_token_hint", tokens.text("id_token"))];
    let page = web.authorize(&browser, &step_up).await.enter(&portico.code("member")).await;
    assert_eq!(web.finish(&page).await.id()["sub"], expected);

    let wanted = json!({"id_token": {"sub": {"value": expected}}}).to_string();
    let picker = web.authorize(&browser, &[("acr_values", "tenant"), ("claims", &wanted)]).await;
    assert_eq!(picker.submit(&[("tenant", "south")]).await.error(), "login_required");
}

#[tokio::test]
async fn a_step_up_keeps_the_tenant_of_its_hint() {
    let portico = Portico::start().await;
    let page = picker(&portico, "member").await.submit(&[("tenant", "south")]).await;
    let tokens = portico.web().finish(&page).await;
    for hint in [("login_hint", &*tokens.hint()), ("id_token_hint", tokens.text("id_token"))] {
        portico.clock.advance(30);
        let code_page =
            portico.web().authorize(&page.browser, &[("acr_values", "otp"), ("prompt", "login"), hint]).await;
        let elevated = portico.web().finish(&code_page.enter(&portico.code("member")).await).await.access();
        assert_eq!((&elevated["tenant"], &elevated["roles"]), (&json!("south"), &json!(["viewer"])));
    }
}

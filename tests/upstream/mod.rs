//! Signing in at other providers, with what they really send.

mod hooks;
mod presets;
mod providers;

use std::collections::HashMap;
use std::time::Duration;

use self::providers::{Providers, Query, query_of};
use crate::support::*;

const CORP: &str = "https://corp.example";

struct World {
    portico: Portico,
    providers: Providers,
}

fn setup(provider: Value, origins: Value) -> Setup {
    let provider = patched(json!({"client_id": "id", "client_secret": "secret"}), provider);
    // The handshakes of an unoptimised build are slow on a busy machine.
    let provider = patched(json!({"timeout_ms": 20_000}), provider);
    let settings =
        json!({"limits": {"wall_ms": 30_000, "compute_ms": 5000}, "config": {"providers": {"p": provider}}});
    Setup::new().step("upstream", patched(settings, origins))
}

fn asked(page: &Page) -> Query {
    let url = page.location().unwrap_or_else(|| panic!("still on a page: {}", page.text("main")));
    query_of(url.split_once('?').unwrap().1.as_bytes())
}

impl World {
    async fn new(provider: Value, origins: Value) -> Self {
        let (providers, internet) = Providers::start().await;
        Self { portico: internet.spawn(setup(provider, origins)).await, providers }
    }

    async fn corp(settings: Value) -> Self {
        let origins = json!({"http_origins": [CORP], "redirect_origins": [CORP]});
        let world = Self::new(patched(json!({"issuer": CORP}), settings), origins).await;
        world.says(json!({"iss": CORP, "sub": "7"}), json!({"sub": "7"}));
        world
    }

    fn says(&self, id_token: Value, profile: Value) {
        let mut script = self.providers.script();
        (script.id_token, script.profile) = (id_token, profile);
    }

    fn change(&mut self, provider: Value) {
        self.portico.apply(json!({"plugins": {"upstream": {"config": {"providers": {"p": provider}}}}}));
    }

    async fn leave(&self, more: &[(&str, &str)]) -> Page {
        self.portico
            .web()
            .authorize(&self.portico.browser(), &[&[("acr_values", "upstream")], more].concat())
            .await
    }

    /// Comes back from the provider with a code, and with these parameters.
    async fn come_back(&self, away: &Page, more: &[(&str, &str)]) -> Page {
        let asked = asked(away);
        self.providers.script().asked = asked.clone();
        let usual =
            [("code", "the-code"), ("state", &asked["state"])].into_iter().chain(more.iter().copied());
        let url = url::Url::parse_with_params(&asked["redirect_uri"], HashMap::<_, _>::from_iter(usual));
        away.browser.get(url.unwrap().as_str()).await
    }

    async fn sign_in(&self) -> Page {
        self.come_back(&self.leave(&[]).await, &[]).await
    }

    async fn sub(&self) -> Value {
        self.portico.web().finish(&self.sign_in().await).await.id()["sub"].clone()
    }

    fn user(&self, name: &str) -> Value {
        self.portico.json(&format!("user show {name}"))
    }

    /// Asserts that the login was refused without a fault, and returns the plugin's log.
    #[track_caller]
    fn refusal(&self, page: &Page) -> String {
        assert!(page.location().is_none() && page.status < 500, "{} {:?}", page.status, page.location());
        self.portico.cli("plugin logs upstream")
    }
}

#[tokio::test]
async fn an_unusable_claim_is_dropped_and_keeps_nobody_out() {
    let profile = json!({"name": "name", "email": "email", "email_verified": "email_verified", "picture": "picture", "desk": "desk"});
    let world = World::corp(json!({"profile": profile})).await;
    let good = json!({"sub": "7", "name": "Ann", "email": "a@example.com", "email_verified": "true", "picture": "p", "desk": 4});
    let deep = (0..100).fold(json!(1), |inner, _| json!([inner]));
    let odd = [
        ("email", json!(["a@example.com"])),
        ("email", json!("no address")),
        ("picture", json!({"data": {"url": "p"}})),
        ("name", json!("A\u{1b}nn")),
        ("picture", json!("p".repeat(300_000))),
        ("desk", deep),
    ];
    for (number, (claim, value)) in odd.into_iter().enumerate() {
        // A new person first, and then one whose claim turns odd.
        for is_odd in [true, false, true] {
            let claims =
                patched(good.clone(), json!({"sub": number, "preferred_username": format!("u{number}")}));
            let claims = if is_odd { patched(claims, json!({claim: value})) } else { claims };
            world.says(json!({"iss": CORP, "sub": number}), claims);
            world.sign_in().await.code();
        }
        let attributes = world.user(&format!("p:u{number}"))["attributes"].take();
        assert!(
            attributes.get(claim).is_none() && attributes.as_object().unwrap().len() >= 3,
            "{attributes}"
        );
        assert_has(world.portico.cli("plugin logs upstream"), &format!("`{claim}` is dropped"));
    }
    world.says(
        json!({"iss": CORP, "sub": "9"}),
        json!({"sub": "9", "preferred_username": "a\nb", "email": "c@example.com"}),
    );
    world.sign_in().await.code();
    assert_eq!(world.user("p:c@example.com")["attributes"]["email_verified"], false);
}

#[tokio::test]
async fn userinfo_vouches_only_for_the_address_that_it_names() {
    let world = World::corp(json!({})).await;
    for (own, is_verified) in [("ann@example.com", true), ("other@example.com", false)] {
        world.says(
            json!({"iss": CORP, "sub": "7", "preferred_username": "ann", "email": "ann@example.com"}),
            json!({"sub": "7", "email": own, "email_verified": true}),
        );
        world.sign_in().await.code();
        assert_eq!(world.user("p:ann")["attributes"]["email_verified"], is_verified);
    }
}

#[tokio::test]
async fn userinfo_can_be_skipped_or_signed_and_a_slow_provider_is_given_time() {
    let mut world = World::corp(json!({})).await;
    world.providers.script().profile =
        Signer::new().sign(json!({}), json!({"sub": "7", "name": "Ann"})).into();
    world.sign_in().await.code();
    assert_eq!(world.user("p:7")["attributes"]["name"], "Ann");
    for (profile, cause) in [(json!({"sub": "8"}), "another `sub`"), (json!(401), "`userinfo = false`")] {
        world.providers.script().profile = profile;
        assert_has(world.refusal(&world.sign_in().await), cause);
    }
    world.change(json!({"userinfo": false}));
    world.providers.script().token_delay = Duration::from_millis(2500);
    world.sign_in().await.code();

    world.providers.script().token_delay = Duration::from_secs(600);
    world.portico.apply(json!({"plugins": {"upstream": {"limits": {"wall_ms": 3000}}}}));
    assert_has(world.refusal(&world.sign_in().await), "the token endpoint timed out; raise");
}

#[tokio::test]
async fn claims_are_found_by_their_names_and_then_by_paths_in_a_large_token() {
    let profile = json!({"roles": "realm_access.roles", "groups": "groups", "desk": "https://corp.example/claims.desk"});
    let world = World::corp(
        json!({"profile": profile, "require_claims": {"resource_access.my.app.roles": ["user"]}}),
    )
    .await;
    let groups: Vec<_> = (0..450).map(|number| format!("{number:0>100}")).collect();
    let mut claims = json!({
        "iss": CORP, "sub": "7", "groups": groups, "realm_access": {"roles": ["admin"]}, "resource_access": {"my.app": {"roles": ["user"]}},
        "https://corp.example/claims.desk": "literal", "https://corp.example/claims": {"desk": "nested"},
    });
    world.says(claims.clone(), json!({"sub": "7"}));
    world.sign_in().await.code();
    let user = world.user("p:7");
    assert_eq!(
        [&user["roles"], &user["groups"], &user["attributes"]["desk"]],
        [&json!(["admin"]), &json!(groups), &json!("literal")]
    );
    claims["resource_access"]["my.app"]["roles"] = json!(["guest"]);
    world.says(claims, json!({"sub": "7"}));
    assert_has(world.refusal(&world.sign_in().await), "`resource_access.my.app.roles` must have");
}

#[tokio::test]
async fn a_prompt_goes_upstream_as_itself_and_a_logout_carries_the_hint_unless_that_is_off() {
    let mut world = World::corp(json!({"log_out": true})).await;
    let long = "x".repeat(7000);
    for (more, expected) in [
        (vec![("prompt", "select_account"), ("login_hint", "ann")], [Some("select_account"), None, None]),
        (vec![("prompt", "select_account"), ("max_age", "60")], [Some("select_account"), Some("0"), None]),
        (
            vec![("prompt", "select_account xlogin"), ("max_age", "60")],
            [Some("select_account"), Some("0"), None],
        ),
        (vec![("prompt", "login select_account")], [Some("select_account"), Some("0"), None]),
        (vec![("prompt", "login"), ("login_hint", "ann")], [Some("login"), Some("0"), Some("ann")]),
        (vec![("login_hint", &long)], [None, None, None]),
    ] {
        let asked = asked(&world.leave(&more).await);
        assert_eq!(
            ["prompt", "max_age", "login_hint"].map(|name| asked.get(name).map(String::as_str)),
            expected
        );
    }
    for sends_hint in [true, false] {
        world.change(json!({"id_token_hint": sends_hint}));
        let page = world.come_back(&world.leave(&[("prompt", "select_account")]).await, &[]).await;
        let tokens = world.portico.web().finish(&page).await;
        let away =
            world.portico.web().log_out(&page.browser, &[("id_token_hint", tokens.text("id_token"))]).await;
        assert_eq!(
            asked(&away).get("id_token_hint"),
            sends_hint.then_some(&world.providers.script().last_id_token)
        );
    }
}

#[tokio::test]
async fn an_operator_gives_an_account_its_new_subject_and_the_old_one_leads_nowhere() {
    let world = World::corp(json!({})).await;
    let is = |sub: &str, name: &str| {
        world.says(
            json!({"iss": CORP, "sub": sub}),
            json!({"sub": sub, "preferred_username": name, "name": sub}),
        )
    };
    is("old", "ann");
    let ann = world.sub().await;
    is("new/1", "ann");
    assert_has(world.refusal(&world.sign_in().await), r#"no account is linked to "p:new/1""#);
    world.portico.cli("user link p:ann upstream p:new/1");
    assert_has(world.portico.refused("user link member upstream p:new/1", 5), "another user");
    // A disabled person must not get a new account by a link that has yet to be used.
    world.portico.cli("user disable p:ann");
    is("new/1", "renamed");
    world.refusal(&world.sign_in().await);
    world.portico.cli("user enable p:ann");
    assert_eq!(
        (world.sub().await, &world.user("p:ann")["attributes"]["name"]),
        (ann.clone(), &json!("new/1"))
    );
    is("old", "ann");
    world.refusal(&world.sign_in().await);

    // With a new name too, the first login has made a second account.
    is("third", "anna");
    assert_ne!(world.sub().await, ann);
    world.portico.cli("user link p:ann upstream p:third");
    world.portico.cli("user disable p:ann");
    assert_ne!(world.sub().await, ann);
    world.portico.cli("user enable p:ann");
    assert_eq!(world.sub().await, ann);
    let links = world.portico.json("user links p:ann");
    assert_eq!((links.as_array().unwrap().len(), &links[0]["label"]), (1, &json!("p:third")));
    let by_the_plugin = world.portico.audited("user.unlinked").await.len();
    world.portico.cli("user unlink p:ann upstream p:third");
    world.refusal(&world.sign_in().await);
    assert_eq!(world.portico.audited("user.unlinked").await.len(), by_the_plugin + 1);
}

#[tokio::test]
async fn a_person_with_another_way_in_connects_their_new_subject() {
    let world = World::corp(json!({})).await;
    let page = world.sign_in().await;
    let ann = world.portico.web().finish(&page).await.id()["sub"].clone();
    assert!(!page.browser.get(&world.portico.url("/account")).await.text("main").contains("Connect"));
    world.portico.import(json!([{"username": "p:7", "password": password_of("p:7")}]));
    world.says(json!({"iss": CORP, "sub": "8"}), json!({"sub": "8", "preferred_username": "7"}));
    let account = world.portico.browser().get(&world.portico.url("/account")).await.sign_in("p:7").await;
    let away = account.press("Replace the connection").await;
    assert_eq!(world.come_back(&away, &[]).await.title(), "Your account");
    assert_eq!(world.sub().await, ann);
    world.says(json!({"iss": CORP, "sub": "7"}), json!({"sub": "7"}));
    world.refusal(&world.sign_in().await);
}

#[tokio::test]
async fn plain_oauth_takes_the_subject_from_the_profile_and_never_does_without() {
    let urls = json!({"issuer": null, "authorization_url": format!("{CORP}/go"), "token_url": format!("{CORP}/access_token"), "profile_url": format!("{CORP}/me")});
    let mut world = World::corp(json!({"subject_claim": "data.id", "username_claim": "data.handle"})).await;
    world.change(urls);
    world.says(Value::Null, json!({"data": {"id": 1, "handle": "ann"}}));
    let away = world.leave(&[]).await;
    assert!(!asked(&away).contains_key("scope") && !asked(&away).contains_key("nonce"));
    world.come_back(&away, &[]).await.code();
    assert_eq!(world.user("p:ann")["has_password"], false);
    for profile in
        [json!({"data": {"handle": "ben"}}), json!({"data": {"id": ""}}), json!({"data": {"id": [1]}})]
    {
        world.says(Value::Null, profile);
        assert_has(world.refusal(&world.sign_in().await), "no usable `data.id`");
    }
    for profile in [json!("<html>"), json!([]), json!(500)] {
        world.says(Value::Null, profile);
        assert_has(world.refusal(&world.sign_in().await), "the profile URL failed");
    }
    let foreign = world.come_back(&world.leave(&[]).await, &[("iss", "https://corp.example.other")]).await;
    assert_has(world.refusal(&foreign), "`iss`");
    assert_has(world.leave(&[("max_age", "60")]).await.text("main"), "cannot confirm");
}

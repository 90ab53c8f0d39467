//! Where signing in at a provider meets other plugins.

use super::{CORP, World, asked, setup};
use crate::support::*;
use crate::upstream::providers::Providers;

async fn world(provider: Value, more: impl FnOnce(Setup) -> Setup) -> World {
    let (providers, internet) = Providers::start().await;
    let origins = json!({"http_origins": [CORP], "redirect_origins": [CORP]});
    let portico = internet.spawn(more(setup(patched(json!({"issuer": CORP}), provider), origins))).await;
    World { portico, providers }
}

#[tokio::test]
async fn a_hook_rules_on_the_providers_claims_and_a_token_hook_gets_the_shared_ones() {
    let source = "export function beforeUserChange(change) {
        if (change.claims.desk !== 'sales') change.deny('Only for sales.');
        if (change.after.attributes.name !== 'Ann') change.deny('The profile is not whole.');
        change.amend({ addRoles: [change.claims.desk] });
    }
    export function updateToken(token) { token.id.shared = token.grantOf('upstream').claims; }";
    let binding =
        json!({"users": {"before_change": ["rule"]}, "clients": {"web": {"update_token": ["rule"]}}});
    let more =
        |setup: Setup| setup.scripted("rule", source, json!({"writes": ["roles.sales"]})).with(binding);
    let world = world(json!({"share_claims": ["desk"]}), more).await;
    world.says(json!({"iss": CORP, "sub": "7"}), json!({"sub": "7", "name": "Ann", "desk": "other"}));
    assert_has(world.sign_in().await.text("main"), "Only for sales.");
    assert_eq!(world.portico.audited("user.added").await.len(), 0);

    world.says(
        json!({"iss": CORP, "sub": "7"}),
        json!({"sub": "7", "name": "Ann", "desk": "sales", "picture": {}}),
    );
    assert_eq!(
        world.portico.web().finish(&world.sign_in().await).await.id()["shared"],
        json!({"desk": "sales"})
    );
    assert_eq!(world.user("p:7")["roles"], json!(["sales"]));
}

#[tokio::test]
async fn options_pick_the_provider_and_connect_an_account_only_after_a_fresh_proof() {
    let body = "const connect = login.loginHint === 'connect';
        if (connect) await login.run('password');
        await login.run('upstream', { options: { provider: 'p', login_hint: 'ann@corp.example', connect } });";
    let other = json!({"issuer": CORP, "client_id": "other", "client_secret": "secret"});
    let second = json!({"plugins": {"upstream": {"config": {"providers": {"q": other}}}}});
    let world = world(json!({"connect_in_login": true}), |setup| {
        setup.scripted_step("s", body, json!({})).with(second)
    })
    .await;
    world.says(json!({"iss": CORP, "sub": "7", "auth_time": world.portico.clock.now()}), json!({"sub": "7"}));
    let query = asked(&world.leave(&[("acr_values", "s")]).await);
    assert_eq!([&query["client_id"], &query["login_hint"]], ["id", "ann@corp.example"]);

    let connecting = [("acr_values", "s"), ("login_hint", "connect")];
    assert_eq!(
        world.leave(&connecting).await.sign_in("member").await.location(),
        None,
        "they have a second factor"
    );
    world.come_back(&world.leave(&connecting).await.sign_in("newcomer").await, &[]).await.code();
    assert_eq!(world.portico.audited("user.linked").await.len(), 1);
    let page = world.come_back(&world.leave(&[("acr_values", "s")]).await, &[]).await;
    assert_eq!(world.portico.web().finish(&page).await.id()["sub"], world.user("newcomer")["id"]);
}

//! What plugins can read of users, clients, tenants, requests and addresses.

use crate::support::*;

const COUNTRIES: &[u8] = include_bytes!("../fixtures/countries.mmdb");

/// The acr `p` shows what an expression is after the password.
fn showing(expression: &str) -> Setup {
    let body = format!(
        "await login.run('password'); await login.prompt({{ title: 'Facts', codes: [JSON.stringify({expression})] }});"
    );
    Setup::new().scripted_step("p", &body, json!({}))
}

#[tokio::test]
async fn a_users_times_tell_of_earlier_logins_and_not_of_single_sign_on() {
    let portico = showing("['createdAt', 'passwordChangedAt', 'lastLoginAt'].map((it) => login.user[it])")
        .start()
        .await;
    let (web, browser, created) = (portico.web(), portico.browser(), portico.clock.now());
    portico.clock.advance(100);
    let page = web.ask_for(&browser, "p").await.sign_in("member").await;
    assert_eq!(page.notes(), json!([created, created, null]));
    page.submit(&[]).await.code();
    portico.clock.advance(100);
    web.authorize(&browser, &[]).await.code();
    portico.admin().send("PATCH /users/member", &json!({"password": "another"})).await;
    let page =
        web.ask_for(&browser, "p").await.submit(&[("username", "member"), ("password", "another")]).await;
    assert_eq!(page.notes(), json!([created, created + 200, created + 100]));
}

#[tokio::test]
async fn a_step_reads_the_request_and_the_operators_attributes() {
    let expression =
        "[login.request.redirectUri, login.request.resources, login.request.hintedUser?.username,
        login.client.attributes, host.tenantAttributes('north'), host.tenantAttributes('south')]";
    let change = json!({
        "clients": {"web": {"attributes": {"tier": 2}, "resources": ["https://api.example"]}},
        "tenants": {"north": {"attributes": {"plan": "gold"}}},
    });
    let portico = showing(expression).with(change).start().await;
    let (web, browser) = (portico.web(), portico.browser());
    let tokens = web.sign_in(&browser, "member", &[]).await;
    let more = [
        ("acr_values", "p"),
        ("resource", "https://api.example"),
        ("id_token_hint", tokens.text("id_token")),
    ];
    assert_eq!(
        web.authorize(&browser, &more).await.notes(),
        json!([web.redirect_uri, ["https://api.example"], "member", {"tier": 2}, {"plan": "gold"}, {}])
    );
    assert_eq!(
        web.authorize(&browser, &[("acr_values", "p"), ("login_hint", "member")]).await.notes()[2],
        Value::Null
    );
}

#[tokio::test]
async fn an_address_is_looked_up_in_a_file_that_can_be_replaced_and_survives_a_bad_one() {
    let setup = || Setup::new().agent(json!({})).with(json!({"server": {"geoip_file": "countries.mmdb"}}));
    assert_has(setup().refusal().await, "countries.mmdb");
    let setup = setup();
    std::fs::write(setup.path("countries.mmdb"), COUNTRIES).unwrap();
    let portico = setup.start().await;
    for (address, country) in [
        ("192.0.2.7", json!("DE")),
        ("::ffff:192.0.2.7", json!("DE")),
        ("2001:db8::1", json!("JP")),
        ("127.0.0.1", Value::Null),
    ] {
        assert_eq!(portico.ask("country", address).await, country, "{address}");
    }
    let mut moved = COUNTRIES.to_vec();
    let at = moved.windows(3).position(|text| text == b"\x42DE").unwrap();
    moved[at + 1..at + 3].copy_from_slice(b"FR");
    for (file, country) in [(&COUNTRIES[..100], "DE"), (&moved, "FR")] {
        portico.write("countries.mmdb", file);
        portico.handle().keep_house().await;
        assert_eq!(portico.ask("country", "192.0.2.7").await, country);
    }
}

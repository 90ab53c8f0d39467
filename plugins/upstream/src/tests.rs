use std::cell::RefCell;
use std::rc::Rc;

use portico_sdk::prelude::*;
use portico_sdk::testing::{Host, HttpResponse, Status, TestLogin, TestUser};

use super::Upstream;

const ISSUER: &str = "https://corp.example";

struct World {
    host: Host,
    /// What the provider's token endpoint gives next.
    id_token: Rc<RefCell<String>>,
}

impl World {
    fn new(mut settings: Value) -> Self {
        let (host, id_token) = (Host::new(), Rc::<RefCell<String>>::default());
        let next = id_token.clone();
        host.allow_redirects_to(ISSUER).serve(ISSUER, move |_| {
            let url = |path| format!("{ISSUER}/{path}");
            Ok(HttpResponse::json(&json!({
                "issuer": ISSUER, "authorization_endpoint": url("auth"), "token_endpoint": url("token"), "jwks_uri": url("keys"),
                "id_token": *next.borrow(), "access_token": "a",
            })))
        });
        settings
            .as_object_mut()
            .unwrap()
            .extend([("issuer".into(), ISSUER.into()), ("client_id".into(), "portico".into())]);
        host.add_user(TestUser::new("member").attribute("email", "member@example.com"));
        host.install::<Upstream>("upstream", json!({"providers": {"corp": settings}})).unwrap();
        Self { host, id_token }
    }

    /// Comes back from the provider with a good ID token, but for these claims.
    fn finish(&self, mut login: TestLogin, changes: Value) -> TestLogin {
        let url = if let Status::Redirect(url) = login.status() { url.clone() } else { String::new() };
        let nonce = url.split('&').find_map(|pair| pair.strip_prefix("nonce=")).unwrap();
        let mut claims =
            json!({"iss": ISSUER, "aud": "portico", "sub": "7", "nonce": nonce, "exp": self.host.now() + 60});
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        self.id_token.replace(self.host.signed_jwt(claims));
        login.come_back(&[("code", "c")]);
        login
    }

    fn sign_in(&self, changes: Value) -> TestLogin {
        self.finish(self.host.new_browser().login(&["upstream"]), changes)
    }
}

#[test]
fn an_id_token_with_any_fault_signs_nobody_in() {
    let world = World::new(json!({}));
    let faults = [
        json!({"nonce": "other"}),
        json!({"iss": "https://other.example"}),
        json!({"aud": "other"}),
        json!({"exp": 1}),
        json!({"sub": ""}),
        json!({"azp": "other"}),
        json!({"aud": ["portico", "other"]}),
    ];
    for fault in faults {
        assert!(!world.sign_in(fault.clone()).succeeded(), "{fault}");
    }
    assert_eq!(world.sign_in(json!({})).amr(), ["fed"]);
}

#[test]
fn a_taken_name_is_refused_and_never_linked() {
    let world = World::new(json!({"username_prefix": ""}));
    world
        .sign_in(
            json!({"preferred_username": "Member", "email": "member@example.com", "email_verified": true}),
        )
        .denial();
}

#[test]
fn a_fresh_login_must_show_in_auth_time() {
    let world = World::new(json!({}));
    world.host.set_parameter("max_age", "0");
    world.sign_in(json!({})).denial();
    world.sign_in(json!({"auth_time": world.host.now() - 61})).denial();
    assert!(world.sign_in(json!({"auth_time": world.host.now()})).succeeded());
}

#[test]
fn required_claims_keep_others_out() {
    let world = World::new(json!({"require_claims": {"groups": ["staff"]}}));
    world.sign_in(json!({"groups": ["guests"]})).denial();
    assert!(world.sign_in(json!({"groups": ["guests", "staff"]})).succeeded());
}

#[test]
fn without_provisioning_only_a_connected_account_signs_in() {
    let world = World::new(json!({"provision": false}));
    world.sign_in(json!({})).denial();
    assert!(
        world.finish(world.host.account_action("upstream", "member", "connect:corp"), json!({})).succeeded()
    );
    assert!(world.sign_in(json!({})).succeeded());
    assert!(world.host.account_action("upstream", "member", "disconnect:corp").submit(&[]).succeeded());
    world.sign_in(json!({})).denial();
}

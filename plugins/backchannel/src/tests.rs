use portico_sdk::testing::{Host, Status, TestUser};

use super::*;

/// A host whose next login brings the token of a password grant.
fn after_the_sites_own_form() -> Host {
    let host = Host::new();
    host.add_user(TestUser::new("member")).add_acr("password").set_parameter("browser_ip", "127.0.0.1");
    host.install::<Backchannel>("backchannel", json!({"alternative_acr": "password"})).unwrap();
    host.password_grant("member", "password").unwrap();
    host.set_parameter("bcAuthnToken", &host.response_header("Bc-Authn-Token").unwrap());
    host
}

#[test]
fn a_token_signs_one_browser_in() {
    let host = after_the_sites_own_form();
    assert_eq!(host.login(&["backchannel"]).tokens().unwrap().id["sub"], "id-member");
    assert!(!host.new_browser().login(&["backchannel"]).succeeded());
}

#[test]
fn it_serves_no_other_client_address_or_time() {
    let changes: [fn(&Host) -> &Host; 3] =
        [|host| host.set_client("other"), |host| host.set_address("192.0.2.1"), |host| host.advance(300)];
    for change in changes {
        let login = change(&after_the_sites_own_form()).login(&["backchannel"]);
        assert_eq!(login.status(), &Status::Alternative("password".into()));
    }
}

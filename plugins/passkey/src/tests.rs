use portico_sdk::prelude::*;
use portico_sdk::testing::{Host, TestLogin, TestUser};

use super::Passkey;

fn answer<'a>(login: &'a mut TestLogin, key: &str, verified: bool) -> &'a mut TestLogin {
    let answer = login.page().webauthn_answer(key, verified);
    login.submit(&[("credential", &answer)])
}

fn enrolled(config: Value) -> Host {
    let host = Host::new();
    host.add_user(TestUser::new("member"))
        .add_user(TestUser::new("other"))
        .install::<Passkey>("passkey", config)
        .unwrap();
    assert!(
        answer(host.new_browser().login(&["password", "passkey"]).sign_in("member"), "phone", true)
            .succeeded()
    );
    host
}

#[test]
fn alone_it_must_verify_its_user_and_as_a_second_factor_it_need_not() {
    let host = enrolled(json!({}));
    let mut alone = host.new_browser().login(&["passkey"]);
    assert!(answer(&mut alone, "phone", false).page().error.is_some());
    assert_eq!(answer(&mut alone, "phone", true).amr(), ["hwk", "user", "mfa"]);
    assert_eq!(
        answer(host.new_browser().login(&["password", "passkey"]).sign_in("member"), "phone", false).amr(),
        ["pwd", "hwk", "user"]
    );
}

#[test]
fn an_answer_serves_one_challenge() {
    let host = enrolled(json!({}));
    let mut login = host.new_browser().login(&["passkey"]);
    let first = login.page().webauthn_answer("phone", true);
    answer(&mut login, "unknown", true);
    assert!(!login.submit(&[("credential", &first)]).succeeded());
}

#[test]
fn nobody_can_register_another_users_credential() {
    let host = enrolled(json!({}));
    answer(host.new_browser().login(&["password", "passkey"]).sign_in("other"), "phone", true).denial();
    assert_eq!(host.account_entries("passkey", "other").len(), 1);
}

#[test]
fn a_removed_passkey_signs_nobody_in() {
    let host = enrolled(json!({}));
    assert!(answer(&mut host.account_action("passkey", "member", "add"), "laptop", true).succeeded());
    assert!(host.account_action("passkey", "member", "remove:phone").submit(&[]).succeeded());
    assert!(!answer(&mut host.login(&["passkey"]), "phone", true).succeeded());
    assert!(answer(&mut host.new_browser().login(&["passkey"]), "laptop", true).succeeded());
}

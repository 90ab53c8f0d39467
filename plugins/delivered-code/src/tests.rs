use portico_sdk::prelude::*;
use portico_sdk::testing::{Host, TestLogin, TestUser};

use super::DeliveredCode;

fn host(user: TestUser) -> Host {
    let host = Host::new();
    host.add_user(user.attribute("email", "member@example.com"))
        .install::<DeliveredCode>("code", json!({}))
        .unwrap();
    host
}

fn asked(host: &Host) -> TestLogin {
    let mut login = host.login(&["password", "code"]);
    login.sign_in("member");
    login
}

fn code(host: &Host) -> String {
    host.sent_mail().pop().unwrap().text.chars().take(6).collect()
}

#[test]
fn a_new_code_replaces_the_one_before() {
    let host = host(TestUser::new("member"));
    let (mut login, first) = (asked(&host), code(&host));
    assert_eq!(login.page().texts, ["We sent a six-digit code to m•••@example.com."]);
    host.advance(30);
    login.press("email");
    assert!(!login.submit(&[("otp", &first)]).succeeded());
    assert_eq!(login.submit(&[("otp", &code(&host))]).amr(), ["pwd", "email"]);
}

#[test]
fn nothing_is_sent_to_an_unverified_address_or_where_no_page_can_follow() {
    let unverified = host(TestUser::new("member").attribute("email_verified", false));
    asked(&unverified).denial();
    let silent = host(TestUser::new("member"));
    asked(silent.set_parameter("prompt", "none"));
    assert!(unverified.sent_mail().is_empty() && silent.sent_mail().is_empty());
}

#[test]
fn it_stands_in_for_no_other_factor_until_the_user_turns_it_on() {
    let host = host(TestUser::new("member"));
    host.set_user_secret("member", "otp", "factor", &json!({}));
    asked(&host).denial();
    assert!(host.account_action("code", "member", "add").submit(&[("otp", &code(&host))]).succeeded());
    assert!(asked(&host).submit(&[("otp", &code(&host))]).succeeded());
}

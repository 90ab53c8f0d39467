use portico_sdk::testing::{Host, TestUser};

use super::*;

fn host() -> Host {
    let host = Host::new();
    host.add_user(TestUser::new("member")).add_user(TestUser::new("other"));
    host.install::<Password>("own", json!({})).unwrap();
    host
}

#[test]
fn a_wrong_password_keeps_the_name_and_a_right_one_signs_in() {
    let mut login = host().set_parameter("login_hint", "hinted").login(&["own"]);
    assert_eq!(login.page().values["username"], "hinted");
    let page = login.submit(&[("username", "member"), ("password", "wrong")]).page();
    assert_eq!(
        (&*page.values["username"], page.error.as_deref()),
        ("member", Some("The username or password is wrong."))
    );
    assert!(login.sign_in("member").succeeded() && login.amr() == ["pwd"]);
}

#[test]
fn a_user_who_is_named_confirms_only_their_own_password() {
    let mut login = host().login(&["password", "own"]);
    assert_eq!(login.sign_in("member").page().fields, ["password"]);
    assert_eq!(login.sign_in("other").tokens().unwrap().id["sub"], "id-member");
}

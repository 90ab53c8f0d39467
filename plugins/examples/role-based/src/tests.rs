use portico_sdk::testing::{Host, TestUser};

use super::*;

#[test]
fn a_manager_gets_in_only_with_a_code() {
    let host = Host::new();
    host.add_user(TestUser::new("boss").role("manager"))
        .stand_in("otp")
        .install::<RoleBased>("by-role", json!({}))
        .unwrap();
    let sign_in = || host.login(&["by-role"]);
    assert!(!sign_in().sign_in("boss").answer_wrongly().cancel().succeeded());
    assert!(!sign_in().sign_in("boss").fall_back().succeeded());
    assert_eq!(sign_in().sign_in("boss").pass().amr(), ["pwd", "otp"]);
}

#[test]
fn a_key_that_it_does_not_read_is_refused() {
    assert_eq!(
        Host::new().install::<RoleBased>("by-role", json!({"roles": []})).err().unwrap().key(),
        "roles"
    );
}

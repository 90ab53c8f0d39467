use portico_sdk::testing::{Host, TestUser};

use super::*;

#[test]
fn claims_come_from_the_config_and_from_the_user() {
    let config = json!({
        "access_token": {"plan": "gold"}, "from_user": {"id_token": {"unit": "department", "desk": "missing"}},
        "headers": {"id_token": {"env": "test"}}, "refresh_token_seconds": 60,
    });
    let host = Host::new();
    host.add_user(TestUser::new("member").attribute("department", "sales"));
    let tokens = host
        .install::<ClaimsPlugin>("claims", config)
        .unwrap()
        .login(&["password"])
        .sign_in("member")
        .tokens()
        .unwrap();
    assert_eq!(
        [&tokens.access["plan"], &tokens.id["unit"], &tokens.id_header["env"]],
        ["gold", "sales", "test"]
    );
    assert_eq!((tokens.id.get("desk"), tokens.refresh_seconds), (None, Some(60)));
}

#[test]
fn a_mistake_is_named_by_its_key() {
    for (config, key) in [
        (json!({"id_token": {"sub": 1}}), "id_token.sub"),
        (json!({"id_token_seconds": "1h"}), "id_token_seconds"),
    ] {
        assert_eq!(Host::new().install::<ClaimsPlugin>("claims", config).err().unwrap().key(), key);
    }
}

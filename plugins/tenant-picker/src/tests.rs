use portico_sdk::testing::{Host, TestUser};

use super::*;

#[test]
fn only_an_offered_tenant_can_be_chosen() {
    let host = Host::new();
    host.add_user(TestUser::new("member").tenant("north", &["editor"]).tenant("south", &[]));
    host.set_parameter("tenant_hint", "south")
        .install::<TenantPicker>("picker", json!({"qualify_subject": true}))
        .unwrap();
    let mut login = host.login(&["password", "picker"]);
    let page = login.sign_in("member").page();
    assert!(page.choices["tenant"] == ["north", "south"] && page.values["tenant"] == "south");
    assert!(login.submit(&[("tenant", "west")]).page().error.is_some());
    let claims = login.submit(&[("tenant", "north")]).tokens().unwrap().userinfo;
    assert_eq!(claims, json!({"sub": "id-member@north", "tenant": "north", "roles": ["editor"]}));
}

//! The test kit against the server: one plugin gets the same orders from both. The starters' own tests run here too.

#[path = "../plugins/agent/src/lib.rs"]
mod agent;
#[path = "../../templates/plugin/rust/before_user_change.rs"]
mod starter_before_user_change;
#[path = "../../templates/plugin/rust/event.rs"]
mod starter_event;
#[path = "../../templates/plugin/rust/mail.rs"]
mod starter_mail;
#[path = "../../templates/plugin/rust/route.rs"]
mod starter_route;
#[path = "../../templates/plugin/rust/schedule.rs"]
mod starter_schedule;

use portico_sdk::prelude::Reply;
use portico_sdk::testing::{Host, TestRequest, TestUser};

use crate::support::*;

const WRITES: [&str; 4] = ["attributes.email", "attributes.nickname", "roles.member", "tenants.north"];

#[tokio::test]
async fn the_kit_answers_as_the_server_does() {
    let settings = json!({"writes": WRITES, "keys": {"k": {"secret": "s"}}, "events": ["*"]});
    let change = json!({
        "users": {"before_change": ["agent"], "indexed": ["nickname"]},
        "mail": {"plugin": "agent"},
        "tenants": {"north": {"attributes": {"plan": "gold"}}},
    });
    let portico =
        Setup::new().agent(settings).with(change).start_on(portico::base::clock::Clock::system()).await;
    portico.import(json!([{"username": "other", "email": "other@example.com"}]));
    portico.drained("agent").await;
    let earlier = portico.audited("").await.len();
    let host = Host::new();
    host.add_user(TestUser::new("other").attribute("email", "other@example.com"));
    host.install::<agent::Agent>("agent", json!({})).unwrap();
    host.allow_writes("agent", &WRITES)
        .add_key("agent", "k")
        .add_index("nickname")
        .set_tenant_attribute("north", "plan", "gold");

    let orders = json!([
        ["create/ann", "a long password", 200], ["create/ann", null, 200], ["create/ben", "short", 403],
        ["create/ben", "a breached one", 403], ["create/unwanted", null, 403], ["verify/ann", "a long password", 200],
        ["password/ann", "another long one", 500], ["attribute/ann/email", "Ann@example.com", 200],
        ["attribute/ann/email_verified", true, 500], ["attribute/ann/nickname", "rude", 403],
        ["attribute/ann/nickname", "A", 200], ["role/ann/admin", null, 500], ["tenant/ann/north", null, 200],
        ["show/ann", null, 200], ["by-email", "ann@example.com", 200], ["by-email", "OTHER@example.com", 200],
        ["find/email", "ann@example.com", 200], ["find/nickname", "A", 200], ["find/name", "A", 500],
        ["disable/other", null, 200], ["sign-out/ann", null, 200], ["disable/ann", null, 200],
        ["find/nickname", "A", 200], ["is-taken/nickname", "A", 200], ["created", null, 200], ["enable/ann", null, 200],
        ["hmac/k", "a", 200], ["hmac/k", "b", 200], ["hmac/other", "a", 500], ["jwt/k", {"sub": "x"}, 200],
        ["plan/north", null, 200], ["plan/south", null, 200], ["mail", "a@example.com", 200], ["mail", "nobody@example.com", 200],
    ]);
    for (order, value, status) in serde_json::from_value::<Vec<(String, Value, u16)>>(orders).unwrap() {
        let real = portico.order(&order, value.clone()).await;
        assert_eq!(real.status, status, "{order}: {}", portico.last_log("agent").await);
        match host.route("agent", TestRequest::new("POST", &format!("/{order}")).json(&value)) {
            Ok(Reply::Json(status, body)) => {
                assert_eq!((status, body), (real.status, real.body), "{order} {value}")
            }
            other => assert!(other.is_err() && status == 500, "{order}: {other:?}"),
        }
    }
    portico.drained("agent").await;
    host.deliver_events().unwrap();
    let (mut real, mut kit) = (
        portico.audited("").await.split_off(earlier),
        Vec::from_iter(host.audit_trail().into_iter().map(|event| event.kind)),
    );
    real.sort();
    kit.sort();
    assert_eq!(kit, real);
}

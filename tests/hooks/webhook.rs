//! The bundled `webhook`.

use std::process::Command;

use super::Receiver;
use crate::support::*;

const OLD: &str = "whsec_b2xkLWtleS1vZi10aGUtd2ViaG9vay10ZXN0cw==";
const NEW: &str = "whsec_bmV3LWtleS1vZi10aGUtd2ViaG9vay10ZXN0cw==";

fn settings(receiver: &Receiver, path: &str) -> Value {
    json!({
        "events": ["user.changed"],
        "http_origins": [receiver.mock.origin],
        "keys": {"old": {"secret": OLD}, "new": {"secret": NEW}},
        "config": {"url": format!("{}/{path}", receiver.mock.origin), "user_fields": ["name"]},
    })
}

#[tokio::test]
#[ignore = "needs Node.js and npm's standardwebhooks"]
async fn the_standards_own_library_accepts_each_try_with_either_key() {
    let receiver = Receiver::start(500).await;
    let portico =
        Setup::new().with(json!({"plugins": {"webhook": settings(&receiver, "hook")}})).spawn().await;
    portico.import(json!([{"username": "member", "name": "Zoë \"\u{2028}\" 名"}]));
    eventually(async || portico.backlog("webhook").await["oldest"][0]["tries"] == 1).await;
    receiver.answers(204);
    portico.cli("plugin backlog webhook --retry");
    portico.drained("webhook").await;

    let described = receiver.mock.received("/hook").into_iter().map(|(headers, body)| {
        let headers = headers.iter().map(|(name, value)| (name.to_string(), json!(value.to_str().unwrap())));
        json!({"headers": serde_json::Map::from_iter(headers), "body": String::from_utf8(body.into()).unwrap()})
    });
    let mut node = Command::new("node");
    node.arg("webhook.test.mjs").current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/node"));
    succeeds(
        node.env("REQUESTS", Value::from_iter(described).to_string()).env("SECRETS", format!("{OLD} {NEW}")),
    );
    let shown =
        [portico.log(), portico.admin().get("/config").await.to_string(), portico.cli("plugin show webhook")];
    assert!(!shown.concat().contains(&NEW[6..30]));
}

#[tokio::test]
async fn a_copy_serves_a_second_receiver_with_a_backlog_of_its_own() {
    let (up, down) = (Receiver::start(200).await, Receiver::start(302).await);
    let copy = patched(settings(&down, "copy"), json!({"copy_of": "webhook"}));
    let portico = Portico::with(json!({"plugins": {"webhook": settings(&up, "hook"), "crm": copy}})).await;
    portico.cli("user set member --email moved@example.com");
    eventually(async || portico.backlog("crm").await["oldest"][0]["tries"] == 1).await;
    assert_has(portico.backlog("crm").await.to_string(), "status 302");
    portico.drained("webhook").await;
    let [sent] = &up.heard("hook")[..] else { panic!("not one request") };
    assert_eq!(
        (&sent["type"], &sent["data"]["user"]),
        (&json!("user.changed"), &json!({"name": "Test Member"}))
    );
}

#[tokio::test]
async fn a_key_that_no_receivers_library_would_take_is_refused() {
    let receiver = Receiver::start(200).await;
    for keys in [json!({}), json!({"k": {"secret": &NEW[6..]}}), json!({"k": {"secret": "whsec_c2hvcnQ="}})] {
        let mut settings = settings(&receiver, "hook");
        settings["keys"] = keys;
        assert_has(
            Setup::new().with(json!({"plugins": {"webhook": settings}})).refusal().await,
            "plugins.webhook.keys",
        );
    }
}

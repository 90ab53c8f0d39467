use std::cell::RefCell;
use std::rc::Rc;

use portico_sdk::testing::{Host, HttpResponse, TestEvent, TestUser};

use super::*;

const URL: &str = "https://hooks.example/portico";

#[test]
fn only_the_listed_fields_of_a_user_go_along_and_only_a_2xx_counts() {
    let (host, bodies) = (Host::new(), Rc::new(RefCell::new(Vec::<Value>::new())));
    let seen = bodies.clone();
    host.serve("https://hooks.example", move |request| {
        seen.borrow_mut().extend(String::from_utf8_lossy(&request.body).parse::<Value>());
        Ok(HttpResponse::new(if seen.borrow().len() == 1 { 204 } else { 302 }, ""))
    });
    host.add_user(TestUser::new("ann").attribute("email", "ann@example.com").attribute("salary", 1));
    host.add_key("webhook", "main")
        .install::<Webhook>("webhook", json!({"url": URL, "user_fields": ["email"]}))
        .unwrap();

    host.emit(TestEvent::new("user.added").about("ann").data("client_id", "forged")).unwrap();
    let body = bodies.borrow()[0].clone();
    assert_eq!((&body["type"], &body["timestamp"]), (&json!("user.added"), &json!("2030-01-01T00:00:00Z")));
    assert_eq!(
        (&body["data"]["user"], body["data"].get("client_id")),
        (&json!({"email": "ann@example.com"}), None)
    );
    assert!(host.emit(TestEvent::new("logout").data("user", "forged")).unwrap_err().contains("status 302"));
    assert_eq!(bodies.borrow()[1]["data"].get("user"), None);
}

#[test]
fn a_url_needs_its_origin_and_a_key() {
    let host = Host::new();
    let refusal = || {
        host.install::<Webhook>("webhook", json!({"url": URL})).err().map(|error| error.message().to_owned())
    };
    assert!(refusal().unwrap().contains("http_origins"));
    host.serve("https://hooks.example", |_| Ok(HttpResponse::new(204, "")));
    assert!(refusal().unwrap().contains("give the plugin a key"));
}

use portico_sdk::testing::{Host, HttpResponse, TestUser};

use super::*;

fn with_rule(host: &Host, when: Value) -> &Host {
    host.add_user(TestUser::new("member")).stand_in("otp");
    host.install::<Adaptive>("adaptive", json!({"rules": [{"when": when, "run": "otp"}]})).unwrap()
}

fn needs_code(host: &Host) -> bool {
    !host.login(&["adaptive"]).sign_in("member").succeeded()
}

#[test]
fn a_high_or_missing_risk_score_asks_for_a_code() {
    for (score, is_asked) in [(Some(10), false), (Some(50), true), (None, true)] {
        let host = Host::new();
        host.serve("https://risk.example", move |_| {
            score.map(|score| HttpResponse::json(&json!({"score": score}))).ok_or(http::SendError::TimedOut)
        });
        let rule = json!({"risk": {"url": "https://risk.example/score", "at_least": 50}});
        assert_eq!(needs_code(with_rule(&host, rule)), is_asked, "{score:?}");
    }
}

#[test]
fn a_remembered_device_is_spared_the_code_for_a_time() {
    let host = Host::new();
    let mut login = with_rule(&host, json!({"new_device": true})).login(&["adaptive"]);
    assert!(login.sign_in("member").pass().submit(&[("remember", "on")]).succeeded());
    assert!(!needs_code(&host));
    assert!(needs_code(host.advance(30 * 86_400)));
}

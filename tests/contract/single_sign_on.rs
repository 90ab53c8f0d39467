//! Which steps a later login skips, and whom it then lets in.

use super::Act::{self, *};
use super::kit::Kit;
use super::real::Real;
use super::{ACRS, GO_ON, OUTSIDE, agree};
use crate::support::*;

const BOTH: &[&str] = &["password", "p"];
const FIRST: [Act; 3] = [Visit("web", BOTH, &[]), SignIn("member"), GO_ON];
const SKIPPED: &str = "\"subject\":\"id-member\"";

/// A step that shows a page, and then plays these commands.
fn step(commands: Value) -> Value {
    json!({"begin": [["prompt", "Step"]], "submitted": commands})
}

#[tokio::test]
async fn a_later_login_skips_the_same_steps() {
    let (again, elsewhere) = (Visit("web", BOTH, &[]), Visit("other", BOTH, &[]));
    let with = |parameters| Visit("web", BOTH, parameters);
    let (check, proof) = (json!([]), json!([["amr", "x"]]));
    let table: [(&Value, &[Act], &str); 20] = [
        (&check, &[elsewhere], SKIPPED),
        (&check, &[NewBrowser, again], "Sign in"),
        (&check, &[Advance(43_200), again], "Sign in"),
        (&check, &[with(&[("prompt", "login")]), SignIn("manager")], "Step"),
        (&check, &[with(&[("prompt", "none")])], SKIPPED),
        (&check, &[NewBrowser, with(&[("prompt", "none")])], "login_required"),
        (&check, &[Advance(100), with(&[("max_age", "100")])], SKIPPED),
        (&check, &[Advance(101), with(&[("max_age", "100")])], "Sign in"),
        (&json!([["note", "$client"]]), &[again], SKIPPED),
        (&json!([["note", "$client"]]), &[elsewhere], "Step"),
        (&json!([["note", "$address"]]), &[again], "Step"),
        (&json!([["note", "$address"]]), &[with(&[("prompt", "none")])], "interaction_required"),
        (&json!([["note", "$address"], ["amr", "x"]]), &[elsewhere], SKIPPED),
        (&json!([["tenant", "north"]]), &[again], "Step"),
        (&json!([["reuse_for", 60]]), &[Advance(59), again], SKIPPED),
        (&json!([["reuse_for", 60]]), &[Advance(60), again], "Step"),
        (&json!([["amr", "x"], ["verified_at", 1]]), &[Advance(43_199), again, Advance(1), again], "Sign in"),
        (&proof, &[Visit("web", &["p"], &[])], "did not verify"),
        (
            &json!([["amr", "x"], ["verified_at", 1]]),
            &[with(&[("max_age", "100")]), SignIn("member"), GO_ON],
            "older than max_age",
        ),
        (&json!([["grant_attribute", "a", 7]]), &[again], "\"notes\":[7]"),
    ];
    let mut real = Real::start(&json!({}), OUTSIDE).await;
    for (commands, acts, ending) in table {
        let script = patched(step(commands.clone()), json!({"update": [["note", "$attribute.a"]]}));
        real.replace(&script).await;
        let (mut kit, mut last) = (Kit::new(&json!({"p": script}), OUTSIDE), Value::Null);
        for act in FIRST.iter().chain(acts) {
            last = real.act(*act).await;
            assert_eq!(kit.act(*act), last, "at {act:?} with {commands}");
        }
        assert_has(last.to_string(), ending);
    }
}

/// The author means each link to sign in the user whom it names.
#[tokio::test]
async fn both_show_that_a_reused_step_lets_the_earlier_user_in() {
    let script = |more: Value| json!({"p": {"begin": [["identify", "$parameter.tenant_hint"], ["amr", "link"], more]}});
    let acts = [
        Visit("web", &["p"], &[("tenant_hint", "member")]),
        Visit("web", &["p"], &[("tenant_hint", "manager")]),
    ];
    agree(script(json!(["log", "done"])), &acts, "id-member").await;
    agree(script(json!(["reuse_for", 0])), &acts, "id-manager").await;
}

#[tokio::test]
async fn a_session_with_no_proof_to_reuse_spares_no_step() {
    let scripts = json!({"p": {"begin": [["identify", "member"], ["amr", "link"], ["reuse_for", 0]]}, "q": step(json!([]))});
    let visit = Visit("web", &["p", "q"], &[]);
    agree(scripts, &[visit, GO_ON, visit], "Step").await;
}

#[test]
#[should_panic(expected = "single sign-on has skipped [\"p\"]")]
fn the_kit_takes_no_answer_to_a_step_that_was_skipped() {
    let mut kit =
        Kit::new(&json!({"p": step(json!([["identify", "$field.who"], ["amr", "link"]]))}), OUTSIDE);
    for act in [Begin, Submit(&[("who", "member")]), Begin, Submit(&[("who", "manager")])] {
        kit.act(act);
    }
}

#[tokio::test]
async fn typing_a_password_that_was_skipped_stands_for_prompt_login() {
    let scripts = json!({"p": step(json!([]))});
    let (mut real, mut kit) = (Real::start(&scripts, OUTSIDE).await, Kit::new(&scripts, OUTSIDE));
    for act in FIRST {
        assert_eq!(kit.act(act), real.act(act).await);
    }
    kit.act(Visit("web", BOTH, &[]));
    real.act(Visit("web", BOTH, &[("prompt", "login")])).await;
    for act in [SignIn("manager"), GO_ON] {
        assert_eq!(kit.act(act), real.act(act).await);
    }
}

#[tokio::test]
async fn seeded_runs_of_logins_end_alike() {
    let checks = [
        step(json!([])),
        step(json!([["amr", "x"]])),
        step(json!([["note", "$client"]])),
        step(json!([["note", "$amr"]])),
        step(json!([["amr", "y"], ["reuse_for", 100]])),
        step(json!([["identify", "member"], ["amr", "z"]])),
        step(json!([["amr", "old"], ["verified_at", 1]])),
        json!({"begin": [["deny_if", "$client", "other"]]}),
        json!({"begin": [["note", "$can_prompt"]]}),
    ];
    let callers = [json!({}), json!({"force": true}), json!({"options": 1})].map(
        |settings| json!({"begin": [["run", "password"]], "password.success": [["run", "q", settings]]}),
    );
    let parameters: [&[_]; 7] = [
        &[],
        &[],
        &[],
        &[("prompt", "login")],
        &[("prompt", "none")],
        &[("max_age", "90")],
        &[("max_age", "0")],
    ];
    let (mut real, mut skipped) = (Real::start(&json!({}), OUTSIDE).await, 0);
    for seed in 0..25 {
        let mut dice = fastrand::Rng::with_seed(seed);
        let scripts =
            json!({"p": dice.choice([&checks[..], &callers, &callers].concat()), "q": dice.choice(&checks)});
        real.reconfigure("q", &scripts["q"]).await;
        real.replace(&scripts["p"]).await;
        let (mut kit, mut acts) = (Kit::new(&scripts, OUTSIDE), Vec::new());
        for _ in 0..6 {
            if dice.u8(..6) == 0 {
                let script = dice.choice(&checks).unwrap();
                real.reconfigure("q", script).await;
                kit.reconfigure("q", script);
            }
            let wait = Advance(dice.choice([0, 1, 50, 95]).unwrap());
            assert_eq!(kit.act(wait), real.act(wait).await);
            let visit = Visit(
                dice.choice(["web", "other"]).unwrap(),
                dice.choice(ACRS).unwrap(),
                dice.choice(parameters).unwrap(),
            );
            acts.push(wait);
            let mut next = Some(visit);
            while let Some(act) = next {
                acts.push(act);
                let seen = real.act(act).await;
                assert_eq!(kit.act(act), seen, "seed {seed}: {acts:?} with {scripts}");
                skipped += usize::from(matches!(act, Visit(..)) && seen["page"] != "Sign in");
                let user = if dice.u8(..5) == 0 { "manager" } else { "member" };
                next =
                    seen["page"].as_str().map(|title| if title == "Sign in" { SignIn(user) } else { GO_ON });
            }
        }
    }
    assert!(skipped > 40, "{skipped}");
}

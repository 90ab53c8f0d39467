//! The SDK's test kit against the real server. One plugin plays the same script on both, the same
//! things are done to it, and all that comes back must be equal.

mod kit;
#[path = "../plugins/puppet/src/lib.rs"]
mod puppet;
mod real;
mod single_sign_on;

use crate::support::*;

const OUTSIDE: &str = "https://outside.example";
/// Where a script names the HTTP service.
const SERVICE: &str = "SERVICE";

#[derive(Clone, Copy, Debug)]
enum Act {
    /// Begins a login at the plugin `p`, which may run `q`, `r` and `password`.
    Begin,
    /// The same for a client, with these steps and further parameters.
    Visit(&'static str, &'static [&'static str], &'static [(&'static str, &'static str)]),
    NewBrowser,
    SignIn(&'static str),
    Submit(&'static [(&'static str, &'static str)]),
    Press(&'static str, &'static str),
    Choose(&'static str),
    Cancel,
    TryAnotherWay,
    ComeBack,
    CallBack(&'static str),
    TimeOut(u64),
    Advance(u64),
    Refresh,
    Password(&'static str, &'static str),
    Credentials,
}

use Act::*;

/// The steps of the acrs that `Visit` can ask for.
const ACRS: [&[&str]; 5] =
    [&["p"], &["p", "q"], &["password", "p"], &["password", "q"], &["password", "p", "q"]];

const GO_ON: Act = Submit(&[]);

/// The claims that hooks decide, and the token's scopes and lifetime.
fn tokens(access: &Value, scopes: Vec<String>, seconds: u64, refreshes: bool) -> Value {
    let mut claims = access.as_object().unwrap().clone();
    let subject = claims["sub"].as_str().unwrap().to_owned();
    claims.retain(|name, _| {
        !["iss", "sub", "aud", "iat", "exp", "jti", "sid", "acr", "auth_time", "scope"]
            .contains(&name.as_str())
    });
    json!({"claims": claims, "subject": subject, "scopes": scopes, "seconds": seconds, "refreshes": refreshes})
}

/// A page, without the callback URLs, which differ.
fn page(title: &str, error: Option<&str>, notes: Option<Value>) -> Value {
    let mut notes = notes.unwrap_or(json!([]));
    notes.as_array_mut().unwrap().retain(|note| !note.to_string().contains("/login/callback/"));
    json!({"page": title.trim(), "error": error, "notes": notes})
}

/// Plays a script on both. `ending` must be in the last answer, so that the two cannot agree on nonsense.
async fn agree(scripts: Value, acts: &[Act], ending: &str) {
    let service = Mock::start(|path, body| async move {
        axum::response::IntoResponse::into_response(format!("{path} {body}"))
    })
    .await;
    let scripts: Value =
        serde_json::from_str(&scripts.to_string().replace(SERVICE, &service.origin)).unwrap();
    let (mut real, mut kit) =
        (real::Real::start(&scripts, &service.origin).await, kit::Kit::new(&scripts, &service.origin));
    let mut last = Value::Null;
    for act in acts {
        last = real.act(*act).await;
        assert_eq!(kit.act(*act), last, "at {act:?} in {scripts}");
    }
    assert_has(last.to_string(), ending);
}

/// The same for many scripts of one plugin, on one server.
async fn agree_on_each(act: Act, event: &str, cases: Vec<(Value, String)>) {
    let mut real = real::Real::start(&json!({}), OUTSIDE).await;
    for (commands, ending) in cases {
        let scripts = json!({"p": {event: commands}});
        real.replace(&scripts["p"]).await;
        let answer = real.act(act).await;
        assert_eq!(kit::Kit::new(&scripts, OUTSIDE).act(act), answer, "{commands}");
        assert_has(answer.to_string(), &ending);
    }
}

fn cases(list: Value) -> Vec<(Value, String)> {
    serde_json::from_value(list).unwrap()
}

#[tokio::test]
async fn outcomes_end_a_login_alike() {
    let named = |more: Value| json!([["identify", "member"], ["amr", "x"], more]);
    let list = json!([
        [named(json!(["log", "done"])), "\"amr\":[\"x\"]"],
        [[], "did not verify"],
        [[["identify", "member"]], "did not verify"],
        [[["amr", "x"]], "nobody has been named"],
        [named(json!(["identify", "manager"])), "different account"],
        [named(json!(["tenant", "north"])), "subject"],
        [named(json!(["tenant", "west"])), "does not belong"],
        [named(json!(["adopt", "unknown"])), "Not adopted"],
        [[["deny", "No."]], "No."],
        [[["fail", "login_required", "Later."]], "login_required"],
        [[["fallback", "Not you."]], "Not you."],
        [[["error", "broken"]], "it reported an error: broken"],
        [[["fail", "Bad Code", "x"]], "error code"],
        [[["amr", "two words"]], "malformed `amr`"],
        [[["run", "nothing"]], "no login step"],
        [[["run", []]], "offered none"],
        [[["note", "$parameter.tenant_hint"], ["prompt", "Hint"]], "north"],
        [[["redirect", "https://elsewhere.example/x"]], "redirect_origins"],
        [[["redirect", format!("{OUTSIDE}.evil.example/")]], "redirect_origins"],
        [[["wait", "Wait", 0]], "less than a second"],
        [[["wait", "Wait", 86_401]], "more than a day"],
        [[["field", "Label", "_own"]], "named a field"],
        [[["template", "missing", {}]], "no template"],
        [[["cookie.set", "a b", "x", 1]], "named a cookie"],
        [[["cookie.set", "a", "x".repeat(2049), 1]], "2,048"],
    ]);
    agree_on_each(Begin, "begin", cases(list)).await;
}

#[tokio::test]
async fn token_hooks_have_the_same_powers_and_bounds() {
    let mut list = cases(json!([
        [[["claim", "access", "plan", {"a": 1}], ["note", "$claim.plan"], ["note", "$grant_type"]], "client_credentials"],
        [[["claim", "access", "plan", 1], ["remove_claim", "access", "plan"], ["note", "$claim.plan"]], "[null]"],
        [[["add_scope", "a"], ["add_scope", "b"], ["add_scope", "a"], ["remove_scope", "b"]], "\"scopes\":[\"a\"]"],
        [[["claim", "id", "email_verified", "false"]], "other than true or false"],
        [[["claim", "userinfo", "email", 42]], "other than text"],
        [[["claim", "access", "username", 42]], "other than text"],
        [[["claim", "access", "nbf", "tomorrow"]], "other than seconds since 1970"],
        [[["claim", "access", "address", "Main Street"]], "other than an object"],
        [[["claim", "access", "authorization_details", {}]], "other than a list"],
        [[["claim", "access", "email", "a@example.com"], ["claim", "access", "email"], ["claim", "access", "nbf", 1]], "{\"client_id\":\"web\",\"nbf\":1}"],
        [[["lifetime", "access", 77], ["lifetime", "access", 0]], "77"],
        [[["limit_refresh", 44], ["lifetime", "refresh", 99], ["note", "$refresh_lifetime"]], "[44]"],
        [[["lifetime", "access", 315_360_001]], "ten years"],
        [[["deny", "No tokens."]], "No tokens."],
        [[["add_scope", "a b"]], "malformed scope"],
        [[["jwt_header", "access", "cty", 1]], "other than text"],
        [[["cookie.get", "a"]], "no browser"],
        [[["cache.set", "k", 1, 0]], "0 seconds"],
        [[["cache.set", "k", 1, 34_560_001]], "400 days"],
        [[["cache.set", "text", "x", 5], ["cache.increment", "text", 1, 5]], "no counter"],
        [[["header", "X Y", "v"]], "malformed"],
        [[["header", "X-Own", "a\nb"]], "control character"],
        [[["header", "X-Own", "a"], ["note", "$header.authorization"], ["note", "$address"]], "[null,\"127.0.0.1\"]"],
    ]));
    let mut forbid = |command: Value| list.push((json!([command]), "fault".into()));
    portico_sdk::Claims::PROTECTED.iter().for_each(|claim| forbid(json!(["claim", "access", claim, 1])));
    portico_sdk::Jwt::PROTECTED_HEADERS
        .iter()
        .for_each(|header| forbid(json!(["jwt_header", "access", header, "x"])));
    ["openid", "offline_access", "portico:read"].iter().for_each(|scope| forbid(json!(["add_scope", scope])));
    let reserved = [
        "Location",
        "Set-Cookie",
        "Vary",
        "Content-Type",
        "Access-Control-Allow-Origin",
        "X-Frame-Options",
        "X-Accel-Redirect",
    ];
    reserved.iter().for_each(|header| forbid(json!(["header", header, "x"])));
    agree_on_each(Credentials, "update", list).await;
}

#[tokio::test]
async fn password_grants_are_decided_alike() {
    let list = json!([
        [[], "invalid_grant"],
        [[["identify", "manager"], ["amr", "ldap"]], "[\"pwd\",\"ldap\"]"],
        [[["identify", "manager"], ["identify", "member"]], "invalid_grant"],
        [[["reject"]], "The puppet says no."],
    ]);
    agree_on_each(Password("member", "wrong"), "ropc", cases(list)).await;
    let script = json!({"ropc": [["grant_attribute", "a", "$username"], ["start_session"]], "update": [["note", "$attribute.a"], ["sessions.count", "member"], ["withhold"]]});
    agree(json!({"p": script}), &[Password("member", "member-password-for-tests")], "\"refreshes\":false")
        .await;
}

#[tokio::test]
async fn nested_steps_report_alike() {
    let reports = |plugin: &str| {
        let ends = ["success", "failure", "fallback", "abort"];
        ends.map(|end| {
            (
                format!("{plugin}.{end}"),
                json!([["note", "$detail"], ["note", "$amr"], ["prompt", format!("{plugin} {end}")]]),
            )
        })
    };
    let caller = |run: Value| {
        let mut script: serde_json::Map<_, _> = ["q", "r", ""].into_iter().flat_map(reports).collect();
        script.extend([
            ("begin".into(), json!([["run", "password"]])),
            ("password.success".into(), json!([run])),
        ]);
        let step = json!({
            "begin": [["note", "$options"], ["note", "$username"], ["prompt", "Step"]], "submitted": [["amr", "swk"]],
            "miss": [["amr", "lost"], ["wrong", "Wrong"]], "unable": [["fallback", "Cannot."]], "leave": [["alternative", "otp"]],
        });
        json!({"p": script, "q": step, "r": step})
    };
    let (miss, unable, leave) =
        (Submit(&[("then", "miss")]), Submit(&[("then", "unable")]), Submit(&[("then", "leave")]));
    let start = [Begin, Submit(&[("username", "member"), ("password", "wrong")]), SignIn("member")];
    for (run, acts, ending) in [
        (json!(["run", "q", {"options": {"a": 1}}]), &[miss, GO_ON, GO_ON][..], "[\"pwd\",\"lost\",\"swk\"]"),
        (json!(["run", "q", {"max_attempts": 2}]), &[miss, miss, GO_ON], "\"amr\":[\"pwd\"]"),
        (json!(["run", "q", {"allow_fallback": true}]), &[TryAnotherWay], "chosen"),
        (json!(["run", "q"]), &[Cancel], "q abort"),
        (json!(["run", "q"]), &[leave], "not available here"),
        (
            json!(["run", ["q", "r"]]),
            &[Choose("r"), TryAnotherWay, Choose("q"), unable, unable],
            "r fallback",
        ),
        (json!(["run", ["q", "r"]]), &[Cancel, Cancel], "cancelled"),
    ] {
        agree(caller(run), &[&start[..], acts].concat(), ending).await;
    }
}

#[tokio::test]
async fn a_step_that_was_done_is_reused_unless_it_is_forced() {
    let again = |settings| {
        let caller = json!({"begin": [["run", "q"]], "q.success": [["prompt", "Done"]], "submitted": [["run", "q", settings]]});
        json!({"p": caller, "q": {"begin": [["prompt", "Step"]], "submitted": [["identify", "member"], ["amr", "x"]]}})
    };
    for (settings, ending) in
        [(json!({}), "Done"), (json!({"force": true}), "Step"), (json!({"options": 1}), "Step")]
    {
        agree(again(settings), &[Begin, GO_ON, GO_ON], ending).await;
    }
}

#[tokio::test]
async fn redirects_and_waits_resume_alike() {
    let script = json!({"p": {
        "begin": [["state", 7], ["redirect", format!("{OUTSIDE}/in")]],
        "returned": [["note", "$field.code"], ["note", "$state"], ["note", "$callback_url"], ["wait", "Waiting", 60]],
        "submitted": [["note", "$field.action"], ["prompt", "Pressed"]],
        "called_back": [["note", "$detail"], ["prompt", "Called"]],
        "timed_out": [["prompt", "Late"]],
    }});
    for (act, ending) in
        [(CallBack("yes"), "yes"), (TimeOut(60), "Late"), (Press("resend", "Send again"), "resend")]
    {
        agree(script.clone(), &[Begin, ComeBack, act], ending).await;
    }
}

#[tokio::test]
async fn what_is_kept_expires_alike() {
    let look = json!([
        ["cache.get", "k"],
        ["cache.add", "once", 1, 30],
        ["cache.increment", "n", 2, 30],
        ["cookie.get", "c"],
        ["unseal", "other", "$state"],
        ["unseal", "why", "$state"],
        ["secret.add", "member", "s", 1],
        ["secret.get", "member", "s"],
        ["prompt", "Look"],
    ]);
    let script = json!({"p": {
        "begin": [["prompt", "Start"]],
        "keep": [["cache.set", "k", "v", 30], ["cache.set", "t", 1, 30], ["seal", "why", "data", 30], ["state", "$last"], ["run", "q"]],
        "q.success": [["cookie.set", "c", "v", 30], ["cookie.get", "c"], ["cache.take", "t"], ["cache.take", "t"], ["prompt", "Kept"]],
        "submitted": look,
    }, "q": {"begin": [["cache.set", "k", "another's", 90]]}});
    let acts = [Begin, Submit(&[("then", "keep")]), GO_ON, Advance(29), GO_ON, Advance(1), GO_ON];
    agree(script, &acts, "[null,true,2,null,null,null,false,1]").await;
}

#[tokio::test]
async fn users_sessions_and_http_answer_alike() {
    let script = json!({"p": {
        "begin": [
            ["verify", " MEMBER", "member-password-for-tests"], ["verify", "member", "wrong"], ["verify", "nobody", "x"],
            ["sessions.count", "member"], ["http.post", "SERVICE/score", {"a": 1}], ["http.get", "https://elsewhere.example/"], ["prompt", "Seen"],
        ],
        "submitted": [["identify", "member"], ["amr", "x"], ["reuse_for", 0], ["grant_attribute", "g", 1], ["session_attribute", "s", 2]],
        "update": [["note", "$attribute.g"], ["note", "$attribute.s"], ["note", "$session.s"], ["note", "$parameter.tenant_hint"], ["note", "$grant_type"]],
    }});
    agree(
        script,
        &[Begin, GO_ON, Refresh, Begin],
        "[\"member\",null,null,1,[200,\"/score {\\\"a\\\":1}\"],\"denied\"]",
    )
    .await;
}

#[tokio::test]
async fn endless_steps_and_ended_sessions_stop_alike() {
    agree(json!({"p": {"begin": [["run", "q"]], "q.success": [["run", "q"]]}}), &[Begin], "nested_steps")
        .await;
    let script = json!({"begin": [["identify", "member"], ["amr", "x"]], "update": [["sessions.end_oldest", "member"]]});
    agree(json!({"p": script}), &[Begin, Refresh], "session has ended").await;
}

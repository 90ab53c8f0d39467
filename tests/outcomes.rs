//! Every outcome of the person-authentication hook, and the rules that hold over them.

use axum::response::IntoResponse;
use portico::login::trace::{Ending, Kind};

use crate::support::*;

const OUTSIDE: &str = "https://idp.example";

/// Starts a login that the puppet `p` drives.
async fn begin(setup: Setup) -> (Portico, Page) {
    let portico = setup.with(json!({"plugins": {"p": {"redirect_origins": [OUTSIDE]}}})).start().await;
    let page = portico.web().ask_for(&portico.browser(), "p").await;
    (portico, page)
}

async fn play(script: Value) -> (Portico, Page) {
    begin(Setup::new().puppet("p", script)).await
}

async fn call_back(url: &Value, body: &'static str) -> u16 {
    Answer::of(http().post(url.as_str().unwrap()).body(body)).await.status
}

#[tokio::test]
async fn a_step_keeps_its_state_over_as_many_pages_as_it_likes() {
    let (portico, page) = play(json!({
        "begin": [["state", "first"], ["field", "Your name", "name"]],
        "submitted": [["note", "$state"], ["note", "$field.name"], ["state", "second"], ["prompt", "Second"]],
        "last": [["identify", "member"], ["amr", "kba"], ["grant_attribute", "state", "$state"]],
    }))
    .await;
    assert_eq!((page.title(), page.fields()), ("Your name".into(), vec!["name".to_owned()]));
    let page = page.submit(&[("name", "typed")]).await;
    assert_eq!(page.notes(), json!(["first", "typed"]));
    let page = page.press("Send again").await;
    assert_eq!(page.notes(), json!(["second", ""]));
    assert_eq!(
        portico.web().finish(&page.submit(&[("then", "last")]).await).await.id()["amr"],
        json!(["kba"])
    );
}

#[tokio::test]
async fn the_caller_hears_of_success_failure_fallback_and_abort() {
    let report =
        |end: &str| json!([["note", end], ["note", "$detail"], ["note", "$amr"], ["prompt", "Report"]]);
    let caller = json!({
        "begin": [["run", "inner", {"options": {"size": 3}, "allow_fallback": true}]],
        "inner.success": report("success"), "inner.failure": report("failure"),
        "inner.fallback": report("fallback"), "inner.abort": report("abort"),
    });
    let inner = json!({
        "begin": [["identify", "member"], ["amr", "x"], ["note", "$options"], ["prompt", "Inner"]],
        "fail": [["deny", "No."]], "fall": [["fallback", "Not here."]],
    });
    let (portico, page) = begin(Setup::new().puppet("p", caller).puppet("inner", inner)).await;
    assert_eq!(page.notes(), json!([{"size": 3}]));
    assert_eq!(page.submit(&[]).await.notes(), json!(["success", "", ["x"]]));
    let again = async || portico.web().ask_for(&portico.browser(), "p").await;
    assert_eq!(again().await.submit(&[("then", "fail")]).await.notes(), json!(["failure", "No.", []]));
    assert_eq!(again().await.submit(&[("then", "fall")]).await.notes(), json!(["fallback", "Not here.", []]));
    assert_eq!(again().await.press("Try another way").await.notes(), json!(["fallback", "chosen", []]));
    assert_eq!(again().await.press("Cancel").await.notes(), json!(["abort", "", []]));
}

#[tokio::test]
async fn retries_are_bounded_by_the_caller() {
    let script = json!({"begin": [["run", "password", {"max_attempts": 2}]], "password.failure": [["fail", "access_denied", "$detail"]]});
    let (_portico, page) = play(script).await;
    let wrong = [("username", "member"), ("password", "wrong")];
    let page = page.submit(&wrong).await.submit(&wrong).await;
    assert_eq!(page.returned("error_description").unwrap(), "There were too many wrong attempts.");
}

#[tokio::test]
async fn a_failed_step_that_its_caller_ignores_never_counts() {
    let careless =
        json!({"begin": [["run", "password"]], "password.success": [["run", "otp", {"max_attempts": 1}]]});
    let (portico, page) = play(careless).await;
    let tokens = portico.web().finish(&page.sign_in("member").await.enter("000000").await).await;
    assert_eq!((&tokens.id()["amr"], tokens.has_scope("otp")), (&json!(["pwd"]), false));
    assert_eq!(portico.client("bank").authorize(&page.browser, &[]).await.fields(), ["otp"]);
}

#[tokio::test]
async fn a_login_that_verified_nobody_never_succeeds() {
    let failing = json!({"begin": [["identify", "member"], ["amr", "pwd"], ["deny", "No."]]});
    let scripts = [
        json!([]),
        json!([["identify", "member"]]),
        json!([["amr", "pwd"]]),
        json!([["run", "failing"]]),
        json!([["state", 1], ["run", "vouching"]]),
    ];
    for commands in scripts {
        let setup = Setup::new().puppet("p", json!({"begin": commands})).puppet("failing", failing.clone());
        let vouching = json!({"begin": [["run", "failing"]], "failing.failure": [["amr", "otp"]]});
        let (portico, page) = begin(setup.puppet("vouching", vouching)).await;
        assert!(page.status >= 403 && page.location().is_none(), "{commands}");
        assert_eq!(
            portico.web().authorize(&page.browser, &[("prompt", "none")]).await.error(),
            "login_required"
        );
    }
}

#[tokio::test]
async fn no_later_step_may_name_another_user() {
    let (_portico, page) =
        play(json!({"begin": [["run", "password"]], "password.success": [["identify", "manager"]]})).await;
    assert_has(page.sign_in("member").await.text("main"), "a different account");
}

#[tokio::test]
async fn a_forced_step_runs_again_for_the_same_user() {
    let script = json!({"begin": [["run", "password"]], "password.success": [["prompt", "Done"]], "force": [["run", "password", {"force": true}]]});
    let (_portico, page) = play(script).await;
    let page = page.sign_in("member").await.submit(&[("then", "force")]).await;
    assert_eq!(page.fields(), ["password"]);
    let page = page.submit(&[("username", "manager"), ("password", &password_of("manager"))]).await;
    assert_eq!(page.submit(&[("password", &password_of("member"))]).await.title(), "Done");
}

#[tokio::test]
async fn the_person_picks_among_methods_and_can_try_another() {
    let caller =
        json!({"begin": [["run", "password"]], "password.success": [["run", ["otp", "push", "absent"]]]});
    let setup = Setup::new()
        .puppet("p", caller)
        .puppet("push", json!({"begin": [["prompt", "Push"]], "submitted": [["amr", "swk"]]}));
    let (portico, page) =
        begin(setup.puppet("absent", json!({"begin": [["fallback", "Not set up."]]}))).await;
    let list = page.sign_in("member").await;
    assert_eq!(list.texts("[name=_step]"), ["Authenticator app", "push", "absent"]);
    let list = list.submit(&[("_step", "password")]).await.press("absent").await;
    assert_eq!(list.texts("[name=_step]"), ["Authenticator app", "push"]);
    let list = list.press("Authenticator app").await.press("Try another way").await;
    let tokens = portico.web().finish(&list.press("push").await.submit(&[]).await).await;
    assert_eq!(tokens.id()["amr"], json!(["pwd", "swk"]));
    portico.web().ask_for(&page.browser, "p").await.code();
}

#[tokio::test]
async fn a_redirect_resumes_once_in_its_own_browser_with_its_own_state() {
    let (portico, page) = play(json!({
        "begin": [["redirect", "https://idp.example/authorize?client=portico"]],
        "returned": [["note", "$field.code"], ["cache.increment", "returns", 1, 60], ["prompt", "Back"]],
    }))
    .await;
    assert!(page.location().unwrap().starts_with("https://idp.example/authorize?client=portico&state="));
    let (url, state) = (page.returned("redirect_uri").unwrap(), page.returned("state").unwrap());
    let back = |state: &str| format!("{url}?state={state}&code=c");

    assert_eq!(portico.browser().get(&back(&state)).await.status, 403);
    let waiting = page.browser.get(&back(&altered(&state))).await;
    assert_eq!(waiting.attributes("a.button", "href"), [page.location().unwrap()]);
    assert_eq!(waiting.submit(&[("code", "c")]).await.title(), "Continue on another site");
    let posted = page.browser.post_cross_site(&url, &[("state", &state), ("code", "c")]).await;
    assert_eq!(posted.notes(), json!(["c", 1]));
    assert_eq!(page.browser.get(&back(&state)).await.notes(), json!(["c", 1]));
}

fn waiting_script() -> Value {
    json!({
        "begin": [["identify", "member"], ["note", "$callback_url"], ["note", "$return_state"], ["wait", "Check your phone", 7200]],
        "called_back": [["amr", "$detail"]],
        "timed_out": [["fail", "access_denied", "Too slow."]],
        "submitted": [["note", "$callback_url"], ["wait", "Sent again", 7200]],
    })
}

#[tokio::test]
async fn a_wait_resumes_on_a_one_time_callback() {
    let (portico, page) = play(waiting_script()).await;
    assert_eq!(page.headers["refresh"], "2");
    portico.clock.advance(7000);
    assert_eq!(page.submit(&[]).await.title(), "Check your phone");
    let (url, state) = (&page.notes()[0], &page.notes()[1]);
    for forged in
        [altered(url.as_str().unwrap()), portico.url(&format!("/login/callback/{}", state.as_str().unwrap()))]
    {
        assert_eq!(call_back(&json!(forged), "swk").await, 404);
    }
    let mut statuses = at_once(10, |_| call_back(url, "swk")).await;
    statuses.sort_unstable();
    assert_eq!(statuses[..2], [204, 404]);
    assert_eq!(portico.web().finish(&page.reload().await).await.id()["amr"], json!(["swk"]));
    assert_eq!(call_back(url, "swk").await, 404);
}

#[tokio::test]
async fn a_wait_runs_out() {
    let (portico, page) = play(waiting_script()).await;
    portico.clock.advance(7200);
    assert_eq!(call_back(&page.notes()[0], "swk").await, 404);
    assert_eq!(page.reload().await.returned("error_description").unwrap(), "Too slow.");
}

#[tokio::test]
async fn sending_again_voids_the_earlier_callback() {
    let (_portico, first) = play(waiting_script()).await;
    let second = first.press("Send again").await;
    assert_eq!(call_back(&first.notes()[0], "old").await, 404);
    assert_eq!(second.reload().await.title(), "Sent again");
    assert_eq!(call_back(&second.notes()[0], "swk").await, 204);
    second.reload().await.code();
}

#[tokio::test]
async fn a_callback_that_comes_before_the_wait_is_not_lost() {
    let service =
        Mock::start(async |_, url: Value| call_back(&url, "swk").await.to_string().into_response()).await;
    let script = json!({
        "begin": [["identify", "member"], ["http.post", service.origin, "$callback_url"], ["wait", "Wait", 60]],
        "called_back": [["amr", "$detail"]],
    });
    let setup =
        Setup::new().puppet("p", script).with(json!({"plugins": {"p": {"http_origins": [service.origin]}}}));
    begin(setup).await.1.code();
}

#[tokio::test]
async fn an_alternative_keeps_what_was_done_and_reports_the_new_acr() {
    let (portico, page) =
        play(json!({"begin": [["run", "password"]], "password.success": [["alternative", "otp"]]})).await;
    let page = page.sign_in("member").await.enter(&portico.code("member")).await;
    assert_eq!(portico.web().finish(&page).await.id()["acr"], "otp");
}

#[tokio::test]
async fn an_alternative_must_be_allowed_strong_enough_and_not_against_an_essential_acr() {
    let setup = Setup::new().puppet(
        "p",
        json!({"begin": [["note", "$requested_acrs"], ["alternative", "$parameter.ui_locales"]]}),
    );
    let change =
        json!({"acr": {"p": {"level": 20}}, "clients": {"portal": {"allowed_acrs": ["p", "password"]}}});
    let portico = setup.with(change).start().await;
    let essential = json!({"id_token": {"acr": {"essential": true, "value": "p"}}}).to_string();
    for (client, target, claims) in [
        ("bank", "password", ""),
        ("portal", "otp", ""),
        ("web", "unknown", ""),
        ("web", "password", &essential),
    ] {
        let request = [("acr_values", "p"), ("ui_locales", target), ("claims", claims)];
        assert_eq!(
            portico.client(client).authorize(&portico.browser(), &request).await.error(),
            "unmet_authentication_requirements"
        );
    }
    assert_eq!(
        portico.web().authorize(&portico.browser(), &[("acr_values", "p"), ("ui_locales", "p")]).await.status,
        500
    );
}

#[tokio::test]
async fn a_step_sees_the_requested_acrs_and_can_pick_one() {
    let script = json!({"begin": [["note", "$requested_acrs"], ["prompt", "Pick"]], "submitted": [["alternative", "$field.acr"]]});
    let portico = Setup::new().puppet("p", script).start().await;
    let page = portico.web().ask_for(&portico.browser(), "p tenant").await;
    assert_eq!(page.notes(), json!([["p", "tenant"]]));
    let page = page.submit(&[("acr", "tenant")]).await.sign_in("manager").await;
    assert_eq!(portico.web().finish(&page).await.id()["acr"], "tenant");
}

#[tokio::test]
async fn a_failure_goes_to_the_client_or_to_a_page() {
    let script = json!({"begin": [["prompt", "Page"]], "client": [["fail", "account_locked", "Call us."]], "person": [["show_error", "wrong_network", "Not from here."]]});
    let (portico, page) = play(script).await;
    let told = page.submit(&[("then", "client")]).await;
    assert_eq!((told.error(), told.returned("state").unwrap()), ("account_locked".into(), "s".into()));
    let shown = portico.web().ask_for(&portico.browser(), "p").await.submit(&[("then", "person")]).await;
    assert_eq!(
        (shown.status, shown.text(".subtitle"), shown.error_behind_link()),
        (403, "Not from here.".into(), "wrong_network".into())
    );
}

#[tokio::test]
async fn one_step_gives_the_subject_and_another_the_attributes() {
    let setup = Setup::new()
        .puppet("p", json!({"begin": [["run", "password"]], "password.success": [["run", "hr"]]}));
    let claims = json!({"config": {"from_login": {"id_token": {"desk": "hr.desk"}}}});
    let setup = setup.puppet("hr", json!({"begin": [["grant_attribute", "desk", "$username"]]}));
    let (portico, page) = begin(
        setup.with(json!({"plugins": {"claims": claims}, "clients": {"web": {"update_token": ["claims"]}}})),
    )
    .await;
    assert_eq!(portico.web().finish(&page.sign_in("member").await).await.id()["desk"], "member");
}

#[tokio::test]
async fn a_result_is_not_reused_under_other_options() {
    let caller = |size: u8| json!({"begin": [["run", "inner", {"options": {"size": size}}]]});
    let inner = json!({"begin": [["prompt", "Inner"]], "submitted": [["identify", "member"], ["amr", "x"]]});
    let (portico, page) =
        begin(Setup::new().puppet("p", caller(1)).puppet("q", caller(2)).puppet("inner", inner)).await;
    page.submit(&[]).await.code();
    portico.web().ask_for(&page.browser, "p").await.code();
    assert_eq!(portico.web().ask_for(&page.browser, "q").await.title(), "Inner");
}

#[tokio::test]
async fn the_trace_holds_the_path_and_no_secret() {
    let (portico, page) = play(json!({
        "begin": [["run", "password"]],
        "password.success": [["state", "a secret state"], ["note", "$callback_url"], ["wait", "Wait", 60]],
        "called_back": [["log", "approved"]],
    }))
    .await;
    let page =
        page.submit(&[("username", "member"), ("password", "a wrong secret")]).await.sign_in("member").await;
    assert_eq!(portico.trace().await.ending, Ending::Pending);
    call_back(&page.notes()[0], "a secret body").await;
    page.reload().await.code();

    let trace = portico.trace().await;
    let path: Vec<_> = trace
        .nodes
        .iter()
        .map(|node| (node.kind, node.plugin.as_deref().unwrap_or(""), node.depth, node.outcome.as_str()))
        .collect();
    let expected = [
        (Kind::Step, "p", 0, "run_step"),
        (Kind::Prompt, "password", 1, "prompt"),
        (Kind::Prompt, "password", 1, "wrong"),
        (Kind::Step, "password", 1, "success"),
        (Kind::Wait, "p", 0, "wait"),
        (Kind::Step, "p", 0, "success"),
        (Kind::End, "", 0, "success"),
    ];
    assert_eq!((path.as_slice(), trace.ending), (expected.as_slice(), Ending::Succeeded));
    assert!(trace.nodes[..6].iter().all(|node| node.microseconds > 0
        && node.version.as_deref() == Some("0.1.0")
        && node.digest.is_some()));
    assert_eq!(trace.nodes[5].log[0].text, "approved");
    let text = serde_json::to_string(&trace).unwrap();
    assert!(!text.contains("secret") && !text.contains("for-tests") && !text.contains("callback/"), "{text}");

    portico.clock.advance(3600);
    assert!(portico::login::trace::recent(&portico.services().store, None, 1).await.unwrap().is_empty());
}

#[tokio::test]
async fn a_trace_is_bounded_and_shows_decisions_and_failures() {
    let script = json!({"begin": [["run", "password"]], "password.success": [["run", "pages"]], "pages.success": [["deny", "No."]]});
    let pages = json!({"begin": [["prompt", "Page"]], "submitted": [["prompt", "Page"]]});
    let (portico, page) = begin(Setup::new().puppet("p", script).puppet("pages", pages)).await;
    let mut page = page.sign_in("member").await;
    for _ in 0..70 {
        page = page.submit(&[]).await;
    }
    page.submit(&[("then", "end")]).await;
    let kinds: Vec<_> = portico.trace().await.nodes.iter().map(|node| node.kind).collect();
    assert_eq!(
        (kinds.len(), kinds[3], &kinds[62..]),
        (64, Kind::Decision, &[Kind::Decision, Kind::Fail][..])
    );
}

#[tokio::test]
async fn a_callback_brings_its_headers() {
    let script = json!({"begin": [["note", "$callback_url"], ["wait", "Wait", 60]], "called_back": [["note", "$field.x-signature"], ["prompt", "Signed"]]});
    let (_portico, page) = play(script).await;
    Answer::of(http().post(page.notes()[0].as_str().unwrap()).header("X-Signature", "signed")).await;
    assert_eq!(page.reload().await.notes(), json!(["signed"]));
}

//! Scripts through the command line, and `plugin test`.

use portico::base::secret::Digest;

use super::*;

const TYPED: &str = "import { type Token, config } from 'portico';
    enum Plan { Free = 'free' }
    export const version = '2.0', title = 'Typed';
    export function updateToken(token: Token): void { token.access.x = (config.plan as Plan | undefined) ?? Plan.Free; }";

#[tokio::test]
async fn a_script_is_a_version_like_any_other_and_the_store_keeps_its_source() {
    let mut portico = Setup::new()
        .script("export function updateToken(token) { token.access.x = 1; }", json!({}))
        .spawn()
        .await;
    let x = async |portico: &Portico| {
        portico.client("service").credentials(&[]).await.tokens().access()["x"].take()
    };
    portico.write("rule.ts", TYPED);
    let (inspected, pushed) = (portico.json("plugin inspect rule.ts"), portico.json("plugin push s rule.ts"));
    for shown in [&inspected, &pushed] {
        assert_eq!(
            (&shown["digest"], &shown["version"]),
            (&json!(Digest::of(TYPED).to_string()), &json!("2.0"))
        );
        assert_eq!(shown["hooks"], json!(["update-token"]));
    }
    std::fs::remove_file(portico.setup.path("rule.ts")).unwrap();
    portico.restart(json!({})).await;
    assert_eq!(x(&portico).await, "free");
    portico.cli("plugin rollback s");
    assert_eq!(x(&portico).await, 1);
    portico.write("s.js", "export function updateToken(token) { token.access.x = 'saved'; }");
    eventually(async || x(&portico).await == "saved").await;
}

#[tokio::test]
async fn the_engine_is_mapped_only_for_the_first_script() {
    let portico = Setup::new().spawn().await;
    let engine = Digest::of(std::fs::read(format!("{ROOT}/engine/dist/engine.wasm")).unwrap()).to_string();
    let is_mapped =
        || std::fs::read_to_string(format!("/proc/{}/maps", portico.process_id())).unwrap().contains(&engine);
    portico.web().sign_in(&portico.browser(), "member", &[]).await;
    assert!(!is_mapped());
    assert_eq!(portico.push_script("s.js", "export function ropc() {}").await.status, 200);
    assert!(is_mapped());
}

#[tokio::test]
async fn a_new_script_of_each_hook_passes_its_scenarios_and_can_be_pushed() {
    let portico = Portico::start().await;
    for hook in ["person-authentication", "ropc", "update-token"] {
        portico.cli(&format!("plugin new my-{hook} --script --hook {hook}"));
        assert_has(portico.cli(&format!("plugin test my-{hook}")), "passed, 0 failed");
        assert_eq!(
            portico.json(&format!("plugin push my-{hook} my-{hook}/my-{hook}.js"))["hooks"],
            json!([hook])
        );
    }
    portico.cli("plugin types");
    let types = |folder: &str| std::fs::read(portico.setup.path(folder).join("portico.d.ts")).unwrap();
    assert_eq!(types(""), types("my-ropc"));
}

#[tokio::test]
async fn a_scenario_can_cause_any_event_and_read_the_letters_and_begins_at_the_same_time() {
    let portico = Portico::start().await;
    let listener = "import { mail } from 'portico'; export const capabilities = ['mail'];
        export function onEvent(event) { mail.send('ann@example.com', event.kind, `after ${event.at - event.user.createdAt} s`); }";
    let suite = r#"settings.events = ["password.*"]
        users = [{ username = "ann" }]
        scenario = [
            { name = "a", grant = "none", user = "ann", answers = [{ advance = 4000000 }, { new_password = "p" }], expect = { mail = ["4000000 s"], audit = ["password.changed"] } },
            { name = "b", grant = "none", user = "ann", answers = [{ advance = 777 }, { event.kind = "password.reset" }], expect.mail = ["password.reset", "other", "after 777 s"] },
        ]"#;
    portico.write("tell.js", listener);
    portico.write("tell.test.toml", suite);
    let printed = String::from_utf8(portico.run(&["plugin", "test", "tell.test.toml"], "").stdout).unwrap();
    assert_has(&printed, "1 passed, 1 failed");
    assert!(
        printed.contains("no letter has \"other\"") && printed.matches("no letter has").count() == 1,
        "{printed}"
    );
}

#[tokio::test]
async fn scenarios_are_played_on_a_component_too() {
    let portico = Portico::start().await;
    let scenarios =
        std::fs::read_to_string(format!("{ROOT}/plugins/examples/scripts/role-based/role-based.test.toml"))
            .unwrap();
    portico.write("rust.test.toml", format!("plugin = {:?}\n{scenarios}", component("role-based")));
    assert_has(portico.cli("plugin test rust.test.toml"), "3 passed, 0 failed");
}

#[tokio::test]
async fn each_scenario_begins_alike_and_each_expectation_can_fail() {
    let portico = Portico::start().await;
    portico.write(
        "rule.js",
        "import { cache } from 'portico';
        export const capabilities = ['cache', 'http'];
        export async function updateToken(token) {
            token.access.calls = cache.increment('calls', 1, 60);
            token.access.plan = await (await fetch(`https://api.example/${token.client.id}`)).json();
        }",
    );
    let cases = [
        (
            "expect = { access_token = { calls = 1, plan = 'gold' }, requests = ['GET https://api.example/app'], pages = ['Sign in'] }",
            "",
        ),
        ("expect.access_token.calls = 1", ""),
        ("http = [{ url = 'https://api.example/app', times_out = true }]\nexpect.fault = 'rule.js:5'", ""),
        ("password = 'wrong'\nexpect.stays_at = 'password is wrong'", ""),
        ("expect.access_token.plan = 'free'", r#"access_token.plan is "gold", not "free""#),
        ("expect.id_token.plan = 'gold'", "id_token.plan is missing"),
        ("expect.absent = ['access_token.plan']", "should be absent"),
        ("expect.response.expires_in = 1", "response.expires_in is"),
        (
            "answers = ['password', 'new_login', 'new_browser']\nexpect = { stays_at = 'Sign in', pages = ['Sign in', 'Sign in'] }",
            "",
        ),
        ("expect.denied = ''", "but tokens were issued"),
        ("expect.pages = []", "pages is"),
        ("expect.requests = []", "requests is"),
        ("expect.mail_to = ['a@example.com']", "mail_to is"),
        ("expect.log = ['hello']", "the log lacks"),
        ("answers = []", "expected tokens, but the login stays at"),
        ("answers = ['password', 'otp']", "tokens were issued before answer 2"),
        ("answers = ['time_out']", "does not wait for that"),
        (
            "client = 'other'\nexpect.fault = 'fetch failed'",
            "no `[[http]]` answers GET https://api.example/other",
        ),
    ];
    let scenarios: String =
        cases.iter().map(|(more, _)| format!("[[scenario]]\nname = 'n'\nuser = 'ann'\n{more}\n")).collect();
    portico.write("a.test.toml", format!("users = [{{ username = 'ann' }}]\nhttp = [{{ url = 'https://api.example/app', json = 'gold' }}]\n{scenarios}"));
    let output = portico.run(&["plugin", "test", "--json"], "");
    assert_eq!(output.status.code(), Some(1));
    let verdicts: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(verdicts.len(), cases.len());
    for ((more, failure), verdict) in cases.iter().zip(verdicts) {
        let failures: Vec<String> = serde_json::from_value(verdict["failures"].clone()).unwrap();
        assert!(
            failures.len() == usize::from(!failure.is_empty()) && failures.concat().contains(failure),
            "{more}: {failures:?}"
        );
    }
    portico.write("a.test.toml", "[[scenario]]\nname = 'n'\nexpect.id_tokn = {}");
    assert_has(portico.refused("plugin test", 1), "line 3: unknown key `id_tokn`; did you mean `id_token`?");
}

#[tokio::test]
async fn dev_swaps_a_script_at_each_save() {
    let (setup, rule) =
        (Setup::new(), |text: &str| format!("export function login(login) {{ login.deny('{text}'); }}"));
    let (origin, printed) = (format!("http://127.0.0.1:{}", setup.port()), setup.path("printed"));
    std::fs::write(setup.path("rule.js"), rule("First.")).unwrap();
    let mut dev = std::process::Command::new(&setup.binary);
    dev.args(["plugin", "dev", "rule.js", "--listen", &origin[7..]])
        .current_dir(setup.path(""))
        .env("TMPDIR", setup.path(""));
    let _dev = Process(dev.stdout(std::fs::File::create(&printed).unwrap()).spawn().unwrap());
    let shown = async || {
        Browser::new(&origin, &origin).post(&format!("{origin}/demo/plugin/sign-in"), &[]).await.text("main")
    };
    eventually(async || std::fs::read_to_string(&printed).unwrap().contains("Save a file")).await;
    assert_has(shown().await, "First.");
    std::fs::write(setup.path("rule.js"), rule("The second.")).unwrap();
    eventually(async || shown().await.contains("The second.")).await;
}

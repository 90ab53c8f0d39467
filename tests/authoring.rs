//! From an empty folder to a live plugin, with the binary and a language's own tools.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use crate::support::*;

/// The scaffolds' own tests run here too, without a toolchain for Wasm.
#[path = "../templates/plugin/rust/person_authentication.rs"]
mod person_authentication;
#[path = "../templates/plugin/rust/ropc.rs"]
mod ropc;
#[path = "../templates/plugin/rust/update_token.rs"]
mod update_token;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const PORTICO: &str = env!("CARGO_BIN_EXE_portico");

/// Runs in a folder, with the tools that `scripts/test` installs. All Rust plugins share one build folder.
fn command(folder: &Path, program: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new(program);
    let path = format!(
        "{ROOT}/target/venv/bin:{ROOT}/tests/node/node_modules/.bin:{}",
        std::env::var("PATH").unwrap()
    );
    command.args(arguments).current_dir(folder).env("PATH", path).env("PYTHONPATH", "target/bindings");
    command.env("CARGO_TARGET_DIR", concat!(env!("CARGO_TARGET_TMPDIR"), "/authoring"));
    command
}

#[track_caller]
fn run(folder: &Path, program: &str, arguments: &[&str]) -> String {
    let output = command(folder, program, arguments)
        .output()
        .expect("the program is missing; scripts/test installs it");
    let printed = String::from_utf8(output.stdout).unwrap();
    assert!(
        output.status.success(),
        "{program} {arguments:?}: {printed}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    printed
}

/// Builds a folder and pushes it under its name.
fn build_and_push(portico: &Portico, name: &str, options: &str) {
    let printed = run(&portico.setup.path(""), PORTICO, &["plugin", "build", name]);
    portico.cli(format!("plugin push {name} {} {options}", printed.lines().last().unwrap()).trim());
}

async fn new_plugin_works(language: &str, hook: &str) {
    let (mut portico, name) = (Portico::start().await, format!("my-{hook}"));
    portico.cli(&format!("plugin new {name} --hook {hook} --lang {language}"));
    let folder = portico.setup.path(&name);
    if (language, hook) == ("js", "update-token") {
        let app = std::fs::read_to_string(folder.join("app.js")).unwrap();
        let faulty = r#"(response) => {
            if (response.grantType() === "refresh_token") throw new Error("told to the log");
            return shape(config(), response);
        }"#;
        std::fs::write(folder.join("app.js"), app.replace("(response) => shape(config(), response)", faulty))
            .unwrap();
    }
    // One is built as it was written for the first WIT.
    let own =
        ((language, hook) == ("js", "ropc")).then(|| std::fs::read_to_string(folder.join("app.js")).unwrap());
    if let Some(app) = &own {
        assert_has(app, "host@1.1.0");
        std::fs::write(folder.join("app.js"), app.replace("@1.1.0", "@1.0.0")).unwrap();
    }
    build_and_push(&portico, &name, "");
    own.iter().for_each(|app| std::fs::write(folder.join("app.js"), app).unwrap());
    match language {
        "rust" => assert_has(run(&folder, "cargo", &["test"]), "1 passed"),
        "python" => {
            run(&folder, "python3", &["-m", "unittest", "test_app"]);
            let types = format!("{}/target/bindings", folder.display());
            run(
                &folder,
                "env",
                &[
                    &format!("MYPYPATH={types}"),
                    "PYTHONPATH=",
                    "mypy",
                    "--strict",
                    "--follow-imports=silent",
                    "--implicit-reexport",
                    "app.py",
                ],
            );
        }
        _ => {
            assert_has(run(&folder, "npm", &["test"]), "# fail 0");
            run(&folder, "tsc", &["--project", "jsconfig.json"]);
        }
    }
    let key = if hook == "ropc" { "closed_clients" } else { "roles" };
    for (config, at_fault) in [(json!({"unknown": 1}), "unknown"), (json!({key: "one"}), key)] {
        let patch = json!([{"op": "add", "path": format!("/plugins/{name}"), "value": {"config": config}}]);
        assert_has(
            portico.admin().send("PATCH /config", &patch).await.description(),
            &format!("plugins.{name}.config.{at_fault}:"),
        );
    }

    portico.edit(match hook {
        "person-authentication" => json!({"acr": {"mine": {"level": 10, "steps": [name]}}, "clients": {"web": {"allowed_acrs": null}}}),
        "ropc" => json!({"plugins": {&name: {"config": {key: ["portal"]}}}, "clients": {"portal": {"ropc": [name]}}}),
        _ => json!({"clients": {"web": {"update_token": [name]}}}),
    });
    portico.cli("apply");
    let web = portico.web();
    match hook {
        "person-authentication" => {
            web.ask_for(&portico.browser(), "mine").await.sign_in("member").await.code();
            let code_page = async || web.ask_for(&portico.browser(), "mine").await.sign_in("manager").await;
            assert_eq!(code_page().await.press("Cancel").await.returned("code"), None);
            let tokens = web.finish(&code_page().await.enter(&portico.code("manager")).await).await;
            assert_eq!(tokens.id()["amr"][1], "otp");
        }
        "ropc" => assert_eq!(
            portico.client("portal").password_grant("member", &[]).await.description(),
            "Sign in through a browser."
        ),
        _ => {
            for (user, is_staff) in [("member", false), ("manager", true)] {
                assert_eq!(web.sign_in(&portico.browser(), user, &[]).await.access()["staff"], is_staff);
            }
            if language == "js" {
                assert_eq!(
                    web.refresh(&web.sign_in(&portico.browser(), "member", &[]).await).await.status,
                    500
                );
                assert_has(portico.cli(&format!("plugin logs {name}")), "Error: told to the log");
            }
        }
    }
}

macro_rules! in_each_hook {
    ($($language:ident),*) => {$(
        mod $language {
            in_each_hook!(@$language: person_authentication = "person-authentication", ropc = "ropc", update_token = "update-token");
        }
    )*};
    (@$language:ident: $($test:ident = $hook:literal),*) => {$(
        #[tokio::test]
        #[ignore = "needs the language's tools for Wasm"]
        async fn $test() {
            super::new_plugin_works(stringify!($language), $hook).await;
        }
    )*};
}

in_each_hook!(rust, python, js);

#[tokio::test]
#[ignore = "needs a Wasm toolchain"]
async fn the_tutorial_compiles_passes_its_test_and_signs_people_in() {
    let page = std::fs::read_to_string(format!("{ROOT}/docs/plugins.md")).unwrap();
    let blocks = |language| {
        page.split(language).skip(1).map(|rest| rest.split("```").next().unwrap()).collect::<Vec<_>>()
    };
    let mut portico = Portico::start().await;
    portico.cli("plugin new terms");
    portico.write("terms/src/lib.rs", blocks("```rust\n").join("\n"));
    assert_has(run(&portico.setup.path("terms"), "cargo", &["test"]), "2 passed");
    build_and_push(&portico, "terms", "--grant cache");
    portico.edit(toml::from_str(blocks("```toml\n")[0]).unwrap());
    portico.edit(json!({"clients": {"web": {"allowed_acrs": null}}}));
    portico.cli("apply");
    let sign_in = async || portico.web().ask_for(&portico.browser(), "terms").await.sign_in("member").await;
    sign_in().await.submit(&[("agree", "on")]).await.code();
    sign_in().await.code();
}

#[tokio::test]
#[ignore = "needs a Wasm toolchain"]
async fn dev_swaps_at_each_save_and_shows_a_panic_to_the_author_only() {
    let folder = tempfile::tempdir().unwrap();
    run(folder.path(), PORTICO, &["plugin", "new", "tried"]);
    let (origin, log, source) = (
        format!("http://127.0.0.1:{}", free_port()),
        folder.path().join("log"),
        folder.path().join("tried/src/lib.rs"),
    );
    let mut dev = command(folder.path(), PORTICO, &["plugin", "dev", "tried", "--listen", &origin[7..]]);
    let mut dev = Process(
        dev.env("TMPDIR", folder.path())
            .stdout(Stdio::piped())
            .stderr(std::fs::File::create(&log).unwrap())
            .spawn()
            .unwrap(),
    );
    let mut lines = BufReader::new(dev.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let logged = || std::fs::read_to_string(&log).unwrap();
    let mut line_with =
        |text| lines.find(|line| line.contains(text)).unwrap_or_else(|| panic!("{}", logged()));
    let password = line_with("manager").split_whitespace().nth(1).unwrap().to_owned();
    let sign_in = async || {
        let page = Browser::new(&origin, &origin).post(&format!("{origin}/demo/plugin/sign-in"), &[]).await;
        page.submit(&[("username", "manager"), ("password", &password)]).await
    };
    assert_eq!(sign_in().await.title(), "Enter your code");
    assert_has(logged(), "manager must give a code");

    let good = std::fs::read_to_string(&source).unwrap();
    std::fs::write(&source, format!("{good} no Rust")).unwrap();
    eventually(async || logged().contains("the running version stays")).await;
    assert_eq!(sign_in().await.title(), "Enter your code");

    let panicking =
        good.replace("let user = ", "assert!(step.is_empty(), \"a private detail\");\nlet user = ");
    std::fs::write(&source, &panicking).unwrap();
    line_with("is live");
    let (page, line) =
        (sign_in().await, panicking.lines().position(|line| line.contains("private")).unwrap() + 1);
    assert!(page.status == 500 && !page.html.contains("private") && !page.html.contains("lib.rs"));
    for told in [format!("src/lib.rs:{line}:"), "a private detail".into(), page.text(".detail code")] {
        assert_has(logged(), &told);
    }
}

#[tokio::test]
async fn inspect_tells_what_a_component_is_and_wants() {
    let portico = Portico::start().await;
    portico.write(
        "otp.wasm",
        std::fs::read(concat!(env!("PORTICO_COMPONENTS"), "/plugins/dist/otp.wasm")).unwrap(),
    );
    let (inspected, digest) =
        (portico.json("plugin inspect otp.wasm"), portico.json("plugin show otp")["digest"].clone());
    assert_eq!(
        ["hooks", "capabilities", "wit_version", "digest"].map(|key| inspected[key].clone()),
        [
            json!(["person-authentication", "update-token"]),
            json!(["user-secrets", "cache", "seal"]),
            json!("1.1.0"),
            digest.clone()
        ]
    );
    let shown = portico.cli("plugin inspect otp.wasm");
    assert!(shown.contains(digest.as_str().unwrap()) && shown.contains("\"elevation_seconds\""), "{shown}");
    assert_has(portico.refused("plugin inspect portico.toml", 1), "not WebAssembly");
}

#[tokio::test]
async fn new_and_upgrade_never_write_over_an_authors_work() {
    let portico = Portico::start().await;
    portico.cli("plugin new mine");
    assert_has(portico.refused("plugin new mine", 1), "not empty");
    assert_has(portico.refused("plugin new password", 1), "would replace the bundled");
    assert_has(portico.refused("plugin new 1st", 1), "a letter first");
    assert_has(portico.refused("plugin build data", 1), "portico plugin new");
    portico.write("mine/portico/plugin-sdk/src/lib.rs", "older");
    let old = portico.json("plugin upgrade-sdk mine")["old"].as_str().unwrap().to_owned();
    assert_eq!(std::fs::read_to_string(format!("{old}/portico/plugin-sdk/src/lib.rs")).unwrap(), "older");
    assert_has(
        std::fs::read_to_string(portico.setup.path("mine/portico/plugin-sdk/src/lib.rs")).unwrap(),
        "pub mod prelude",
    );
    portico.write("mine/portico/notes.txt", "mine");
    assert_has(portico.refused("plugin upgrade-sdk mine", 1), "not just the copy");
}

#[test]
fn without_a_toolchain_build_names_the_command_that_installs_one() {
    let folder = tempfile::tempdir().unwrap();
    let (bare, rustc) = (folder.path().join("bare"), folder.path().join("bare/rustc"));
    std::fs::create_dir(&bare).unwrap();
    let complaint = |name| {
        let output =
            command(folder.path(), PORTICO, &["plugin", "build", name]).env("PATH", &bare).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        String::from_utf8(output.stderr).unwrap()
    };
    for (language, cure) in
        [("rust", "https://rustup.rs"), ("python", "pip install -r requirements.txt"), ("js", "npm install")]
    {
        run(folder.path(), PORTICO, &["plugin", "new", language, "--lang", language]);
        assert_has(complaint(language), cure);
    }
    // A compiler whose sysroot has no Wasm target.
    std::os::unix::fs::symlink("/bin/echo", rustc).unwrap();
    assert_has(complaint("rust"), "Install one with: rustup target add wasm32-wasip2");
}

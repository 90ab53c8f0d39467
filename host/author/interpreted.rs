//! Builds a Python or a JavaScript plugin, with the tool that packs its interpreter into a component.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, anyhow, ensure};
use serde::Deserialize;

use super::{Language, quoted, run, sdk};
use crate::base::files::read_limited;
use crate::base::text::decode;
use crate::plugins::Hook;

const WIT: &str = "target/portico/wit";
const WORLD: &str = "this-plugin";
const BINDINGS: &str = "target/bindings";
const ENTRY: &str = "target/portico/entry.js";
const BUNDLING: &str = "target/portico/bundling.mjs";
const OUTPUT: &str = "target/portico/unchecked.wasm";

/// The file `plugin.toml`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    hooks: Vec<Hook>,
    /// Whether it exports entries for the account page too.
    #[serde(default)]
    account: bool,
}

/// Writes the plugin's copy of the WIT, or else the binary's, with a world that has just its hooks.
fn prepare(folder: &Path, language: Language) -> anyhow::Result<Settings> {
    let path = folder.join("plugin.toml");
    let read = || -> anyhow::Result<Settings> {
        let text = decode(read_limited(&path, 1)?).map_err(|problem| anyhow!("{problem}"))?;
        toml::from_str(&text).map_err(|error| anyhow!("{}", error.message()))
    };
    let cure =
        || format!("{} must list the plugin's hooks, as in hooks = [\"update-token\"]", path.display());
    let Settings { mut hooks, account } = read().with_context(cure)?;
    ensure!(!hooks.is_empty(), cure());
    hooks.sort();
    hooks.dedup();
    let (own, scratch) = (folder.join(sdk::FOLDER).join("wit"), folder.join("target/portico"));
    _ = std::fs::remove_dir_all(&scratch);
    if own.is_dir() {
        std::fs::create_dir_all(folder.join(WIT))?;
        for file in std::fs::read_dir(own)? {
            file.and_then(|file| std::fs::copy(file.path(), folder.join(WIT).join(file.file_name())))?;
        }
    } else {
        sdk::unpack(&scratch, language)?;
    }
    let worlds =
        hooks.iter().map(|hook| format!("{hook}-hook")).chain(account.then(|| "account-management".into()));
    let includes: String = worlds.map(|world| format!("    include {world};\n")).collect();
    std::fs::write(
        folder.join(WIT).join("world.wit"),
        format!("world {WORLD} {{\n    include plugin;\n{includes}}}\n"),
    )?;
    // The generators refuse to write over their earlier output.
    _ = std::fs::remove_dir_all(folder.join(BINDINGS));
    Ok(Settings { hooks, account })
}

/// The project's own copy of a tool, or else the one on the `PATH`.
fn tool(folder: &Path, own: &str, name: &str) -> Command {
    let program = Some(folder.join(own).join(name)).filter(|path| path.exists());
    let mut command = Command::new(program.unwrap_or_else(|| PathBuf::from(name)));
    command.current_dir(folder);
    command
}

pub fn compile_python(folder: &Path) -> anyhow::Result<Vec<u8>> {
    prepare(folder, Language::Python)?;
    let cure = format!(
        "install it with: cd {} && python3 -m venv .venv && .venv/bin/pip install -r requirements.txt",
        quoted(folder)
    );
    for task in [&["bindings", BINDINGS][..], &["componentize", "app", "--output", OUTPUT]] {
        let mut command = tool(folder, ".venv/bin", "componentize-py");
        // This is how it finds the packages that the plugin imports.
        command.envs(Some(folder.join(".venv")).filter(|own| own.exists()).map(|own| ("VIRTUAL_ENV", own)));
        run(command.args(["--quiet", "--wit-path", WIT, "--world", WORLD]).args(task), &cure)?;
    }
    Ok(std::fs::read(folder.join(OUTPUT))?)
}

/// The bundler's settings. An import names the version that it was written for, which a later one includes.
fn bundling(folder: &Path) -> anyhow::Result<String> {
    let wit = std::fs::read_to_string(folder.join(WIT).join("plugin.wit"))?;
    let version =
        wit.lines().find_map(|line| line.strip_prefix("package portico:plugin@")?.strip_suffix(';'));
    Ok(include_str!("../../templates/plugin/js/bundling.js")
        .replace("$VERSION", version.context("the WIT names no version")?))
}

pub fn compile_js(folder: &Path) -> anyhow::Result<Vec<u8>> {
    let Settings { hooks, account } = prepare(folder, Language::Js)?;
    let names = hooks.into_iter().map(|hook| match hook {
        Hook::PersonAuthentication => "personAuthentication",
        Hook::Ropc => "ropc",
        Hook::UpdateToken => "updateToken",
        Hook::Event => "onEvent",
        Hook::BeforeUserChange => "beforeUserChange",
        Hook::Route => "route",
        Hook::Mail => "sendMail",
        Hook::Schedule => "onSchedule",
    });
    let exports = names.chain(account.then_some("account")).map(|name| {
        format!("import {{ {name} as own_{name} }} from \"../../app.js\";\nexport const {name} = telling(own_{name});\n")
    });
    let start = "import { telling } from \"./telling.js\";\nexport { descriptor } from \"../../app.js\";\n";
    std::fs::write(folder.join(ENTRY), exports.fold(start.to_owned(), |text, export| text + &export))?;
    std::fs::write(
        folder.join(ENTRY).with_file_name("telling.js"),
        include_str!("../../templates/plugin/js/telling.js"),
    )?;
    let cure = format!("install it with: cd {} && npm install", quoted(folder));
    std::fs::write(folder.join(BUNDLING), bundling(folder)?)?;
    let types = ["guest-types", WIT, "--quiet", "--out-dir", BINDINGS];
    // The server offers no `wasi:http`. Plugins reach the network through its own interface.
    let component = [
        "componentize",
        ENTRY,
        "--bundle",
        "--bundle-config",
        BUNDLING,
        "--wit",
        WIT,
        "--out",
        OUTPUT,
        "--disable",
        "http",
        "fetch-event",
    ];
    for task in [&types[..], &component] {
        run(tool(folder, "node_modules/.bin", "jco").args(task).args(["--world-name", WORLD]), &cure)?;
    }
    Ok(std::fs::read(folder.join(OUTPUT))?)
}

//! Writes a small working plugin. Scripts, and those in Python and JavaScript, are the examples of the same hook.

use std::path::Path;

use anyhow::{Context, bail, ensure};

use super::{Language, Project, name_of, sdk};
use crate::base::files::folder_of;
use crate::plugins::Hook;
use crate::plugins::is_bundled;

type Files = &'static [(&'static str, &'static str)];

/// `files!(FOLDER: PATH = SOURCE, …)`, with the folder under the repository's root.
macro_rules! files {
    ($folder:expr => $($path:literal = $source:literal),*) => { &[$(($path, include_str!(concat!("../../", $folder, "/", $source)))),*] };
}

macro_rules! rust {
    ($source:literal) => { files!("templates/plugin/rust" => "src/lib.rs" = $source) };
}

macro_rules! python {
    ($name:literal) => { files!(concat!("plugins/examples/python/", $name) => "app.py" = "app.py", "test_app.py" = "test_app.py", "plugin.toml" = "plugin.toml") };
}

macro_rules! js {
    ($name:literal) => { files!(concat!("plugins/examples/js/", $name) => "app.js" = "app.js", "rule.js" = "rule.js", "rule.test.js" = "rule.test.js", "plugin.toml" = "plugin.toml") };
}

macro_rules! script {
    ($name:literal) => {
        &[
            ("$NAME.js", include_str!(concat!("../../plugins/examples/scripts/", $name, "/", $name, ".js"))),
            (
                "$NAME.test.toml",
                include_str!(concat!("../../plugins/examples/scripts/", $name, "/", $name, ".test.toml")),
            ),
        ]
    };
}

fn common_files(language: Language) -> Files {
    match language {
        // Under its own name, Cargo would take the template's folder for a package.
        Language::Rust => {
            files!("templates/plugin/rust" => "Cargo.toml" = "manifest.toml", "README.md" = "README.md")
        }
        Language::Python => {
            files!("templates/plugin/python" => "requirements.txt" = "requirements.txt", "README.md" = "README.md")
        }
        Language::Js => {
            files!("templates/plugin/js" => "package.json" = "package.json", "jsconfig.json" = "jsconfig.json", "README.md" = "README.md")
        }
    }
}

fn hook_files(language: Language, hook: Hook) -> anyhow::Result<Files> {
    Ok(match (language, hook) {
        (Language::Rust, Hook::PersonAuthentication) => rust!("person_authentication.rs"),
        (Language::Rust, Hook::Ropc) => rust!("ropc.rs"),
        (Language::Rust, Hook::UpdateToken) => rust!("update_token.rs"),
        (Language::Rust, Hook::Event) => rust!("event.rs"),
        (Language::Rust, Hook::BeforeUserChange) => rust!("before_user_change.rs"),
        (Language::Rust, Hook::Route) => rust!("route.rs"),
        (Language::Rust, Hook::Mail) => rust!("mail.rs"),
        (Language::Rust, Hook::Schedule) => rust!("schedule.rs"),
        (Language::Python, Hook::PersonAuthentication) => python!("role-based"),
        (Language::Python, Hook::Ropc) => python!("client-gate"),
        (Language::Python, Hook::UpdateToken) => python!("staff-claim"),
        (Language::Js, Hook::PersonAuthentication) => js!("role-based"),
        (Language::Js, Hook::Ropc) => js!("client-gate"),
        (Language::Js, Hook::UpdateToken) => js!("staff-claim"),
        _ => bail!(
            "only Rust and scripts have an example of the hook {hook}; use one of those, or start with another hook and add this one to plugin.toml"
        ),
    })
}

/// The example's own name, and the lines of `portico.toml` that bind a plugin with its hook.
fn particulars(hook: Hook) -> (&'static str, &'static str) {
    match hook {
        Hook::PersonAuthentication => ("role-based", "[acr.$NAME]\nlevel = 10\nsteps = [\"$NAME\"]"),
        Hook::Ropc => {
            ("client-gate", "# In the table of a client that has the password grant:\nropc = [\"$NAME\"]")
        }
        Hook::UpdateToken => ("staff-claim", "# In the client's table:\nupdate_token = [\"$NAME\"]"),
        Hook::Event => (
            "default-role",
            "# Push it with --grant profiles.\n[plugins.$NAME]\nevents = [\"user.added\"]\nwrites = [\"roles.member\"]",
        ),
        Hook::BeforeUserChange => ("allowed-domains", "[users]\nbefore_change = [\"$NAME\"]"),
        Hook::Route => (
            "preferences",
            "# Push it with --grant profiles.\n[plugins.$NAME]\nroutes = true\nwrites = [\"attributes.theme\"]",
        ),
        Hook::Mail => (
            "http-mail",
            "# Push it with --grant http.\n[mail]\nplugin = \"$NAME\"\n\n[plugins.$NAME]\nhttp_origins = [\"https://mail.example.com\"]\nconfig = { url = \"https://mail.example.com/send\", key = { from_env = \"MAIL_KEY\" } }",
        ),
        Hook::Schedule => (
            "leavers",
            "# Push it with --grant http,users,sessions.\n[plugins.$NAME]\nevery_seconds = 300\nhttp_origins = [\"https://staff.example.com\"]\nconfig.url = \"https://staff.example.com/leavers\"",
        ),
    }
}

/// Fills a folder that is new or empty.
fn write(folder: &Path, hook: Hook, files: &[(&str, &str)]) -> anyhow::Result<()> {
    let (name, (example, binding)) = (name_of(folder)?, particulars(hook));
    ensure!(
        !is_bundled(&name),
        "a push under the name `{name}` would replace the bundled plugin; choose another"
    );
    let is_free = std::fs::read_dir(folder)
        .map_or(!folder.exists(), |entries| entries.flatten().all(|entry| entry.file_name() == ".git"));
    ensure!(is_free, "{} exists and is not empty; name a new folder", folder.display());
    for (path, text) in files {
        let text = text
            .replace(&format!("\"{example}\""), "\"$NAME\"")
            .replace("$BINDING", binding)
            .replace("$NAME", &name);
        let path = folder.join(path.replace("$NAME", &name));
        let written = std::fs::create_dir_all(folder_of(&path)).and_then(|()| std::fs::write(&path, text));
        written.with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

pub fn create(folder: &Path, language: Language, hook: Hook) -> anyhow::Result<Project> {
    let ignored = [(".gitignore", "/target\n/.venv\n/node_modules\n__pycache__\n")];
    write(folder, hook, &[common_files(language), hook_files(language, hook)?, &ignored].concat())?;
    sdk::unpack(&folder.join(sdk::FOLDER), language)?;
    Project::open(folder)
}

pub fn create_script(folder: &Path, hook: Hook) -> anyhow::Result<Project> {
    let own: Files = match hook {
        Hook::PersonAuthentication => script!("role-based"),
        Hook::Ropc => script!("client-gate"),
        Hook::UpdateToken => script!("staff-claim"),
        Hook::Event => script!("default-role"),
        Hook::BeforeUserChange => script!("allowed-domains"),
        Hook::Route => script!("preferences"),
        Hook::Mail => script!("http-mail"),
        Hook::Schedule => script!("leavers"),
    };
    let common: Files =
        files!("templates/plugin/script" => "tsconfig.json" = "tsconfig.json", "README.md" = "README.md");
    write(folder, hook, &[own, common].concat())?;
    sdk::write_types(folder)?;
    Project::open(folder)
}

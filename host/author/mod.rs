//! What a plugin's author needs from the binary: a project to start from, a build, and a server to try it on.

mod dev;
mod inspect;
mod interpreted;
mod rust;
mod scaffold;
mod sdk;

use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, bail, ensure};

pub use self::dev::Dev;
pub use self::inspect::{Inspection, Inspector};
pub use self::scaffold::create;
pub use self::sdk::upgrade;
use crate::base::text::is_simple_name;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Language {
    Rust,
    Python,
    Js,
}

/// A plugin's folder.
#[derive(Clone)]
pub struct Project {
    pub folder: PathBuf,
    /// The folder's name.
    pub name: String,
    pub language: Language,
}

fn name_of(folder: &Path) -> anyhow::Result<String> {
    let whole = folder.canonicalize().or_else(|_| std::path::absolute(folder))?;
    let name = whole.file_name().unwrap_or_default().to_string_lossy();
    ensure!(
        is_simple_name(&name),
        "a plugin is named after its folder; name that with up to 64 letters, digits, `-` and `_`, a letter first"
    );
    Ok(name.into())
}

impl Project {
    pub fn open(folder: &Path) -> anyhow::Result<Self> {
        let marks = [("Cargo.toml", Language::Rust), ("app.py", Language::Python), ("app.js", Language::Js)];
        let Some((_, language)) = marks.into_iter().find(|(file, _)| folder.join(file).is_file()) else {
            bail!(
                "{} holds no Cargo.toml, app.py or app.js; start a plugin with `portico plugin new`",
                folder.display()
            );
        };
        Ok(Self { name: name_of(folder)?, folder: std::path::absolute(folder)?, language })
    }

    /// Compiles it to a component. The tools' own messages go to standard error. `profile` is Cargo's.
    pub fn compile(&self, profile: &str) -> anyhow::Result<Vec<u8>> {
        match self.language {
            Language::Rust => rust::compile(&self.folder, profile),
            Language::Python => interpreted::compile_python(&self.folder),
            Language::Js => interpreted::compile_js(&self.folder),
        }
    }
}

/// Runs a build tool, and returns what it printed. `cure` says how to get the tool.
fn run(command: &mut Command, cure: &str) -> anyhow::Result<Vec<u8>> {
    let tool = Path::new(command.get_program()).file_name().unwrap_or_default().display().to_string();
    let output = match command.stdin(Stdio::null()).stderr(Stdio::inherit()).output() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => bail!("{tool} is not installed; {cure}"),
        other => other.with_context(|| format!("cannot run {tool}"))?,
    };
    ensure!(output.status.success(), "{tool} failed; its messages are above");
    Ok(output.stdout)
}

/// A path as a shell takes it, for a command to copy.
pub fn quoted(path: &Path) -> String {
    let text = path.display().to_string();
    match text.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter)) {
        true => text,
        false => format!("'{}'", text.replace('\'', "'\\''")),
    }
}

//! Builds a Rust plugin with whichever Wasm toolchain the machine has.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, bail};
use serde::Deserialize;
use serde_json::json;

use super::run;

const GET_RUST: &str = "install Rust from https://rustup.rs, then run: rustup target add wasm32-wasip2";
/// The first gives a component by itself. The second gives a module, which is wrapped here.
const TARGETS: [&str; 2] = ["wasm32-wasip2", "wasm32-unknown-unknown"];
const SOURCES: &str = "lib/rustlib/src/rust";

struct Toolchain {
    target: &'static str,
    /// Where no target is installed, Debian's compiler builds the standard library from its source.
    debian: Option<Debian>,
}

struct Debian {
    compiler: PathBuf,
    sources: PathBuf,
    linker: Option<PathBuf>,
}

/// A program's output, if it is there and succeeds.
fn ask(program: impl AsRef<std::ffi::OsStr>, arguments: &[&str], folder: &Path) -> Option<String> {
    let output = Command::new(program).args(arguments).current_dir(folder).output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().into())
}

impl Debian {
    fn find(sysroot: &Path, folder: &Path) -> Option<Self> {
        let files = ask("dpkg", &["--listfiles", "rustc-web"], folder)?;
        let compiler = PathBuf::from(files.lines().find(|file| file.ends_with("bin/rustc"))?);
        let sources = Path::new(&ask(&compiler, &["--print", "sysroot"], folder)?).join(SOURCES);
        let hosts = std::fs::read_dir(sysroot.join("lib/rustlib")).ok()?.flatten();
        let linker = hosts.map(|host| host.path().join("bin/rust-lld")).find(|linker| linker.exists());
        sources.join("library").exists().then_some(Self { compiler, sources, linker })
    }
}

impl Toolchain {
    /// Asks in the plugin's folder, which may choose its own toolchain.
    fn find(folder: &Path) -> anyhow::Result<Self> {
        let sysroot = run(Command::new("rustc").args(["--print", "sysroot"]).current_dir(folder), GET_RUST)?;
        let sysroot = PathBuf::from(String::from_utf8(sysroot)?.trim());
        if let Some(target) =
            TARGETS.into_iter().find(|target| sysroot.join("lib/rustlib").join(target).exists())
        {
            return Ok(Self { target, debian: None });
        }
        match Debian::find(&sysroot, folder) {
            Some(debian) => Ok(Self { target: TARGETS[1], debian: Some(debian) }),
            None => bail!(
                "Rust has no Wasm target here. Install one with: rustup target add wasm32-wasip2\n\
                 Where rustup cannot download it, Debian's compiler will do: \
                 sudo apt-get install --no-install-recommends rustc-web cargo-web rust-web-src"
            ),
        }
    }

    /// Panic messages name their source files. These flags keep the machine's paths out of them.
    fn remappings(&self) -> Vec<String> {
        let home = std::env::var_os("CARGO_HOME")
            .map(PathBuf::from)
            .or(std::env::home_dir().map(|home| home.join(".cargo")));
        let registries = home
            .and_then(|home| std::fs::read_dir(home.join("registry/src")).ok())
            .into_iter()
            .flatten()
            .flatten();
        let sources = self
            .debian
            .iter()
            .flat_map(|debian| [Some(debian.sources.clone()), debian.sources.canonicalize().ok()]);
        let paths = registries
            .map(|registry| (registry.path(), "crates"))
            .chain(sources.flatten().map(|path| (path, "rust")));
        paths.map(|(path, short)| format!("--remap-path-prefix={}={short}", path.display())).collect()
    }

    fn apply_to(&self, cargo: &mut Command) {
        let mut flags = self.remappings();
        // A heap to begin with, which spares each call the growing of its memory. Older linkers lack this.
        if self.target == TARGETS[1] && self.debian.as_ref().is_none_or(|debian| debian.linker.is_some()) {
            flags.push("-Clink-arg=--initial-heap=65536".into());
        }
        let flags = format!("target.{}.rustflags={}", self.target, json!(flags));
        cargo.args(["--target", self.target, "--config", &flags]);
        if let Some(Debian { compiler, linker, .. }) = &self.debian {
            cargo.env("RUSTC_BOOTSTRAP", "1").env("RUSTC", compiler).arg("-Zbuild-std=std,panic_abort");
            cargo.envs(linker.iter().map(|linker| ("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", linker)));
        }
    }
}

#[derive(Deserialize)]
struct Metadata {
    target_directory: PathBuf,
}

/// One of Cargo's messages about a crate that it has built.
#[derive(Deserialize)]
struct Artifact {
    manifest_path: PathBuf,
    filenames: Vec<PathBuf>,
}

pub fn compile(folder: &Path, profile: &str) -> anyhow::Result<Vec<u8>> {
    let toolchain = Toolchain::find(folder)?;
    let cargo = |arguments: &[&str]| {
        let mut command = Command::new("cargo");
        command.args(arguments).current_dir(folder);
        command
    };
    let metadata = run(&mut cargo(&["metadata", "--format-version=1", "--no-deps"]), GET_RUST)?;
    let Metadata { target_directory } = serde_json::from_slice(&metadata)?;
    let mut build =
        cargo(&["build", "--lib", "--profile", profile, "--message-format=json-render-diagnostics"]);
    // A folder of its own, so that a native build and this one never undo each other's work.
    toolchain.apply_to(build.arg("--target-dir").arg(target_directory.join("wasm")));
    let (messages, manifest) = (run(&mut build, GET_RUST)?, folder.join("Cargo.toml").canonicalize()?);
    let artifacts = messages
        .split(|byte| *byte == b'\n')
        .filter_map(|line| serde_json::from_slice::<Artifact>(line).ok());
    let output = artifacts
        .filter(|artifact| artifact.manifest_path.canonicalize().is_ok_and(|path| path == manifest))
        .flat_map(|artifact| artifact.filenames)
        .find(|file| file.extension().is_some_and(|extension| extension == "wasm"))
        .context("the build gave no .wasm file; put `crate-type = [\"cdylib\"]` under [lib] in Cargo.toml")?;
    let bytes = std::fs::read(output)?;
    if toolchain.target == TARGETS[0] {
        return Ok(bytes);
    }
    let wrap = || wit_component::ComponentEncoder::default().module(&bytes)?.validate(true).encode();
    wrap().context("the module cannot become a component; does a dependency need JavaScript or WASI?")
}

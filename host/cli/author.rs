//! The `portico plugin` commands for those who write one. None needs a server.

use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::{Arg, Args, Subcommand};
use serde_json::{Map, Value, json};

use super::Target;
use super::config::{read_json, with_secrets};
use super::output::{Column, fields, say};
use super::run::{prepare_demo, stop_signal};
use crate::author::{self, Dev, Entry, Inspection, Language, Project, Verdict, quoted};
use crate::base::files::folder_of;
use crate::base::text::one_line;
use crate::config::Key;
use crate::plugins::Hook;

#[derive(Subcommand)]
pub enum AuthorCommand {
    /// Write a small working plugin, with a test, into a new folder
    New {
        dir: PathBuf,
        /// When it runs: in a browser's login, at a password grant, for tokens, and so on
        #[arg(long, default_value = "person-authentication")]
        hook: Hook,
        /// Its language
        #[arg(long, default_value = "rust")]
        lang: Language,
        /// Write a script, which needs no toolchain
        #[arg(long, conflicts_with = "lang")]
        script: bool,
    },
    /// Build a plugin's folder into a component, check it as a server would, and print its path
    Build(Build),
    /// Show a component's or a script's hooks, capabilities, config schema, WIT version and digest
    Inspect {
        file: PathBuf,
        /// A JSON file with a config to load it with, instead of an empty one
        #[arg(long, value_name = "FILE")]
        plugin_config: Option<PathBuf>,
        /// Print what the binary embeds beside a bundled plugin
        #[arg(long, hide = true)]
        description: bool,
    },
    /// Run a throwaway server and the demo app with a plugin bound, and swap it at every save
    Dev(Develop),
    /// Play a plugin's scenarios, in the files *.test.toml, on a server in memory
    Test {
        /// The plugin's folder, or one file of scenarios
        #[arg(default_value = ".")]
        dir: PathBuf,
        /// Play only the scenarios whose names hold this
        #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
        filter: String,
    },
    /// Write portico.d.ts, the types for scripts, into a folder
    Types {
        #[arg(default_value = ".")]
        dir: PathBuf,
    },
    /// Replace a plugin's copy of the SDK and the WIT by this binary's
    UpgradeSdk {
        #[arg(default_value = ".")]
        dir: PathBuf,
    },
}

#[derive(Args)]
pub struct Build {
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// Where to write the component; by default target/NAME.wasm in the folder
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The Cargo profile, for Rust
    #[arg(long, value_name = "NAME", default_value = "release")]
    profile: String,
}

#[derive(Args)]
pub struct Develop {
    /// The plugin's folder, or its script
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// A loopback address and port
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
    listen: SocketAddr,
    /// A JSON file with the plugin's config, which is watched too
    #[arg(long, value_name = "FILE")]
    plugin_config: Option<PathBuf>,
    /// An origin that the plugin may send requests or the browser to; may be repeated
    #[arg(long = "allow-origin", value_name = "ORIGIN")]
    origins: Vec<String>,
    /// An acr to pass first, such as `password` for a second factor
    #[arg(long, value_name = "ACR")]
    builds_on: Option<String>,
}

const FACTS: &[Column] = &[
    ("Name", "/name"),
    ("Version", "/version"),
    ("Title", "/title"),
    ("Hooks", "/hooks"),
    ("Capabilities", "/capabilities"),
    ("WIT version", "/wit_version"),
    ("SHA-256", "/sha256"),
    ("Bytes", "/bytes"),
    ("Needs config", "/needs_config"),
];

/// Takes the options that name a server, which the whole group inherits, away from these commands.
pub fn without_server(group: clap::Command) -> clap::Command {
    let refuse = |_: &str| Err::<String, _>("this command needs no server; leave the option out");
    let options = [("url", "url"), ("client_id", "client-id"), ("client_secret", "client-secret")]
        .map(|(id, long)| Arg::new(id).long(long).hide(true).value_parser(refuse));
    group.mut_subcommands(|command| match AuthorCommand::has_subcommand(command.get_name()) {
        true => command.args(options.clone()),
        false => command,
    })
}

impl AuthorCommand {
    pub async fn run(self, target: &Target) -> anyhow::Result<()> {
        match self {
            Self::New { dir, hook, lang, script } => {
                let project = if script {
                    author::create_script(&dir, hook)?
                } else {
                    author::create(&dir, lang, hook)?
                };
                let next = match lang {
                    _ if script => "portico plugin test\n  portico plugin dev",
                    Language::Rust => "cargo test\n  portico plugin build",
                    Language::Python => {
                        "python3 -m venv .venv && .venv/bin/pip install -r requirements.txt\n  portico plugin build"
                    }
                    Language::Js => "npm install && npm test\n  portico plugin build",
                };
                let sentence = format!(
                    "Wrote the plugin {}. Its README.md goes on from here:\n\n  cd {}\n  {next}",
                    project.name,
                    quoted(&dir)
                );
                target.print(&json!({"name": project.name, "folder": project.folder}), |_| sentence)
            }
            Self::Build(build) => build.run(target).await,
            Self::Inspect { file, plugin_config, description } => {
                let config = read_config(plugin_config.as_deref(), "inspected")?;
                let inspection = author::inspect(author::read_upload(&file)?, config).await;
                let inspection =
                    inspection.with_context(|| format!("{} is no plugin for this server", file.display()))?;
                match description {
                    true => say(serde_json::to_string_pretty(&inspection.description)?),
                    false => target.print(&json!(inspection), describe),
                }
            }
            Self::Test { dir, filter } => report(&author::test(&dir, &filter).await?, target),
            Self::Types { dir } => {
                let path = author::write_types(&dir)?;
                target.print_done(&json!({"path": path}), format!("Wrote {}.", path.display()))
            }
            Self::Dev(develop) => develop.run().await,
            Self::UpgradeSdk { dir } => {
                let (old, version) = (author::upgrade(&Project::open(&dir)?)?, env!("CARGO_PKG_VERSION"));
                let sentence = format!(
                    "The copy is now that of Portico {version}. The old one is in {}.",
                    old.display()
                );
                target.print_done(&json!({"version": version, "old": old}), sentence)
            }
        }
    }
}

fn read_config(file: Option<&Path>, plugin: &str) -> anyhow::Result<Map<String, Value>> {
    let Some(file) = file else { return Ok(Map::new()) };
    match with_secrets(&Key::of(&["plugins", plugin, "config"]), read_json(file)?, file)? {
        Value::Object(config) => Ok(config),
        _ => anyhow::bail!("the config must be a JSON object"),
    }
}

fn report(verdicts: &[Verdict], target: &Target) -> anyhow::Result<()> {
    let failed = verdicts.iter().filter(|verdict| !verdict.failures.is_empty()).count();
    let mut lines = Vec::new();
    for Verdict { file, name, failures, log } in verdicts {
        if failures.is_empty() {
            lines.push(format!("ok      {name}"));
        } else {
            lines.push(format!("FAILED  {name} ({})", file.display()));
            lines.extend(failures.iter().map(|failure| format!("        {failure}")));
            lines.extend(log.iter().map(|line| format!("        log: {line}")));
        }
    }
    lines.push(format!("{} passed, {failed} failed.", verdicts.len() - failed));
    target.print(&json!(verdicts), |_| {
        lines.iter().map(|line| one_line(line)).collect::<Vec<_>>().join("\n")
    })?;
    anyhow::ensure!(failed == 0, "not every scenario went as expected");
    Ok(())
}

fn describe(inspection: &Value) -> String {
    // Tables shorten a `digest`, and here all of it is wanted.
    let mut shown = inspection.clone();
    json_patch::merge(&mut shown, &json!({"sha256": inspection.get("digest")}));
    let schema = inspection.get("config_schema").filter(|schema| !schema.is_null());
    let schema = schema.map_or("none".into(), |schema| format!("{schema:#}"));
    let lines: Vec<_> = schema.lines().map(one_line).collect();
    format!("{}\n\nConfig schema: {}", fields(&shown, FACTS), lines.join("\n"))
}

/// A server that watches the file must never see half of it.
fn write_whole(path: &Path, content: &[u8]) -> std::io::Result<()> {
    std::fs::create_dir_all(folder_of(path))?;
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
    let mut partial = builder.tempfile_in(folder_of(path))?;
    partial.write_all(content)?;
    Ok(partial.persist(path).map(drop)?)
}

impl Build {
    async fn run(self, target: &Target) -> anyhow::Result<()> {
        let project = Project::open(&self.dir)?;
        let usual = match &project.entry {
            Entry::File(path) if self.output.is_some() => {
                anyhow::bail!("{} needs no build; push it as it is", path.display())
            }
            Entry::File(path) => path.clone(),
            Entry::Built(_) => project.folder.join(format!("target/{}.wasm", project.name)),
        };
        let path = self.output.unwrap_or(usual);
        target.check_output(&path)?;
        let upload = project.compile(&self.profile)?;
        let (component, inspection) = (upload.bytes.clone(), author::inspect(upload, Map::new()).await);
        let inspection = inspection.context("it was built, but a server would refuse it")?;
        // An untouched file spares whoever watches it a reload.
        if !std::fs::read(&path).is_ok_and(|held| held == component) {
            write_whole(&path, &component).with_context(|| format!("cannot write {}", path.display()))?;
        }
        if let Some(problem) = &inspection.needs_config {
            eprintln!("note: it needs a config: {}", one_line(problem));
        }
        eprintln!(
            "To make it live: portico plugin push {} {}{}",
            project.name,
            quoted(&path),
            grant_option(&inspection)
        );
        if crate::plugins::is_bundled(&project.name) {
            eprintln!("note: under that name, it replaces the bundled plugin");
        }
        let mut answer = json!(inspection);
        json_patch::merge(&mut answer, &json!({"path": path}));
        target.print(&answer, |_| path.display().to_string())
    }
}

fn grant_option(inspection: &Inspection) -> String {
    let names: Vec<_> = inspection.capabilities.iter().map(|capability| capability.name()).collect();
    if names.is_empty() { String::new() } else { format!(" --grant {}", names.join(",")) }
}

impl Develop {
    async fn run(self) -> anyhow::Result<()> {
        let project = Project::open(&self.dir)?;
        let (name, file) = (project.name.clone(), self.plugin_config.clone());
        let read_config = Box::new(move || read_config(file.as_deref(), &name));
        let dev = Dev {
            project,
            config_file: self.plugin_config,
            read_config,
            origins: self.origins,
            builds_on: self.builds_on,
        };
        // A signal must not end the process before its folder is removed.
        let mut stop = Box::pin(stop_signal()?);
        let (demo, _folder) = prepare_demo(self.listen, Some(&dev.project.name)).await?;
        let handle = demo.server.handle().clone();
        let base = handle.deployments().current().state.document.clone();
        let swap = async || {
            let Inspection { version, digest, .. } = dev.swap(handle.deployments(), &base).await?;
            say(format!("{} {version} ({}) is live.", dev.project.name, digest.get(..12).unwrap_or_default()))
        };
        let mut seen = dev.stamps();
        tokio::select! {
            swapped = swap() => swapped?,
            () = &mut stop => return Ok(()),
        }
        say(format!("{}\nSave a file to swap the plugin. Its log follows.", demo.welcome))?;
        let watch = async {
            loop {
                seen = dev.next_change(&seen).await;
                if let Err(error) = swap().await {
                    format!("the running version stays: {error:#}")
                        .lines()
                        .for_each(|line| eprintln!("error: {}", one_line(line)));
                }
            }
        };
        tokio::select! {
            served = demo.serve(stop) => served,
            never = watch => never,
        }
    }
}

//! `portico plugin`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use clap::{Args, Subcommand};
use http::Method;
use reqwest::multipart::{Form, Part};
use serde_json::Value;

use super::Target;
use super::api::{Api, fetch, flag};
use super::author::AuthorCommand;
use super::config::{read_json, with_secrets};
use super::output::{Column, fields, items, say, table, text};
use crate::base::files::read_limited;
use crate::base::text::date_time;
use crate::config::Key;
use crate::plugins::MAX_COMPONENT_MIB;

#[derive(Subcommand)]
pub enum PluginCommand {
    #[command(flatten)]
    Author(AuthorCommand),
    #[command(flatten)]
    Live(LiveCommand),
}

impl PluginCommand {
    pub async fn run(self, target: &Target) -> anyhow::Result<()> {
        match self {
            Self::Author(command) => command.run(target).await,
            Self::Live(command) => command.run(target).await,
        }
    }
}

#[derive(Subcommand)]
pub enum LiveCommand {
    /// List the plugins
    List,
    /// Show a plugin, with the versions that it can roll back to
    Show { name: String },
    /// Check a script or a component and make it live. Logins in progress finish on the version they began with
    Push(Push),
    /// Return to the version before the active one
    Rollback {
        name: String,
        /// The start of the digest to return to instead
        #[arg(long, value_name = "DIGEST")]
        to: Option<String>,
        /// Treat the version that is left as unsafe, as `push --now` does
        #[arg(long)]
        now: bool,
    },
    /// Make everything that needs a plugin fail, logins in progress too
    Disable { name: String },
    /// Undo `disable`
    Enable { name: String },
    /// Remove a plugin that nothing uses. Under a bundled name, bring the bundled one back
    Remove { name: String },
    /// Show the events that wait for a listener, and why they failed
    Backlog {
        name: String,
        /// Try them all again now
        #[arg(long)]
        retry: bool,
        /// Drop them all
        #[arg(long, conflicts_with = "retry")]
        discard: bool,
    },
    /// Print a plugin's latest log lines
    Logs {
        name: String,
        /// Go on printing new lines
        #[arg(long, short)]
        follow: bool,
    },
}

#[derive(Args)]
pub struct Push {
    name: String,
    /// A script, ending in .js or .ts, or a component, ending in .wasm
    file: PathBuf,
    /// A capability to grant with this version; may be repeated, or separated by commas
    #[arg(long = "grant", value_name = "CAPABILITY")]
    grants: Vec<String>,
    /// A JSON file that replaces the plugin's config in the same step
    #[arg(long, value_name = "FILE")]
    plugin_config: Option<PathBuf>,
    /// End the logins in progress on the old version, stop single sign-on by what it decided, and
    /// drop it from the history. Tokens that were issued stay valid
    #[arg(long)]
    now: bool,
}

const LIST: &[Column] = &[
    ("Name", "/name"),
    ("State", "/state"),
    ("Version", "/version"),
    ("Digest", "/digest"),
    ("Source", "/source"),
    ("Calls", "/statistics/calls"),
    ("Errors", "/statistics/errors"),
    ("Hooks", "/hooks"),
];
const MORE: &[Column] = &[
    ("Problem", "/problem"),
    ("Grants", "/grants"),
    ("Used by", "/used_by"),
    ("Median µs", "/statistics/median_microseconds"),
    ("p99 µs", "/statistics/p99_microseconds"),
];
const HISTORY: &[Column] = &[
    ("Earlier digest", "/digest"),
    ("Version", "/version"),
    ("Source", "/source"),
    ("Added (UTC)", "/added_at"),
    ("Abandoned", "/abandoned"),
];

fn describe(plugin: &Value) -> String {
    match plugin.get("history").map(items).unwrap_or_default() {
        [] => fields(plugin, &[LIST, MORE].concat()),
        history => format!("{}\n\n{}", fields(plugin, &[LIST, MORE].concat()), table(history, HISTORY)),
    }
}

const WAITING: &[Column] = &[
    ("Time (UTC)", "/at"),
    ("Kind", "/kind"),
    ("Tries", "/tries"),
    ("Next try (UTC)", "/next_try_at"),
    ("Error", "/error"),
];

fn backlog(backlog: &Value) -> String {
    let count =
        format!("Events waiting: {}, of {} at most.", text(backlog, "/waiting"), text(backlog, "/limit"));
    match backlog.get("oldest").map(items).unwrap_or_default() {
        [] => count,
        oldest => format!("{count} The oldest:\n\n{}", table(oldest, WAITING)),
    }
}

fn status(plugin: &Value) -> String {
    let [name, version, digest, state] =
        ["/name", "/version", "/digest", "/state"].map(|pointer| text(plugin, pointer));
    format!("{name} {version} ({digest}) is {state}.")
}

impl LiveCommand {
    async fn run(self, target: &Target) -> anyhow::Result<()> {
        let api = target.api().await?;
        match self {
            Self::List => target.print_table(&api.get(&["plugins"], &[]).await?, LIST),
            Self::Show { name } => target.print(&api.get(&["plugins", &name], &[]).await?, describe),
            Self::Push(push) => target.print(&push.send(&api).await?, status),
            Self::Rollback { name, to, now } => {
                let query = [("to", to.as_deref().unwrap_or_default()), ("now", flag(now))];
                target.print(&api.post(&["plugins", &name, "rollback"], &query).await?, status)
            }
            Self::Disable { name } => {
                target.print(&api.post(&["plugins", &name, "disable"], &[]).await?, |plugin| {
                    match text(plugin, "/used_by") {
                        uses if uses.is_empty() => status(plugin),
                        uses => format!("{} These now fail: {uses}.", status(plugin)),
                    }
                })
            }
            Self::Enable { name } => {
                target.print(&api.post(&["plugins", &name, "enable"], &[]).await?, status)
            }
            Self::Remove { name } => {
                target.print_done(&api.delete(&["plugins", &name]).await?, format!("Removed {name}."))
            }
            Self::Backlog { name, retry: true, .. } => {
                let backlog = api.post(&["plugins", &name, "backlog", "retry"], &[]).await?;
                target.print(&backlog, |it| {
                    format!("Events that are tried again now: {}.", text(it, "/waiting"))
                })
            }
            Self::Backlog { name, discard: true, .. } => {
                let backlog = api.delete(&["plugins", &name, "backlog"]).await?;
                target.print(&backlog, |it| format!("Events dropped: {}.", text(it, "/waiting")))
            }
            Self::Backlog { name, .. } => {
                target.print(&api.get(&["plugins", &name, "backlog"], &[]).await?, backlog)
            }
            Self::Logs { name, follow } => logs(target, &api, &name, follow).await,
        }
    }
}

impl Push {
    async fn send(self, api: &Api) -> anyhow::Result<Value> {
        let component = read_limited(&self.file, MAX_COMPONENT_MIB)
            .with_context(|| format!("cannot read {}", self.file.display()))?;
        let query = [("now", flag(self.now)), ("grant", &self.grants.join(","))];
        let file = self.file.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let mut form = Form::new().part("component", Part::bytes(component).file_name(file));
        if let Some(path) = &self.plugin_config {
            let config = with_secrets(&Key::of(&["plugins", &self.name, "config"]), read_json(path)?, path)?;
            form = form.text("config", config.to_string());
        }
        fetch(api.request(Method::PUT, &["plugins", &self.name], &query).multipart(form)).await.map_err(
            |error| {
                let message = format!("{} was not pushed", self.file.display());
                error.context(message)
            },
        )
    }
}

/// With `--json --follow`, each line is one JSON object.
async fn logs(target: &Target, api: &Api, name: &str, follow: bool) -> anyhow::Result<()> {
    let mut after = String::new();
    loop {
        let lines = api.get(&["plugins", name, "log"], &[("after", &after)]).await?;
        if target.json && !follow {
            return say(format!("{lines:#}"));
        }
        for line in items(&lines) {
            let time = date_time(line.get("at").and_then(Value::as_u64).unwrap_or_default());
            let [digest, level, message] = ["/digest", "/level", "/text"].map(|pointer| text(line, pointer));
            say(if target.json { line.to_string() } else { format!("{time} {digest} {level:5} {message}") })?;
            after = text(line, "/number");
        }
        if !follow {
            return Ok(());
        }
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}

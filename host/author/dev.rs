//! Keeps the plugin that is being written live in a demo server.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::anyhow;
use bytes::Bytes;
use serde_json::{Value, json};

use super::{Inspection, Project};
use crate::admin;
use crate::base::files::stamp;
use crate::config::Document;
use crate::demo::{CLIENT, PLUGIN_ACR};
use crate::deployment::{Deployments, Source};
use crate::monitoring::audit::Author;
use crate::plugins::Hook;

const POLL: Duration = Duration::from_millis(200);
const MAX_WATCHED_FILES: usize = 10_000;
/// What builds write, beside hidden files.
const UNWATCHED: [&str; 4] = ["target", "node_modules", "__pycache__", "Cargo.lock"];

type Stamps = BTreeMap<PathBuf, Option<(SystemTime, u64)>>;

pub struct Dev {
    pub project: Project,
    /// The file that `read_config` reads.
    pub config_file: Option<PathBuf>,
    pub read_config: Box<dyn Fn() -> anyhow::Result<Value> + Send + Sync>,
    /// For both `http_origins` and `redirect_origins`.
    pub origins: Vec<String>,
    pub builds_on: Option<String>,
}

fn collect_stamps(folder: &Path, stamps: &mut Stamps) {
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') || UNWATCHED.contains(&name.as_str()) || stamps.len() >= MAX_WATCHED_FILES {
            continue;
        }
        match entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            true => collect_stamps(&entry.path(), stamps),
            false => _ = stamps.insert(entry.path(), stamp(&entry.path())),
        }
    }
}

impl Dev {
    pub fn stamps(&self) -> Stamps {
        let mut stamps = self.config_file.iter().map(|file| (file.clone(), stamp(file))).collect();
        collect_stamps(&self.project.folder, &mut stamps);
        stamps
    }

    /// Builds the plugin, grants it all that it asks for, and binds each of its hooks on top of `base`.
    pub async fn swap(&self, deployments: &Deployments, base: &Document) -> anyhow::Result<Inspection> {
        let (project, name, config) = (self.project.clone(), &self.project.name, (self.read_config)()?);
        let component = Bytes::from(tokio::task::spawn_blocking(move || project.compile("release")).await??);
        let inspection =
            Inspection::of(component.clone(), &deployments.runtime, &deployments.services).await?;

        let mut document = base.to_value();
        let settings = json!({"grants": inspection.capabilities, "http_origins": self.origins, "redirect_origins": self.origins});
        json_patch::merge(
            &mut document,
            &json!({"plugins": {name: settings}, "acr": {PLUGIN_ACR: {"level": 10, "steps": ["password"]}}}),
        );
        for hook in &inspection.hooks {
            let bound_last = |key: &str| {
                let bound = document.pointer(&format!("/clients/{CLIENT}/{key}")).and_then(Value::as_array);
                let others =
                    bound.into_iter().flatten().filter_map(Value::as_str).filter(|other| other != name);
                json!({"clients": {CLIENT: {key: others.chain([name.as_str()]).collect::<Vec<_>>()}}})
            };
            let binding = match hook {
                Hook::PersonAuthentication => {
                    json!({"acr": {PLUGIN_ACR: {"steps": [name], "builds_on": self.builds_on}}})
                }
                Hook::Ropc => bound_last("ropc"),
                Hook::UpdateToken => bound_last("update_token"),
            };
            json_patch::merge(&mut document, &binding);
        }
        let mut draft = deployments.draft().await;
        draft.state.document = Document::from_value(document).map_err(admin::Error::from)?;
        let Value::Object(config) = config else { return Err(anyhow!("the config must be a JSON object")) };
        draft.state.document.plugins.entry(name.clone()).or_default().config = config;
        draft.install(name, component, Source::Pushed);
        draft.must_load = Some(name.clone());
        draft.commit(&Author::internal("local"), "plugin.pushed", "").await.map_err(admin::Error::from)?;
        Ok(inspection)
    }

    /// Returns when the files differ from `seen` and have stopped changing, with how they are then.
    pub async fn next_change(&self, seen: &Stamps) -> Stamps {
        let mut latest = seen.clone();
        loop {
            tokio::time::sleep(POLL).await;
            let now = self.stamps();
            if now == latest && now != *seen {
                return now;
            }
            latest = now;
        }
    }
}

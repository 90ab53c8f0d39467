//! Keeps the plugin that is being written live in a demo server.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use serde_json::{Map, Value};

use super::binding::Binding;
use super::{Entry, Inspection, Project};
use crate::base::files::stamp;
use crate::config::Document;
use crate::demo::{CLIENT, PLUGIN_ACR};
use crate::deployment::Deployments;

const POLL: Duration = Duration::from_millis(200);
const MAX_WATCHED_FILES: usize = 10_000;
/// What builds write, beside hidden files.
const UNWATCHED: [&str; 4] = ["target", "node_modules", "__pycache__", "Cargo.lock"];

type Stamps = BTreeMap<PathBuf, Option<(SystemTime, u64)>>;

pub struct Dev {
    pub project: Project,
    /// The file that `read_config` reads.
    pub config_file: Option<PathBuf>,
    pub read_config: Box<dyn Fn() -> anyhow::Result<Map<String, Value>> + Send + Sync>,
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
        let mut stamps: Stamps = self.config_file.iter().map(|file| (file.clone(), stamp(file))).collect();
        match &self.project.entry {
            Entry::File(path) => _ = stamps.insert(path.clone(), stamp(path)),
            Entry::Built(_) => collect_stamps(&self.project.folder, &mut stamps),
        }
        stamps
    }

    /// Builds the plugin, and makes it live on top of `base`.
    pub async fn swap(&self, deployments: &Deployments, base: &Document) -> anyhow::Result<Inspection> {
        let (project, config) = (self.project.clone(), (self.read_config)()?);
        let upload = tokio::task::spawn_blocking(move || project.compile("release")).await??;
        let (name, origins, builds_on) = (&self.project.name, &self.origins, self.builds_on.as_deref());
        let binding =
            Binding { name, config, origins, acr: PLUGIN_ACR, builds_on, is_gate: false, clients: &[CLIENT] };
        let (mut document, writes) = (base.to_value(), ["attributes", "roles", "groups", "tenants"]);
        json_patch::merge(&mut document, &serde_json::json!({"plugins": {name: {"writes": writes}}}));
        binding.apply(upload, deployments, document).await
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

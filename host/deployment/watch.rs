//! Notices when a plugin's file changes.

use std::collections::HashMap;
use std::path::Path;
use std::time::SystemTime;

use super::{Deployments, Refusal};
use crate::base::files::stamp;
use crate::monitoring::audit::Author;

type Stamp = Option<(SystemTime, u64)>;

/// Reloads plugins whose files change. It polls, which also works through symbolic links and on
/// network file systems, and it waits until a file has stopped changing.
#[derive(Default)]
pub struct FileWatch {
    /// For each plugin, its file's latest stamp and whether that was tried.
    seen: HashMap<String, (Stamp, bool)>,
}

impl FileWatch {
    pub async fn poll(&mut self, deployments: &Deployments) {
        let current = deployments.current();
        self.seen.retain(|name, _| current.state.installed.contains_key(name));
        for (name, installation) in &current.state.installed {
            let Some((path, digest)) = &installation.file else { continue };
            let (stamp, seen) = (stamp(path), self.seen.entry(name.clone()).or_default());
            if seen.0 != stamp {
                *seen = (stamp, false);
            } else if !std::mem::replace(&mut seen.1, true)
                && let Err(refusal) = reload(deployments, name, path).await
            {
                let cause = match refusal {
                    Refusal::Problems(problems) => problems.to_string().replace('\n', "; "),
                    Refusal::Fault(fault) => fault.to_string(),
                };
                let (text, services) = (
                    format!("its file was not loaded, and the running version stays: {cause}"),
                    &deployments.services,
                );
                tracing::warn!(plugin = name, "{text}");
                deployments.runtime.activity(name, &services.metrics).note(
                    "warn",
                    &text,
                    *digest,
                    services.clock.now(),
                );
            }
        }
    }
}

async fn reload(deployments: &Deployments, name: &str, path: &Path) -> Result<(), Refusal> {
    let mut draft = deployments.draft().await;
    if draft.state.document.plugins.get(name).is_some_and(|settings| settings.path.as_deref() == Some(path)) {
        draft.take_file(name, path.into()).await?;
    }
    if draft.state != draft.base.state {
        draft.must_load = Some(name.into());
        draft.commit(&Author::internal("file"), "plugin.reloaded", "").await?;
    }
    Ok(())
}

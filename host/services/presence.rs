//! How the command line finds a running server and proves itself to it: a file in the data folder
//! that only its owner can read. Every start writes a new one.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Context;
use serde::{Deserialize, Serialize};

use crate::base::files::write_private;
use crate::base::secret::{Digest, Secret};

const FILE: &str = "admin.json";
/// A server that is told to stop takes 30 seconds at most.
const DEPARTURE: Duration = Duration::from_secs(40);

#[derive(Serialize, Deserialize)]
pub struct LocalCredential {
    /// The admin API on a loopback port of its own, which needs no proxy and no certificate.
    pub url: String,
    pub token: Secret,
    /// Of the `[server]` table that it started with.
    pub settings: Digest,
}

/// Holds a lock on the file for as long as the server runs. One that a crash left behind is not
/// locked, so its token is never sent to whoever has that port now.
pub struct Presence {
    path: PathBuf,
    content: Vec<u8>,
    _lock: File,
}

impl LocalCredential {
    pub fn publish(&self, data_dir: &Path) -> anyhow::Result<Presence> {
        let (path, content) = (data_dir.join(FILE), serde_json::to_vec(self)?);
        let publish = || {
            write_private(&path, &content)?;
            let file = File::open(&path)?;
            file.lock_shared().map(|()| file)
        };
        Ok(Presence {
            _lock: publish().with_context(|| format!("cannot write {}", path.display()))?,
            path,
            content,
        })
    }

    /// The credential of the server that is running on this data folder, if one is.
    pub fn find(data_dir: &Path) -> anyhow::Result<Option<Self>> {
        let path = data_dir.join(FILE);
        let file = match File::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            other => other
                .with_context(|| format!("cannot read {}; run this as the server's user", path.display()))?,
        };
        // Another command's probe holds the lock too, but exclusively, which the second try tells.
        let is_served =
            matches!(file.try_lock(), Err(TryLockError::WouldBlock)) && file.try_lock_shared().is_ok();
        Ok(is_served.then(|| serde_json::from_reader(&file)).transpose()?)
    }

    async fn answers(&self) -> reqwest::Result<bool> {
        let http = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .timeout(Duration::from_secs(1))
            .build()?;
        let health = format!("{}/healthz", self.url.strip_suffix("/admin").unwrap_or(&self.url));
        Ok(http.get(health).send().await.is_ok())
    }
}

/// Waits while another server holds the data folder and no longer answers. One that was killed or told to
/// stop keeps its locks and its port until the system has finished its writes.
pub async fn await_departure(data_dir: &Path) -> anyhow::Result<()> {
    let (deadline, mut has_told) = (Instant::now() + DEPARTURE, false);
    while let Some(other) = LocalCredential::find(data_dir)? {
        if Instant::now() >= deadline || other.answers().await? {
            break;
        }
        if !std::mem::replace(&mut has_told, true) {
            tracing::info!("waiting for the server that last used {} to end", data_dir.display());
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    Ok(())
}

impl Drop for Presence {
    fn drop(&mut self) {
        // On a shared database, the next server may have started while this one finished its requests.
        if std::fs::read(&self.path).is_ok_and(|found| found == self.content) {
            _ = std::fs::remove_file(&self.path);
        }
    }
}

//! How the command line finds a running server and proves itself to it: a file in the data folder
//! that only its owner can read. Every start writes a new one.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::Path;

use anyhow::Context;
use serde::{Deserialize, Serialize};

use crate::config::Issuer;
use crate::files::write_private;
use crate::secret::Secret;

const FILE: &str = "admin.json";

#[derive(Serialize, Deserialize)]
pub struct LocalCredential {
    /// The admin API on the server's own socket, past any proxy.
    pub url: String,
    pub token: Secret,
}

impl LocalCredential {
    pub fn new(mut address: SocketAddr, issuer: &Issuer, token: Secret) -> Self {
        if address.ip().is_unspecified() {
            address.set_ip(if address.is_ipv4() {
                Ipv4Addr::LOCALHOST.into()
            } else {
                Ipv6Addr::LOCALHOST.into()
            });
        }
        Self { url: format!("http://{address}{}/admin", issuer.path()), token }
    }

    pub fn write(&self, data_dir: &Path) -> anyhow::Result<()> {
        let path = data_dir.join(FILE);
        write_private(&path, &serde_json::to_vec(self)?)
            .with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn read(data_dir: &Path) -> anyhow::Result<Self> {
        let path = data_dir.join(FILE);
        let content = std::fs::read(&path).with_context(|| {
            format!(
                "cannot read {}; wait until the server is ready, and run this as its user",
                path.display()
            )
        })?;
        Ok(serde_json::from_slice(&content)?)
    }

    pub fn remove(data_dir: &Path) {
        // A file that stays behind holds a token that no server accepts.
        _ = std::fs::remove_file(data_dir.join(FILE));
    }
}

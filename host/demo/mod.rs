//! `portico demo`: a throwaway server, and beside it an app and its API. Both are ordinary clients,
//! which reach the server over HTTP.

mod api;
mod app;
mod client;
mod people;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use anyhow::anyhow;

use self::client::Client;
use crate::admin::{UserImport, import_users};
use crate::clock::Clock;
use crate::config::ConfigFile;
use crate::http::Pages;
use crate::secret::{Secret, random_token};
use crate::server::Server;

pub struct Demo {
    pub server: Server,
    /// What to tell the person who started it.
    pub welcome: String,
}

impl Demo {
    pub async fn prepare(address: SocketAddr, folder: &Path) -> anyhow::Result<Self> {
        let origin = url::Url::parse(&format!("http://{address}"))?.origin().ascii_serialization();
        let (path, secret) = (folder.join("portico.toml"), Secret::new(random_token()));
        std::fs::write(
            &path,
            include_str!("portico.toml").replace("$ORIGIN", &origin).replace("$SECRET", secret.expose()),
        )?;
        let server = Server::open(&ConfigFile::read(&path)?, Clock::system()).await?;
        let import = UserImport { rows: people::rows(), update: false };
        import_users(server.services(), import)
            .await?
            .map_err(|errors| anyhow!("the demo's users are invalid: {errors:?}"))?;

        let pages = Pages::load(&server.services().issuer, None)?.extended(app::TEMPLATES)?;
        let client = Arc::new(Client::new(&origin, secret)?);
        let routes = app::routes(client.clone(), pages).merge(api::routes(client));
        Ok(Self { server: server.with_routes(routes), welcome: people::welcome(&origin) })
    }
}

//! `portico demo`: a throwaway server, and beside it an app and its API. Both are ordinary clients,
//! which reach the server over HTTP.

mod api;
mod app;
mod client;
mod people;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use self::client::Client;
use crate::admin::users::{self, UserImport};
use crate::audit::Author;
use crate::clock::Clock;
use crate::config::ConfigFile;
use crate::http::Pages;
use crate::secret::{Secret, random_token};
use crate::server::Server;
use crate::users::import::Progress;

/// The app's client id.
pub const CLIENT: &str = "demo";
/// What the app asks for on the page of a plugin that is being written.
pub const PLUGIN_ACR: &str = "dev";

pub struct Demo {
    pub server: Server,
    /// What to tell the person who started it.
    pub welcome: String,
}

impl Demo {
    pub async fn prepare(address: SocketAddr, folder: &Path, plugin: Option<&str>) -> anyhow::Result<Self> {
        let origin = url::Url::parse(&format!("http://{address}"))?.origin().ascii_serialization();
        let (path, secret) = (folder.join("portico.toml"), Secret::new(random_token()));
        std::fs::write(
            &path,
            include_str!("portico.toml").replace("$ORIGIN", &origin).replace("$SECRET", secret.expose()),
        )?;
        let file = ConfigFile::read(&path)?;
        let server = Server::open(&file, Clock::system()).await?;
        let (services, import) =
            (server.handle().services(), UserImport { rows: people::rows(), update: false, dry_run: false });
        users::import(
            services,
            &file.client_ids(),
            &Author::internal("server"),
            import,
            &Progress::default(),
        )
        .await?;

        let pages = Pages::load(&services.issuer, None)?.extended(app::TEMPLATES)?;
        let client = Arc::new(Client::new(&origin, secret)?);
        let routes = app::routes(client.clone(), pages, plugin).merge(api::routes(client));
        Ok(Self { server: server.with_routes(routes), welcome: people::welcome(&origin, &path) })
    }
}

//! `portico demo`: a throwaway server, and beside it an app and its API. Both are ordinary clients,
//! which reach the server over HTTP.
//!
//! Browsers make no passkey for an IP address, so the page for passkeys is on a twin of it all, whose
//! issuer is `localhost`.

mod api;
mod app;
mod client;
mod people;

use std::path::Path;
use std::sync::Arc;

use futures_util::FutureExt;
use tokio::net::TcpListener;

use self::app::Site;
use self::client::Client;
use crate::admin::users::{self, UserImport};
use crate::base::clock::Clock;
use crate::base::secret::{Secret, random_token};
use crate::config::ConfigFile;
use crate::http::Pages;
use crate::monitoring::audit::Author;
use crate::server::Server;
use crate::users::import::Progress;

/// The app's client id.
pub const CLIENT: &str = "demo";
/// What the app asks for on the page of a plugin that is being written.
pub const PLUGIN_ACR: &str = "dev";

pub struct Demo {
    pub server: Server,
    listener: TcpListener,
    twin: Option<(Server, TcpListener)>,
    /// What to tell the person who started it.
    pub welcome: String,
}

impl Demo {
    /// With a plugin that is being written, the app has a page for that and none for passkeys.
    pub async fn prepare(listener: TcpListener, folder: &Path, plugin: Option<&str>) -> anyhow::Result<Self> {
        let origin_of = |host: String| {
            url::Url::parse(&format!("http://{host}")).map(|url| url.origin().ascii_serialization())
        };
        let (origin, path) = (origin_of(listener.local_addr()?.to_string())?, folder.join("portico.toml"));
        let mut site = Site { origin: origin.clone(), passkeys_origin: None, plugin: plugin.map(Into::into) };
        let mut twin = None;
        if plugin.is_none() {
            let listener = TcpListener::bind("127.0.0.1:0").await?;
            let origin = origin_of(format!("localhost:{}", listener.local_addr()?.port()))?;
            site.passkeys_origin = Some(origin.clone());
            twin = Some((open(&folder.join("twin.toml"), &origin, "twin", site.clone()).await?, listener));
        }
        let server = open(&path, &origin, "data", site).await?;
        Ok(Self { server, listener, twin, welcome: people::welcome(&origin, &path) })
    }

    pub async fn serve(self, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let stop = stop.shared();
        let twin = async {
            match self.twin {
                Some((server, listener)) => server.serve(listener, stop.clone()).await,
                None => Ok(()),
            }
        };
        tokio::try_join!(self.server.serve(self.listener, stop.clone()), twin).map(drop)
    }
}

async fn open(path: &Path, origin: &str, data_dir: &str, site: Site) -> anyhow::Result<Server> {
    let secret = Secret::new(random_token());
    let text = include_str!("portico.toml").replace("$ORIGIN", origin).replace("$DATA", data_dir);
    std::fs::write(path, text.replace("$SECRET", secret.expose()))?;
    let file = ConfigFile::read(path)?;
    let server = Server::open(&file, Clock::system()).await?;
    let services = server.handle().deployments().services.clone();
    services.mail.keep_letters();
    let import = UserImport { rows: people::rows(), update: false, dry_run: false };
    users::import(&services, &file.client_ids(), &Author::internal("server"), import, &Progress::default())
        .await?;
    let pages = Pages::load(&services.issuer, None)?.extended(app::TEMPLATES)?;
    let client = Arc::new(Client::new(origin, secret)?);
    Ok(server.with_routes(app::routes(client.clone(), pages, site, services).merge(api::routes(client))))
}

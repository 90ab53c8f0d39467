//! Finds the server that a command is for, and calls its admin API.

use std::time::Duration;

use anyhow::{Context, ensure};
use clap::Args;
use http::{Method, StatusCode};
use reqwest::{RequestBuilder, Response};
use serde_json::Value;
use url::Url;

use super::ConfigOption;
use crate::base::clock::Clock;
use crate::base::secret::Secret;
use crate::config::{ADMIN_READ, ADMIN_WRITE, ConfigFile, Need, is_loopback};
use crate::deployment::State;
use crate::http::Failure;
use crate::keys::Keyring;
use crate::services::Services;
use crate::services::presence::LocalCredential;
use crate::store::Location;

#[derive(Args)]
#[command(next_help_heading = "Server and output")]
pub struct Target {
    #[command(flatten)]
    pub(super) file: ConfigOption,
    /// The issuer of a remote server, instead of the local one that the configuration names
    #[arg(long, global = true, env = "PORTICO_URL")]
    url: Option<Url>,
    /// With --url: a client that has the scopes portico:read and portico:write
    #[arg(long, global = true, value_name = "ID", env = "PORTICO_CLIENT_ID")]
    client_id: Option<String>,
    /// With --url: its secret. Other users can see an argument, so prefer the variable
    #[arg(long, global = true, value_name = "SECRET", env = "PORTICO_CLIENT_SECRET", hide_env_values = true)]
    client_secret: Option<String>,
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    pub json: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    #[error("{0}")]
    Unreachable(String),
    #[error("{}", .1.error_description)]
    Refused(StatusCode, Failure),
}

pub fn exit_code(error: &anyhow::Error) -> u8 {
    match error.downcast_ref() {
        Some(
            ApiError::Unreachable(_)
            | ApiError::Refused(StatusCode::BAD_GATEWAY | StatusCode::SERVICE_UNAVAILABLE, _),
        ) => 3,
        Some(ApiError::Refused(StatusCode::NOT_FOUND, _)) => 4,
        Some(ApiError::Refused(StatusCode::CONFLICT | StatusCode::PRECONDITION_FAILED, _)) => 5,
        Some(ApiError::Refused(StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN, _)) => 6,
        _ => 1,
    }
}

pub struct Api {
    http: reqwest::Client,
    base: Url,
    token: Secret,
}

/// Where a command works that also does without a running server.
pub enum Place {
    Server(Api),
    Store(Box<Services>),
}

impl Target {
    pub fn config(&self) -> anyhow::Result<ConfigFile> {
        Ok(ConfigFile::read(&self.file.config)?)
    }

    pub async fn api(&self) -> anyhow::Result<Api> {
        if let Some(api) = self.running().await? {
            return Ok(api);
        }
        let folder = self.config()?.server_for(Need::Folder)?.data_dir;
        Err(ApiError::Unreachable(format!(
            "no server is running on {}; start it with `portico serve`, or check server.data_dir",
            folder.display()
        ))
        .into())
    }

    /// Whether the local server started with another `[server]` table than the file has now.
    pub fn needs_restart(&self, file: &ConfigFile) -> bool {
        let running = || LocalCredential::find(&file.server_for(Need::Folder).ok()?.data_dir).ok()?;
        self.url.is_none() && running().is_some_and(|running| running.settings != file.server_digest())
    }

    pub async fn place(&self) -> anyhow::Result<Place> {
        if let Some(api) = self.running().await? {
            return Ok(Place::Server(api));
        }
        match Services::open(&self.config()?.server_for(Need::Store)?, Clock::system()).await {
            Ok(services) => {
                State::address_events_as_stored(&services).await?;
                Ok(Place::Store(Box::new(services)))
            }
            // A server may have been starting.
            Err(error) => self.running().await?.map(Place::Server).ok_or(error),
        }
    }

    /// The same for a command that reads, which a mistyped folder must not answer with an empty store.
    pub async fn existing_place(&self) -> anyhow::Result<Place> {
        if let Some(api) = self.running().await? {
            return Ok(Place::Server(api));
        }
        let settings = self.config()?.server_for(Need::Store)?;
        let location = settings.store();
        let exists = match &location {
            Location::Folder(folder) => folder.exists(),
            Location::Database(..) => {
                let store = location.open(Clock::system()).await;
                Keyring::exists(&store.with_context(|| format!("cannot open the store in {location}"))?)
                    .await?
            }
        };
        ensure!(exists, "there is no store in {location}; check server.data_dir and server.database_url");
        self.place().await
    }

    async fn running(&self) -> anyhow::Result<Option<Api>> {
        if let Some(issuer) = &self.url {
            return self.remote(issuer).await.map(Some);
        }
        let Some(LocalCredential { url, token, .. }) =
            LocalCredential::find(&self.config()?.server_for(Need::Folder)?.data_dir)?
        else {
            return Ok(None);
        };
        let base = url.parse()?;
        Ok(Some(Api { http: client_for(&base)?, base, token }))
    }

    async fn remote(&self, issuer: &Url) -> anyhow::Result<Api> {
        ensure!(
            issuer.scheme() == "https" || is_loopback(issuer),
            "--url must start with https, or the client's secret would travel in the clear"
        );
        let credentials = self.client_id.as_ref().zip(self.client_secret.as_ref());
        let (id, secret) = credentials
            .context("--url needs --client-id, and the client's secret in PORTICO_CLIENT_SECRET")?;
        let (http, issuer) = (client_for(issuer)?, issuer.as_str().trim_end_matches('/'));
        let scope = format!("{ADMIN_READ} {ADMIN_WRITE}");
        let form = [
            ("grant_type", "client_credentials"),
            ("client_id", id),
            ("client_secret", secret),
            ("scope", &scope),
        ];
        let answer = fetch(http.post(format!("{issuer}/token")).form(&form))
            .await
            .with_context(|| format!("cannot get a token from {issuer}"))?;
        let token = answer.get("access_token").and_then(Value::as_str).context("the server gave no token")?;
        Ok(Api { http, base: format!("{issuer}/admin").parse()?, token: Secret::new(token) })
    }
}

fn client_for(url: &Url) -> reqwest::Result<reqwest::Client> {
    let builder = reqwest::Client::builder()
        .connect_timeout(Duration::from_secs(10))
        .redirect(reqwest::redirect::Policy::none());
    let builder = if is_loopback(url) { builder.no_proxy() } else { builder };
    // Plain HTTP must work on a machine that has no certificates installed.
    if url.scheme() == "https" { builder } else { builder.tls_certs_only([]) }.build()
}

impl Api {
    pub fn request(&self, method: Method, path: &[&str], query: &[(&str, &str)]) -> RequestBuilder {
        let mut url = self.base.clone();
        url.path_segments_mut().into_iter().for_each(|mut segments| _ = segments.extend(path));
        url.query_pairs_mut().extend_pairs(query.iter().filter(|(_, value)| !value.is_empty()));
        self.http.request(method, url).bearer_auth(self.token.expose())
    }

    pub async fn get(&self, path: &[&str], query: &[(&str, &str)]) -> anyhow::Result<Value> {
        fetch(self.request(Method::GET, path, query)).await
    }

    pub async fn post(&self, path: &[&str], query: &[(&str, &str)]) -> anyhow::Result<Value> {
        fetch(self.request(Method::POST, path, query)).await
    }

    pub async fn delete(&self, path: &[&str]) -> anyhow::Result<Value> {
        fetch(self.request(Method::DELETE, path, &[])).await
    }
}

pub fn flag(set: bool) -> &'static str {
    if set { "true" } else { "" }
}

/// Sends a request, and turns a refusal into an [`ApiError`].
pub async fn send(request: RequestBuilder) -> anyhow::Result<Response> {
    let unreachable = |error: reqwest::Error| {
        ApiError::Unreachable(format!(
            "cannot reach the server: {:#}",
            anyhow::Error::from(error.without_url())
        ))
    };
    let response = request.send().await.map_err(unreachable)?;
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    let unexplained =
        |_| Failure { error_description: format!("the server answered {status}"), ..Failure::default() };
    Err(ApiError::Refused(status, response.json().await.unwrap_or_else(unexplained)).into())
}

/// The JSON of a successful answer; an empty object for one without a body.
pub async fn fetch(request: RequestBuilder) -> anyhow::Result<Value> {
    let body = send(request).await?.bytes().await?;
    serde_json::from_slice(if body.is_empty() { b"{}" } else { &body })
        .context("the answer is not JSON; is this a Portico server?")
}

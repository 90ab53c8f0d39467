//! `[server]`: what belongs to the process, and changes only with a restart.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::NonZeroU16;
use std::path::PathBuf;

use ipnet::IpNet;
use serde::{Deserialize, Deserializer};
use url::Url;

use super::SmtpSettings;
use crate::outbound::Proxy;
use crate::outbound::origin::is_loopback;
use crate::store::{DatabaseUrl, Location};

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ServerSettings {
    pub issuer: Issuer,
    #[serde(default = "default_listen", deserialize_with = "listen_address")]
    pub listen: SocketAddr,
    #[serde(default = "default_data_dir")]
    pub data_dir: PathBuf,
    /// PostgreSQL, in place of the embedded store.
    pub database_url: Option<DatabaseUrl>,
    /// How many connections this node opens at most.
    #[serde(default = "default_database_connections")]
    pub database_connections: NonZeroU16,
    /// For compiled plugins; `cache` in the data folder by default.
    pub cache_dir: Option<PathBuf>,
    /// Files here replace the built-in pages and styles of the same name.
    pub templates_dir: Option<PathBuf>,
    #[serde(default, deserialize_with = "networks")]
    pub trusted_proxies: Vec<IpNet>,
    /// Who may read `/metrics` without an admin token.
    #[serde(default = "loopback", deserialize_with = "networks")]
    pub metrics_from: Vec<IpNet>,
    /// How long the audit trail is kept in the store; with 0 it only goes to the log.
    #[serde(default = "default_audit_days")]
    pub audit_days: u16,
    /// A database in MaxMind's format, for plugins to look addresses up in.
    pub geoip_file: Option<PathBuf>,
    pub tls: Option<TlsSettings>,
    pub smtp: Option<SmtpSettings>,
    pub outbound_proxy: Option<Proxy>,
}

impl ServerSettings {
    pub fn store(&self) -> Location<'_> {
        match &self.database_url {
            Some(url) => Location::Database(url, self.database_connections.get().into()),
            None => Location::Folder(self.store_folder()),
        }
    }

    /// Where the embedded store lies, if it is used.
    pub fn store_folder(&self) -> PathBuf {
        self.data_dir.join("store")
    }
}

/// PEM files. They are read again when they change.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    /// The server's certificate, then the intermediate ones.
    pub certificate: PathBuf,
    pub key: PathBuf,
}

fn loopback() -> Vec<IpNet> {
    vec![IpAddr::from(Ipv4Addr::LOCALHOST).into(), IpAddr::from(Ipv6Addr::LOCALHOST).into()]
}

fn default_database_connections() -> NonZeroU16 {
    NonZeroU16::MIN.saturating_add(15)
}

fn default_audit_days() -> u16 {
    30
}

fn default_listen() -> SocketAddr {
    ([127, 0, 0, 1], 8080).into()
}

fn default_data_dir() -> PathBuf {
    "data".into()
}

fn listen_address<'de, D: Deserializer<'de>>(deserializer: D) -> Result<SocketAddr, D::Error> {
    let cure = "write an IP address and a port, such as \"127.0.0.1:8080\" or \"[::]:8080\"";
    String::deserialize(deserializer)?.parse().map_err(|_| serde::de::Error::custom(cure))
}

fn networks<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    let parse = |text: String| {
        let cure = format!("{text:?} is no address or range; write one as \"10.0.0.5\" or \"10.0.0.0/8\"");
        text.parse()
            .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
            .map_err(|_| serde::de::Error::custom(cure))
    };
    Vec::deserialize(deserializer)?.into_iter().map(parse).collect()
}

/// The server's public URL. Every link is built from it, never from a request's `Host`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Issuer {
    /// Exactly as it was configured, since clients compare it letter by letter.
    text: String,
    url: Url,
}

impl TryFrom<String> for Issuer {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let url = Url::parse(&text)
            .map_err(|error| format!("{error}; write a URL such as \"https://id.example.com\""))?;
        if url.scheme() != "https" && !(url.scheme() == "http" && is_loopback(&url)) {
            return Err("use https; plain http is for 127.0.0.1, [::1] and localhost only".into());
        }
        let plain = format!("{}{}", url.origin().ascii_serialization(), url.path());
        if text.trim_end_matches('/') != plain.trim_end_matches('/') {
            return Err(format!("write it as {:?}, as clients will", plain.trim_end_matches('/')));
        }
        let simple = |byte: u8| byte.is_ascii_alphanumeric() || b"/-._~".contains(&byte);
        if url.path().contains("//") || !url.path().bytes().all(simple) {
            return Err("keep its path to letters, digits, `-`, `.`, `_`, `~` and single slashes".into());
        }
        Ok(Self { text, url })
    }
}

impl Issuer {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The absolute URL of a route, such as `/token`.
    pub fn url(&self, route: &str) -> String {
        format!("{}{route}", self.text.trim_end_matches('/'))
    }

    /// Empty, or a path with no slash at its end.
    pub fn path(&self) -> &str {
        self.url.path().trim_end_matches('/')
    }

    /// The host, unless it is an IP address.
    pub fn domain(&self) -> Option<&str> {
        self.url.domain()
    }

    pub fn as_url(&self) -> &Url {
        &self.url
    }

    pub fn is_https(&self) -> bool {
        self.url.scheme() == "https"
    }
}

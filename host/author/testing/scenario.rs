//! The file of scenarios. `docs/plugin-tools.md` describes it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use anyhow::{anyhow, ensure};
use serde::Deserialize;
use serde_json::{Map, Value};

use super::mocks::Mock;
use crate::base::files::read_limited;
use crate::base::text::{decode, line_at};
use crate::config::explain;

const MAX_MIB: u64 = 4;

pub type Texts = BTreeMap<String, String>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Suite {
    pub plugin: Option<PathBuf>,
    pub config: Map<String, Value>,
    pub builds_on: Option<String>,
    /// Whether its step is a gate of every client.
    pub gate: bool,
    pub origins: Vec<String>,
    /// More of the plugin's own table, such as `writes`.
    pub settings: Map<String, Value>,
    pub geoip: Option<BTreeMap<IpAddr, Value>>,
    /// More of `portico.toml`.
    pub setup: Map<String, Value>,
    pub users: Vec<Map<String, Value>>,
    pub http: Vec<Mock>,
    #[serde(rename = "scenario")]
    pub scenarios: Vec<Scenario>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Scenario {
    pub name: String,
    #[serde(default)]
    pub grant: Grant,
    pub user: Option<String>,
    pub password: Option<String>,
    #[serde(default = "usual_client")]
    pub client: String,
    pub scope: Option<String>,
    pub address: Option<IpAddr>,
    #[serde(default)]
    pub parameters: Texts,
    #[serde(default)]
    pub headers: Texts,
    #[serde(default)]
    pub http: Vec<Mock>,
    pub answers: Option<Vec<Answer>>,
    #[serde(default)]
    pub expect: Expected,
}

fn usual_client() -> String {
    "app".into()
}

#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Grant {
    #[default]
    Login,
    Password,
    ClientCredentials,
    /// Only what its answers do.
    None,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    Password,
    Otp,
    Form(Map<String, Value>),
    Press(String),
    Choose(String),
    TryAnotherWay,
    Cancel,
    Return(Texts),
    Callback(Value),
    TimeOut,
    Advance(u32),
    NewLogin,
    NewBrowser,
    OpenLink,
    PasswordGrant(String),
    ImportUser(Map<String, Value>),
    CreateUser(Newcomer),
    NewPassword(String),
    ForgotPassword,
    Route(RouteCall),
    Schedule,
    Event(Happening),
}

/// An event about the scenario's user, if it has one.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Happening {
    pub kind: String,
    #[serde(default)]
    pub data: Map<String, Value>,
}

/// A user whom some other plugin creates.
#[derive(Deserialize)]
pub struct Newcomer {
    pub username: String,
    #[serde(default)]
    pub claims: Map<String, Value>,
    #[serde(flatten)]
    pub profile: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RouteCall {
    pub method: Option<String>,
    /// Below the plugin's own, with any query.
    pub path: String,
    #[serde(default)]
    pub headers: Texts,
    /// Text as it is, and anything else as JSON.
    pub body: Option<Value>,
    /// Whether it carries the latest access token.
    #[serde(default)]
    pub token: bool,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Expected {
    pub pages: Option<Vec<String>>,
    pub stays_at: Option<String>,
    pub denied: Option<String>,
    pub fault: Option<String>,
    pub access_token: Map<String, Value>,
    pub id_token: Map<String, Value>,
    pub userinfo: Map<String, Value>,
    pub response: Map<String, Value>,
    pub absent: Vec<String>,
    pub requests: Option<Vec<String>>,
    pub mail_to: Option<Vec<String>>,
    /// Texts that some letter must hold.
    pub mail: Vec<String>,
    pub log: Vec<String>,
    /// Of the latest route: `status`, `json`, `text` and `redirect`.
    pub reply: Map<String, Value>,
    /// By username: fields as `user show` has them, or false for one who must not exist.
    pub users: Map<String, Value>,
    pub audit: Vec<String>,
}

impl Suite {
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let text = decode(read_limited(path, MAX_MIB)?).map_err(|problem| anyhow!(problem))?;
        let suite: Self = toml::from_str(&text).map_err(|error| {
            anyhow!(
                "line {}: {}",
                line_at(&text, error.span().unwrap_or_default().start),
                explain(error.message())
            )
        })?;
        ensure!(!suite.scenarios.is_empty(), "there is no `[[scenario]]`; add one");
        Ok(suite)
    }

    pub fn mocks(&self) -> impl Iterator<Item = &Mock> {
        self.http.iter().chain(self.scenarios.iter().flat_map(|scenario| &scenario.http))
    }
}

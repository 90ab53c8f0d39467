//! `[plugins.NAME]`: where a plugin comes from, what it may do and how much it may use.

use std::collections::BTreeMap;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{EventPattern, Key, OriginPattern, Problems, Writes, explain};
use crate::base::text::is_simple_name;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PluginSettings {
    /// The component's file; none for a bundled plugin.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<PathBuf>,
    /// The bundled plugin of which this is one more, with settings of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub copy_of: Option<String>,
    /// Without this list, a bundled plugin gets what it asks for and any other gets nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grants: Option<Vec<Capability>>,
    #[schemars(with = "Vec<String>")]
    pub http_origins: Vec<OriginPattern>,
    #[schemars(with = "Vec<String>")]
    pub redirect_origins: Vec<OriginPattern>,
    /// Where its pages may load a CAPTCHA from.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<String>")]
    pub captcha_origins: Vec<OriginPattern>,
    /// The audit events that it hears of.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(with = "Vec<String>")]
    pub events: Vec<EventPattern>,
    /// Whether it answers under `/plugins/NAME/`.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub routes: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub every_seconds: Option<u32>,
    #[serde(skip_serializing_if = "Writes::is_empty")]
    #[schemars(with = "Vec<String>")]
    pub writes: Writes,
    /// What it can sign with, by name.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub keys: BTreeMap<String, KeySource>,
    pub limits: Limits,
    pub config: Map<String, Value>,
}

/// A key that the host holds for a plugin. It has one of these.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct KeySource {
    /// For HMAC: text, or Base64 after `whsec_` or `base64:`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret: Option<String>,
    /// In PEM.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub private_key: Option<String>,
}

impl std::fmt::Debug for KeySource {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("KeySource(..)")
    }
}

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, utoipa::ToSchema, JsonSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum Capability {
    Users,
    Passwords,
    Identify,
    UserSecrets,
    Sessions,
    Cache,
    Seal,
    Cookies,
    Http,
    Headers,
    Scripts,
    Webauthn,
    Jwt,
    Mail,
    Provision,
    Profiles,
    SetPassword,
    Sign,
    Geoip,
}

impl Capability {
    pub fn named(name: &str) -> Option<Self> {
        serde_json::from_value(name.into()).ok()
    }

    /// Reads names that are separated by commas or spaces.
    pub fn list(text: &str) -> Result<Vec<Self>, String> {
        let names = text.split([',', ' ']).filter(|name| !name.is_empty());
        names
            .map(|name| {
                serde_json::from_value(name.into())
                    .map_err(|error| format!("grants: {}", explain(&error.to_string())))
            })
            .collect()
    }

    pub fn name(self) -> String {
        serde_json::to_value(self).ok().and_then(|name| name.as_str().map(Into::into)).unwrap_or_default()
    }
}

const MAX_KEYS: usize = 16;

/// The most that `memory_mib` can be: the size of a slot in the pool.
pub const MAX_MEMORY_MIB: u32 = 512;

/// What one call may use.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub compute_ms: u32,
    /// Includes the time spent in host calls.
    pub wall_ms: u32,
    /// In place of `wall_ms`, for an event or a scheduled run.
    pub background_ms: u32,
    pub memory_mib: u32,
    /// All that the plugin hands the host, but for its log.
    pub output_kib: u32,
    pub host_calls: u32,
    pub log_kib: u32,
    /// Writes to the cache and to user secrets.
    pub cache_kib: u32,
    /// Steps that one run of the plugin may ask for.
    pub nested_steps: u32,
    /// Template instructions.
    pub template_fuel: u32,
    pub concurrent_calls: u32,
    /// Events that may wait for it.
    pub backlog: u32,
    /// Requests to its routes from one address, at one node.
    pub requests_per_minute: u32,
    /// Its own audit events, at one node.
    pub events_per_minute: u32,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            compute_ms: 250,
            wall_ms: 5000,
            background_ms: 30_000,
            memory_mib: 64,
            output_kib: 1024,
            host_calls: 5000,
            log_kib: 16,
            cache_kib: 256,
            nested_steps: 16,
            template_fuel: 50_000,
            concurrent_calls: 16,
            backlog: 100_000,
            requests_per_minute: 600,
            events_per_minute: 1200,
        }
    }
}

impl PluginSettings {
    pub(super) fn check(&self, name: &str, problems: &mut Problems) {
        let key = Key::of(&["plugins", name]);
        if !is_simple_name(name) {
            problems
                .add(key.clone(), "name a plugin with up to 64 letters, digits, `-` and `_`, a letter first");
        }
        let limits = &self.limits;
        let ranges = [
            ("compute_ms", limits.compute_ms, 1..=30_000),
            ("wall_ms", limits.wall_ms, 1..=30_000),
            ("background_ms", limits.background_ms, 1..=200_000),
            ("memory_mib", limits.memory_mib, 2..=MAX_MEMORY_MIB),
            ("output_kib", limits.output_kib, 1..=16_384),
            ("host_calls", limits.host_calls, 1..=1_000_000),
            ("log_kib", limits.log_kib, 0..=1024),
            ("cache_kib", limits.cache_kib, 0..=4096),
            ("nested_steps", limits.nested_steps, 0..=64),
            ("template_fuel", limits.template_fuel, 0..=1_000_000),
            ("concurrent_calls", limits.concurrent_calls, 1..=128),
            ("backlog", limits.backlog, 1..=1_000_000),
            ("requests_per_minute", limits.requests_per_minute, 1..=100_000_000),
            ("events_per_minute", limits.events_per_minute, 1..=100_000_000),
        ];
        for (limit, value, range) in ranges {
            problems.check_range(key.join("limits").join(limit), value, range);
        }
        if let Some(seconds) = self.every_seconds {
            problems.check_range(key.join("every_seconds"), seconds, 1..=366 * 86_400);
        }
        let is_whole_web = |origin: &OriginPattern| origin.covers_every_host();
        let findings = [
            ("events", self.events.iter().find_map(EventPattern::problem)),
            ("writes", self.writes.problem()),
            (
                "copy_of",
                self.copy_of.as_ref().and(self.path.as_ref()).map(|_| "give this or `path`, not both".into()),
            ),
            (
                "captcha_origins",
                self.captcha_origins
                    .iter()
                    .any(is_whole_web)
                    .then(|| "name the provider's own hosts, as in \"https://*.hcaptcha.com\"".into()),
            ),
            (
                "keys",
                (self.keys.len() > MAX_KEYS || !self.keys.keys().all(|name| is_simple_name(name))).then(
                    || {
                        format!(
                            "give {MAX_KEYS} at most, named with letters, digits, `-` and `_`, a letter first"
                        )
                    },
                ),
            ),
        ];
        for (setting, cure) in findings {
            cure.into_iter().for_each(|cure| problems.add(key.join(setting), cure));
        }
    }
}

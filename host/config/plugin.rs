//! `[plugins.NAME]`: where a plugin comes from, what it may do and how much it may use.

use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::{Key, OriginPattern, Problems, explain};
use crate::base::text::is_simple_name;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PluginSettings {
    /// The component's file; none for a bundled plugin.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<PathBuf>,
    /// Without this list, a bundled plugin gets what it asks for and any other gets nothing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grants: Option<Vec<Capability>>,
    #[schemars(with = "Vec<String>")]
    pub http_origins: Vec<OriginPattern>,
    #[schemars(with = "Vec<String>")]
    pub redirect_origins: Vec<OriginPattern>,
    pub limits: Limits,
    pub config: Map<String, Value>,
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

/// The most that `memory_mib` can be: the size of a slot in the pool.
pub const MAX_MEMORY_MIB: u32 = 512;

/// What one call may use.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    pub compute_ms: u32,
    /// Includes the time spent in host calls.
    pub wall_ms: u32,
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
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            compute_ms: 250,
            wall_ms: 5000,
            memory_mib: 64,
            output_kib: 1024,
            host_calls: 5000,
            log_kib: 16,
            cache_kib: 256,
            nested_steps: 16,
            template_fuel: 50_000,
            concurrent_calls: 16,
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
            ("memory_mib", limits.memory_mib, 2..=MAX_MEMORY_MIB),
            ("output_kib", limits.output_kib, 1..=16_384),
            ("host_calls", limits.host_calls, 1..=1_000_000),
            ("log_kib", limits.log_kib, 0..=1024),
            ("cache_kib", limits.cache_kib, 0..=4096),
            ("nested_steps", limits.nested_steps, 0..=64),
            ("template_fuel", limits.template_fuel, 0..=1_000_000),
            ("concurrent_calls", limits.concurrent_calls, 1..=128),
        ];
        for (limit, value, range) in ranges {
            problems.check_range(key.join("limits").join(limit), value, range);
        }
    }
}

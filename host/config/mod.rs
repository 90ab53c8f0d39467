//! The configuration: `[server]`, which belongs to the process, and one [`Document`] for all the rest.

pub mod access;
mod account;
mod acr;
mod bindings;
mod client;
mod document;
pub mod edits;
mod events;
mod file;
mod plugin;
mod problem;
pub mod secrets;
mod server;
mod shape;
mod smtp;
mod uris;
mod users;
mod warnings;
mod writes;

pub use self::account::AccountSettings;
pub use self::acr::Acr;
pub use self::client::{Client, ClientSecret, GrantType, OWN_CLIENT, Permission, ResponseType, TokenFormat};
pub use self::document::{Document, ThrottleSettings};
pub use self::events::{EventPattern, PLUGIN_EVENTS, is_event_kind};
pub use self::file::{ConfigError, ConfigFile, Need};
pub use self::plugin::{Capability, KeySource, Limits, MAX_MEMORY_MIB, PluginSettings};
pub use self::problem::{Key, Problem, Problems, explain};
pub use self::server::{Issuer, ServerSettings, TlsSettings};
pub use self::smtp::{Security, SmtpSettings, with_ascii_domain};
pub use self::uris::{PageOrigin, origin_of};
pub use self::users::{Attributes, MailSettings, TenantSettings, UserSettings};
pub use self::writes::{VERIFIED, Writes};
pub use crate::outbound::origin::{OriginPattern, is_loopback};

/// The longest that anything which Portico issues can live: ten years.
pub const MAX_LIFETIME: u32 = 3650 * 86_400;

/// Scopes that open the server's own management. Only client credentials carry them, and no plugin
/// can add one.
pub const ADMIN_SCOPE_PREFIX: &str = "portico:";
pub const ADMIN_READ: &str = "portico:read";
pub const ADMIN_WRITE: &str = "portico:write";
const ADMIN_SCOPES: [&str; 2] = [ADMIN_READ, ADMIN_WRITE];

/// Whether a scope is the server's own, which no plugin can add or guard.
pub fn is_reserved_scope(scope: &str) -> bool {
    matches!(scope, "openid" | "offline_access") || scope.starts_with(ADMIN_SCOPE_PREFIX)
}

//! The configuration: `[server]`, which belongs to the process, and one [`Document`] for all the rest.

mod acr;
mod client;
mod document;
mod file;
mod origin;
mod plugin;
mod problem;
mod server;

pub use self::acr::Acr;
pub use self::client::{Client, GrantType, Permission};
pub use self::document::{Document, ThrottleSettings};
pub use self::file::{ConfigError, ConfigFile};
pub use self::origin::OriginPattern;
pub use self::plugin::{Capability, Limits, MAX_MEMORY_MIB, PluginSettings};
pub use self::problem::{Key, Problem, Problems, explain};
pub use self::server::{Issuer, ServerSettings};

/// The longest that anything which Portico issues can live: ten years.
pub const MAX_LIFETIME: u32 = 3650 * 86_400;

//! The plugin host. It loads components, and runs each call in a fresh instance under the plugin's
//! grants and limits. No other module names wasmtime.

mod activity;
mod bindings;
mod budget;
mod bundled;
mod call;
mod capabilities;
mod code_cache;
mod compiled;
mod files;
mod hooks;
mod load;
mod page;
mod plugin;
mod registry;
mod runtime;
mod templates;
mod ticker;
mod views;

pub use self::activity::{LogEntry, Statistics};
pub use self::bundled::{BUNDLED, is_bundled};
pub use self::call::{Caller, LogLine, Verified};
pub use self::compiled::Hook;
pub use self::hooks::account::Entry;
pub use self::hooks::login::{
    Audience, Callback, Event, Failure, Looked, Offer, Outcome, StepCall, StepContext, StepEnd, StepMemory,
    StepView,
};
pub use self::hooks::logout::onward_url;
pub use self::hooks::password::{PasswordContext, PasswordVerdict};
pub use self::hooks::tokens::{ClaimEdits, Decision, Lifetime, PerToken, TokenContext, TokenDraft};
pub use self::load::{Candidate, Trust};
pub use self::page::{Choice, Page, Part};
pub use self::plugin::{Called, Plugin};
pub use self::registry::{Components, MAX_COMPONENT_MIB, Registry, compile, examine};
pub use self::runtime::Runtime;
pub use self::views::{ClientView, RequestView};

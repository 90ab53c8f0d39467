//! The plugin host. It loads components, and runs each call in a fresh instance under the plugin's
//! grants and limits. No other module names wasmtime.

mod bindings;
mod budget;
mod bundled;
mod call;
mod capabilities;
mod compiled;
mod hooks;
mod outbound;
mod page;
mod plugin;
mod registry;
mod runtime;
mod templates;
mod ticker;
mod views;

pub use self::call::{Caller, LogLine};
pub use self::compiled::Hook;
pub use self::hooks::login::{
    Audience, Event, Failure, Offer, Outcome, StepCall, StepContext, StepEnd, StepMemory, StepView,
};
pub use self::hooks::password::{PasswordContext, PasswordVerdict};
pub use self::hooks::tokens::{ClaimEdits, Decision, PerToken, TokenContext, TokenDraft};
pub use self::page::{Choice, Page, Part};
pub use self::plugin::{Called, Plugin};
pub use self::registry::Registry;
pub use self::runtime::Runtime;
pub use self::views::{Authentication, ClientView, RequestView, Tenant};

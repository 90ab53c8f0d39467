//! The plugin host. It loads components and scripts, and runs each call in a fresh instance under the plugin's
//! grants and limits. No other module names wasmtime. Its own imports point one way too:
//!
//! ```text
//! registry -> load -> runtime -> hooks -> plugin -> sandbox -> capabilities -> call -> bindings -> seam -> caller -> contexts
//! ```

mod activity;
mod bindings;
mod budget;
pub mod bundled;
mod call;
mod caller;
mod capabilities;
mod code_cache;
mod compiled;
mod contexts;
mod files;
mod hooks;
mod installed;
mod json;
mod load;
mod log;
mod manifest;
mod plugin;
mod registry;
mod runtime;
mod sandbox;
mod script;
pub mod seam;
mod templates;
mod ticker;

pub use self::activity::{LogEntry, Statistics};
pub use self::bundled::is_bundled;
pub use self::caller::{Caller, Peers};
pub use self::capabilities::passwords::Verified;
pub use self::contexts::account::Entry;
pub use self::contexts::change::{ChangeKind, NewPassword, UserChange};
pub use self::contexts::login::{
    Audience, Callback, Effects, Event, Failure, Looked, Offer, Outcome, StepCall, StepContext, StepEnd,
    StepMemory, StepView,
};
pub use self::contexts::page::{Choice, Page, Part};
pub use self::contexts::password::{PasswordContext, PasswordVerdict};
pub use self::contexts::route::{Bearer, RouteReply, RouteRequest};
pub use self::contexts::tokens::{ClaimEdits, Decision, Lifetime, PerToken, TokenContext, TokenDraft};
pub use self::contexts::unattended::{Posted, ScheduledRun};
pub use self::contexts::views::{ClientView, RequestView};
pub use self::hooks::logout::onward_url;
pub use self::hooks::script::effects::{all_effects, forget_effects};
pub use self::load::{Candidate, Examined, Trust, examine};
pub use self::log::LogLine;
pub use self::manifest::{Description, Hook, known_terms};
pub use self::plugin::{Called, Plugin};
pub use self::registry::Registry;
pub use self::runtime::{Components, MAX_COMPONENT_MIB, Runtime, compile};
pub use self::script::{Upload, is_script_name};

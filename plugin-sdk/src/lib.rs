//! Write Portico plugins in Rust.
//!
//! A plugin is a struct that holds its configuration. It implements [`Plugin`] and one trait for
//! each hook that it has ([`PersonAuthentication`], [`Ropc`], [`UpdateToken`], [`OnEvent`], [`BeforeUserChange`],
//! [`Route`], [`SendMail`], [`OnSchedule`]), and names them in [`export!`]:
//!
//! ```
//! use portico_sdk::prelude::*;
//!
//! #[derive(Deserialize, JsonSchema)]
//! struct Plan {
//!     plan: String,
//! }
//!
//! impl Plugin for Plan {}
//!
//! impl UpdateToken for Plan {
//!     fn update(&self, tokens: &TokenResponse) -> Result<Decision> {
//!         tokens.access_token().set_claim("plan", &self.plan)?;
//!         Ok(Decision::Issue)
//!     }
//! }
//!
//! export!(Plan: UpdateToken);
//! ```
//!
//! Every call runs in a fresh instance. What must last goes into [`Login::set_state`] or the
//! [`cache`]. Take the time and random bytes from [`host`]: `std` has neither on every Wasm target.
//!
//! In a native build, the module `testing` runs a plugin against a host in memory.
// Here and not in the workspace's lints, since every new plugin gets a copy of this crate.
#![deny(missing_docs, unsafe_code)]
#![deny(clippy::expect_used, clippy::indexing_slicing, clippy::panic, clippy::unwrap_used)]

mod account;
mod capabilities;
mod context;
mod error;
#[doc(hidden)]
pub mod glue;
pub mod host;
mod login;
mod outcome;
mod page;
mod person_authentication;
mod plugin;
mod ropc;
mod route;
#[cfg(not(target_arch = "wasm32"))]
pub mod testing;
mod unattended;
mod update_token;
mod user_change;

pub use account::{Account, Entry};
pub use capabilities::{
    audit, cache, cookies, geoip, headers, http, jwt, mail, passwords, profiles, provision, seal, sessions,
    sign, user_secrets, users, webauthn,
};
pub use context::{Client, Fields, Request, Session, User};
pub use error::{ConfigError, Error, Result};
pub use login::{Login, Logout};
pub use outcome::{Failure, Outcome, Step};
pub use page::{Input, Page};
pub use person_authentication::{Callback, Fallback, PersonAuthentication};
pub use plugin::{Capability, Plugin};
pub use ropc::{PasswordGrant, Ropc, Verdict};
pub use route::{Bearer, Reply, Route, RouteRequest};
pub use unattended::{AuditEvent, Delivery, Letter, OnEvent, OnSchedule, ScheduledRun, SendMail};
pub use update_token::{Claims, Decision, Jwt, TokenResponse, UpdateToken};
pub use user_change::{BeforeUserChange, ChangeKind, Ruling, UserChange};

/// Everything that a plugin usually needs, in one `use`.
pub mod prelude {
    pub use schemars::JsonSchema;
    pub use serde::{Deserialize, Serialize};
    pub use serde_json::{Value, json};

    pub use crate::profiles::Edit;
    pub use crate::{
        Account, AuditEvent, BeforeUserChange, Callback, Capability, ChangeKind, Claims, Client, ConfigError,
        Decision, Delivery, Entry, Error, Failure, Fallback, Fields, Input, Jwt, Letter, Login, Logout,
        OnEvent, OnSchedule, Outcome, Page, PasswordGrant, PersonAuthentication, Plugin, Reply, Request,
        Result, Ropc, Route, RouteRequest, Ruling, ScheduledRun, SendMail, Session, Step, TokenResponse,
        UpdateToken, User, UserChange, Verdict, audit, cache, cookies, export, geoip, headers, host, http,
        jwt, mail, passwords, profiles, provision, seal, sessions, sign, translate, user_secrets, users,
        webauthn,
    };
}

/// The host's functions, as generated from the WIT. Nothing of it is public.
#[cfg(target_arch = "wasm32")]
use glue::base::portico::plugin as sys;
/// The same functions, in memory.
#[cfg(not(target_arch = "wasm32"))]
use testing::sys;

/// The standard library's own allocator in a later version, which uses the heap that an instance
/// starts with. Growing the memory instead takes a third of a short call.
#[cfg(all(feature = "allocator", target_arch = "wasm32", target_os = "unknown"))]
#[global_allocator]
static ALLOCATOR: dlmalloc::GlobalDlmalloc = dlmalloc::GlobalDlmalloc;

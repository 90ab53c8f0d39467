//! Runs plugins under plain `cargo test`, against a host in memory.
//!
//! ```
//! use portico_sdk::prelude::*;
//! use portico_sdk::testing::{Host, TestUser};
//!
//! #[derive(Deserialize, JsonSchema)]
//! struct Terms {}
//!
//! impl Plugin for Terms {}
//!
//! impl PersonAuthentication for Terms {
//!     fn begin(&self, _: &Login) -> Result<Outcome> {
//!         Ok(Outcome::Prompt(Page::new("Terms").checkbox("agree", "I agree")))
//!     }
//!
//!     fn submitted(&self, _: &Login, form: &Fields) -> Result<Outcome> {
//!         Ok(if form.has("agree") { Outcome::Success } else { Outcome::deny("You must agree.") })
//!     }
//! }
//!
//! export!(Terms: PersonAuthentication);
//!
//! let host = Host::new();
//! host.add_user(TestUser::new("member")).install::<Terms>("terms", json!({})).unwrap();
//! let mut login = host.login(&["password", "terms"]);
//! assert_eq!(login.sign_in("member").page().title, "Terms");
//! assert!(login.submit(&[("agree", "on")]).succeeded());
//! ```
//!
//! The host enforces the server's rules on capabilities, outcomes, users, claims and headers, with
//! the same messages. It has no throttle and no limits of time or size, and it
//! renders no templates, translates nothing and does no cryptography: what it signs only looks signed.
//!
//! It has single sign-on. A second login in the same browser skips the steps that the server would
//! skip, so look at its [`status`](TestLogin::status) to see whom your plugin lets in. Only
//! [`sign_in`](TestLogin::sign_in) goes back to a skipped step, as `prompt=login` would.
//!
//! A `static` keeps its value between calls here, and never on the server.
//! Each [`Host`] is a world of its own, so tests can run in parallel.
//!
//! A method panics if a test does what no browser could, such as posting a form where none is shown.
#![allow(clippy::expect_used, clippy::indexing_slicing, clippy::panic)]

mod changes;
mod engine;
mod hooks;
mod host;
mod login;
mod results;
mod settings;
mod stand_ins;
pub(crate) mod sys;
mod tokens;
mod unattended;
mod user;
mod world;

#[doc(hidden)]
pub use self::hooks::Hooks;
pub use self::host::{Host, HttpRequest, HttpResponse, Mail};
pub use self::login::{Status, TestLogin};
pub use self::sys::pages::TestPage;
pub use self::tokens::{Denial, Tokens};
pub use self::unattended::{TestEvent, TestRequest};
pub use self::user::TestUser;

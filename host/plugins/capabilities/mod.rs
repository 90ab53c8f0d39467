//! The host's functions, one module for each interface of the WIT but the hooks' own. Each counts
//! the call and checks the grant before it does anything else, keeps what it must remember in
//! `Call::state`, and reaches the server only through the seam.

mod audit;
mod cache;
pub mod changes;
mod context;
mod cookies;
mod geoip;
mod headers;
mod host;
pub(super) mod http;
mod jwt;
mod mail;
mod pages;
pub mod passwords;
mod profiles;
pub mod provision;
mod seal;
mod sessions;
mod set_password;
mod sign;
pub mod user_secrets;
pub mod users;
pub mod wasi;
mod webauthn;

use wasmtime::{Result, ensure};

use crate::base::clock::DAY;

/// For how long a plugin may store something. Browsers keep no cookie for longer.
fn lifetime(seconds: u32) -> Result<u64> {
    ensure!(u64::from(seconds) <= 400 * DAY, "it asked to keep something for more than 400 days");
    Ok(seconds.into())
}

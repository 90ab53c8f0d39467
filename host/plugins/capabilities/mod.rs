//! The host's functions, one module for each interface of the WIT but the hooks' own. Each counts
//! the call and checks the grant before it does anything else.

mod cache;
mod context;
mod headers;
mod host;
mod http;
mod jwt;
mod mail;
mod pages;
mod provision;
mod sealing;
mod sessions;
mod users;
mod webauthn;

use wasmtime::{Result, ensure};

use crate::base::clock::{DAY, Timestamp};

/// When something that a plugin stores for `seconds` ends. Browsers keep no cookie for longer.
fn expiry(now: Timestamp, seconds: u32) -> Result<Timestamp> {
    ensure!(u64::from(seconds) <= 400 * DAY, "it asked to keep something for more than 400 days");
    Ok(now + u64::from(seconds))
}

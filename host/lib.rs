//! Portico: an OpenID Connect server whose login logic runs as sandboxed WebAssembly plugins.
//!
//! This library is the `portico` binary's inside, public for its tests; its items may change in
//! any release. Imports point one way, as `docs/architecture.md` describes:
//!
//! ```text
//! cli -> server -> http -> access | account | admin -> oauth -> login -> plugins -> standing -> users, sessions -> outbox -> keys -> store
//! ```

mod access;
mod account;
pub mod admin;
mod author;
pub mod base;
pub mod cli;
pub mod config;
mod demo;
mod deployment;
mod exchange;
mod http;
pub mod identity;
pub mod keys;
pub mod login;
pub mod monitoring;
pub mod oauth;
mod outbound;
pub mod outbox;
pub mod plugins;
pub mod request;
pub mod server;
pub mod services;
pub mod sessions;
pub mod standing;
pub mod store;
pub mod users;

/// Locks a mutex. None of the data behind ours can be left half changed, so poison is ignored.
fn locked<T>(mutex: &std::sync::Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

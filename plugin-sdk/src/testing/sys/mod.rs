//! The host's functions for a native build, with the signatures of the generated ones.

pub mod account_pages;
mod accounts;
mod capabilities;
pub mod context;
mod contexts;
pub mod host;
pub mod logins;
mod outside;
pub mod pages;
pub mod password_grants;
pub mod token_responses;

use serde_json::Value;

pub use self::accounts::{profiles, provision, set_password};
pub use self::capabilities::{cache, cookies, headers, http, passwords, seal, sessions, user_secrets, users};
pub use self::contexts::{events, letters, routes, schedules, user_changes};
pub use self::outside::{audit, geoip, jwt, mail, sign, webauthn};
use super::world::{Attributes, ensure, is_token, with};
use crate::glue::base::portico::plugin as generated;

/// The SDK hands over nothing but JSON that it has written.
fn parse(json: &str) -> Value {
    serde_json::from_str(json).unwrap_or_default()
}

fn own_name() -> String {
    with(|_, plugin| plugin.name.clone())
}

fn attribute(attributes: &Attributes, plugin: Option<&str>, name: &str) -> Option<String> {
    attributes.get(&plugin.map_or_else(own_name, Into::into))?.get(name).map(Value::to_string)
}

fn add_amr(amr: &mut Vec<String>, method: &str) {
    ensure(is_token(method) && amr.len() < 16, "it recorded a malformed `amr` value, or more than 16");
    if !amr.iter().any(|held| held == method) {
        amr.push(method.into());
    }
}

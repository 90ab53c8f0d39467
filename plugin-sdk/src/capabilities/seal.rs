//! Authenticated encryption under a key that is private to the plugin's name. Needs
//! [`Seal`](crate::Capability::Seal).

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Result;
use crate::error::parse;
use crate::sys::seal;

/// Seals a value into URL-safe text that opens for `seconds`, and only for the same `purpose`.
pub fn seal(purpose: &str, value: &(impl Serialize + ?Sized), seconds: u32) -> Result<String> {
    Ok(seal::seal(purpose, &serde_json::to_vec(value)?, seconds))
}

/// Opens sealed text; `None` if it is altered, expired, another plugin's or for another purpose.
pub fn unseal<T: DeserializeOwned>(purpose: &str, sealed: &str) -> Result<Option<T>> {
    parse(seal::unseal(purpose, sealed))
}

//! Values that expire, private to the plugin's name. Needs [`Cache`](crate::Capability::Cache).
//!
//! Every operation is atomic, and every change is on disk when it returns.
//! A value lives from one second to 400 days.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::Result;
use crate::error::parse;
use crate::sys::cache;

/// The value under a key.
pub fn get<T: DeserializeOwned>(key: &str) -> Result<Option<T>> {
    parse(cache::get(key))
}

/// Stores a value, replacing any other.
pub fn set(key: &str, value: &(impl Serialize + ?Sized), seconds: u32) -> Result<()> {
    cache::set(key, &serde_json::to_vec(value)?, seconds);
    Ok(())
}

/// Stores a value only if the key is free. Of many callers at once, exactly one gets `true`.
pub fn add(key: &str, value: &(impl Serialize + ?Sized), seconds: u32) -> Result<bool> {
    Ok(cache::add(key, &serde_json::to_vec(value)?, seconds))
}

/// Removes a value and returns it. Of many callers at once, exactly one gets it.
pub fn take<T: DeserializeOwned>(key: &str) -> Result<Option<T>> {
    parse(cache::take(key))
}

/// Removes a value.
pub fn remove(key: &str) {
    cache::take(key);
}

/// Adds to a counter and returns the sum. A new counter starts at 0 and lives for `seconds`.
pub fn increment(key: &str, by: i64, seconds: u32) -> i64 {
    cache::increment(key, by, seconds)
}

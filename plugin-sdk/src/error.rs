//! The two ways in which a plugin reports trouble: at load, and in a hook.

use std::fmt;

/// The result of a hook, or of anything that a hook calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A fault in a hook. The host logs it and fails closed; the person sees only a reference.
///
/// Any standard error converts with `?`. To refuse a login on purpose, answer with
/// [`Outcome::Fail`](crate::Outcome::Fail) instead.
#[derive(Debug)]
pub struct Error(String);

impl Error {
    /// A fault with a message for the operator's log. Keep secrets out of it.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        Self(error.to_string())
    }
}

/// A mistake in the operator's configuration, which stops the plugin from loading.
#[derive(Debug, PartialEq, Eq)]
pub struct ConfigError {
    pub(crate) key: String,
    pub(crate) message: String,
}

impl ConfigError {
    /// Names the key at fault, such as `rules[0].run`, and says how to mend it.
    pub fn new(key: impl Into<String>, message: impl Into<String>) -> Self {
        Self { key: key.into(), message: message.into() }
    }

    /// The key at fault; empty for the configuration as a whole.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }
}

/// Reads the JSON that the host handed over, if it did.
pub(crate) fn parse<T: serde::de::DeserializeOwned>(json: Option<impl AsRef<[u8]>>) -> Result<Option<T>> {
    Ok(json.map(|json| serde_json::from_slice(json.as_ref())).transpose()?)
}

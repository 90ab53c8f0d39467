//! The two ways in which a plugin reports trouble: at load, and in a hook.

use std::fmt;

use crate::sys::user_changes::Rejection;

/// The result of a hook, or of anything that a hook calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A fault in a hook. The host logs it and fails closed; the person sees only a reference.
///
/// Any standard error converts with `?`. To refuse a login on purpose, answer with
/// [`Outcome::Fail`](crate::Outcome::Fail) instead.
#[derive(Debug)]
pub struct Error {
    message: String,
    is_refusal: bool,
}

impl Error {
    /// A fault with a message for the operator's log. Keep secrets out of it.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), is_refusal: false }
    }

    /// What the person should read, if a hook or the rules for passwords have refused a change of a user.
    /// Passed on with `?`, such an error denies a login, a password grant or tokens in these words.
    pub fn refusal(&self) -> Option<&str> {
        self.is_refusal.then_some(&self.message)
    }

    pub(crate) fn of(rejection: Rejection) -> Self {
        match rejection {
            Rejection::Taken => Self::new("another user has the name or the link"),
            Rejection::Invalid(problem) => Self::new(problem),
            Rejection::Refused(message) => Self { message, is_refusal: true },
        }
    }

    /// Makes a hook's own answer of a refusal.
    pub(crate) fn or_deny<T>(self, deny: impl FnOnce(String) -> T) -> Result<T> {
        if self.is_refusal { Ok(deny(self.message)) } else { Err(self) }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl<E: std::error::Error> From<E> for Error {
    fn from(error: E) -> Self {
        Self::new(error.to_string())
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

/// Reads one member of a JSON object that the host handed over.
pub(crate) fn member<T: serde::de::DeserializeOwned>(object: &str, name: &str) -> Result<Option<T>> {
    let found = serde_json::from_str::<serde_json::Map<_, _>>(object)?.remove(name);
    Ok(found.map(serde_json::from_value).transpose()?)
}

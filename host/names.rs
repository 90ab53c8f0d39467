//! What a user is known by: an id, and a username under the one rule that creation, import, login
//! and throttling share.

use std::fmt;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::text::is_control;

const MAX_BYTES: usize = 256;

/// What tokens carry as `sub`. It never changes and is never given to another user.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UserId(String);

impl UserId {
    pub fn new(id: impl Into<String>) -> Self {
        Self(id.into())
    }

    pub(crate) fn random() -> Self {
        Self(uuid::Builder::from_random_bytes(crate::secret::random_bytes()).into_uuid().to_string())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for UserId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

/// A username in its normal form: NFKC, lower case, and no spaces around it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Username(String);

impl Username {
    pub fn parse(typed: &str) -> Result<Self, &'static str> {
        const TOO_LONG: &str = "a username has 256 bytes at most";
        if typed.len() > 4 * MAX_BYTES {
            return Err(TOO_LONG);
        }
        // Lower-casing letter by letter, with one sigma, makes the result independent of position.
        let lower =
            typed.nfkc().flat_map(char::to_lowercase).map(|letter| if letter == 'ς' { 'σ' } else { letter });
        let name = lower.nfkc().collect::<String>().trim().to_owned();
        if name.is_empty() {
            Err("a username cannot be empty")
        } else if matches!(name.as_str(), "." | "..") {
            Err("a username cannot be just dots, which no URL can carry")
        } else if name.len() > MAX_BYTES {
            Err(TOO_LONG)
        } else if name.chars().any(is_control) {
            Err("a username cannot hold line breaks or invisible characters")
        } else {
            Ok(Self(name))
        }
    }

    /// A name for an address, which no user can have.
    pub(crate) fn of_nobody(address: std::net::IpAddr) -> Self {
        Self(format!("\n{address}"))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Username {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

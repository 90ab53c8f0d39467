//! What users and clients are known by. Usernames follow the one rule that creation, import, login
//! and throttling share.

use std::fmt;

use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::base::text::is_control;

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
        Self(uuid::Builder::from_random_bytes(crate::base::secret::random_bytes()).into_uuid().to_string())
    }

    /// The user in a `sub`, which may be tenant-qualified. Ids hold no `@`.
    pub fn in_subject(subject: &str) -> Self {
        Self::new(subject.split_once('@').map_or(subject, |(user, _)| user))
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

/// A client from the time that it was added until it is removed. Records name this, and not the id
/// alone, so that a later client of the same id inherits nothing.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Incarnation(String);

impl Incarnation {
    /// No client's id holds it.
    const SEPARATOR: char = '\\';

    /// Number 0 is written as the plain id, so a record that names only an id is the first one's.
    pub fn new(client: &str, number: u64) -> Self {
        Self(if number == 0 { client.into() } else { format!("{client}{}{number}", Self::SEPARATOR) })
    }

    /// The `client_id`.
    pub fn id(&self) -> &str {
        self.0.split_once(Self::SEPARATOR).map_or(&self.0, |(id, _)| id)
    }

    pub fn number(&self) -> u64 {
        self.0.split_once(Self::SEPARATOR).map_or(0, |(_, number)| number.parse().unwrap_or(u64::MAX))
    }

    /// For keys and seals.
    pub fn as_str(&self) -> &str {
        &self.0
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

    /// A name as the store has it.
    pub(crate) fn stored(name: &str) -> Self {
        Self(name.into())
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

//! Files of users: JSON, JSON Lines, CSV and Keycloak's exports in, and the first three out.
//! A file's kind is told by its content, never by its name.

mod columns;
mod csv;
mod json;
mod keycloak;
mod write;

use std::collections::BTreeMap;

pub use self::columns::tenants;
pub use self::write::{Format, write};
use super::import::{Row, RowError};

/// What a file holds, before any user in it is checked.
#[derive(Default)]
pub struct Parsed {
    pub rows: Vec<Row>,
    /// Rows that could not even be read.
    pub errors: Vec<RowError>,
    /// What was left out or taken in a way that the operator should know, with how often.
    pub notes: BTreeMap<String, usize>,
    /// The Keycloak realm that the users are from.
    realm: Option<String>,
}

impl Parsed {
    fn add(&mut self, line: usize, user: Result<serde_json::Value, String>) {
        match user {
            Ok(user) => self.rows.push(Row { line, user }),
            Err(message) => self.errors.push(RowError { line, message }),
        }
    }

    fn note(&mut self, text: impl Into<String>) {
        *self.notes.entry(text.into()).or_default() += 1;
    }
}

pub fn read(text: &str) -> Parsed {
    let mut parsed = Parsed::default();
    // `[Draft] Staff list` is a title above a table.
    let mut significant = text.chars().filter(|character| !character.is_whitespace());
    let whole = match (significant.next(), significant.next()) {
        (Some('{'), _) | (Some('['), Some('{' | '[' | ']' | '"') | None) => json::read(text, &mut parsed),
        _ => csv::read(text, &mut parsed),
    };
    parsed.errors.extend(whole.err());
    parsed
}

//! Mistakes in a configuration: where each is, and how to mend it.

use std::fmt;
use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::base::text::{is_simple_name, one_line, suggest};

/// The way from the top of the configuration to a value. Places in lists are numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Key(pub(super) Vec<String>);

impl Key {
    pub fn of(parts: &[&str]) -> Self {
        Self(parts.iter().map(|part| (*part).into()).collect())
    }

    pub fn parts(&self) -> &[String] {
        &self.0
    }

    pub fn join(&self, part: impl ToString) -> Self {
        Self(self.0.iter().cloned().chain([part.to_string()]).collect())
    }

    /// Appends a key as it is displayed, such as `rules[0].run`.
    pub fn join_path(&self, path: &str) -> Self {
        path.split(['.', '[', ']'])
            .filter(|part| !part.is_empty())
            .fold(self.clone(), |key, part| key.join(part))
    }
}

impl fmt::Display for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, part) in self.0.iter().enumerate() {
            let dot = if index == 0 { "" } else { "." };
            match part.parse::<usize>() {
                Ok(place) => write!(formatter, "[{place}]")?,
                Err(_) if is_simple_name(part) => write!(formatter, "{dot}{part}")?,
                Err(_) => write!(formatter, "{dot}{part:?}")?,
            }
        }
        Ok(())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Problem {
    /// The way from the top of the configuration to the value at fault.
    #[schema(value_type = Vec<String>)]
    pub key: Key,
    pub message: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.key.0.is_empty() {
            formatter.write_str(&self.message)
        } else {
            write!(formatter, "{}: {}", self.key, self.message)
        }
    }
}

/// Collects problems, so that all are told at once.
#[derive(Clone, Debug, Default)]
pub struct Problems(pub Vec<Problem>);

impl fmt::Display for Problems {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(
            &self.0.iter().map(|problem| one_line(&problem.to_string())).collect::<Vec<_>>().join("\n"),
        )
    }
}

impl Problems {
    pub fn one(key: Key, message: impl Into<String>) -> Self {
        Self(vec![Problem { key, message: message.into() }])
    }

    pub fn add(&mut self, key: Key, message: impl Into<String>) {
        self.0.push(Problem { key, message: message.into() });
    }

    pub fn check_range(&mut self, key: Key, value: u32, range: RangeInclusive<u32>) {
        if !range.contains(&value) {
            self.add(key, format!("choose from {} to {}", range.start(), range.end()));
        }
    }

    pub fn into_result(self) -> Result<(), Self> {
        if self.0.is_empty() { Ok(()) } else { Err(self) }
    }
}

pub(super) fn deserialize<T: DeserializeOwned>(at: &Key, value: Value) -> Result<T, Problems> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        use serde_path_to_error::Segment;
        let key = error.path().iter().fold(at.clone(), |key, segment| match segment {
            Segment::Seq { index } => key.join(index),
            Segment::Map { key: name } => key.join(name),
            Segment::Enum { .. } | Segment::Unknown => key,
        });
        Problems::one(key, explain(&error.inner().to_string()))
    })
}

/// Rewrites one of serde's messages for someone who edits a file. It never quotes a value of the
/// wrong type, which may be a secret.
pub fn explain(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    let first = quoted.next().unwrap_or_default();
    if message.starts_with("unknown field") {
        format!("unknown key `{first}`; {}", suggest(first, quoted))
    } else if message.starts_with("unknown variant") {
        format!("unknown value `{first}`; {}", suggest(first, quoted))
    } else if message.starts_with("missing field") {
        format!("`{first}` is missing; add it")
    } else if let Some((_, expected)) =
        message.rsplit_once(", expected ").filter(|_| message.starts_with("invalid "))
    {
        let expected = match expected {
            "a string" | "path string" => "text in quotes",
            "a sequence" => "a list in square brackets",
            "a boolean" => "true or false, without quotes",
            "u8" | "u16" | "u32" | "u64" | "usize" => "a whole number in range, without quotes",
            "f64" => "a number, without quotes",
            _ if expected == "a map" || expected.starts_with("struct ") => "a table of keys and values",
            other => other,
        };
        format!("expected {expected}")
    } else {
        message.into()
    }
}

//! The arguments of one operation, taken one after the other.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use wasmtime::{Result, format_err};

use crate::config::explain;

pub struct Arguments<'a> {
    pub operation: &'a str,
    values: Vec<&'a RawValue>,
    taken: usize,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected a user or a session, or the id of one")]
pub enum Identified {
    Id(String),
    Holder { id: String },
}

impl Identified {
    pub fn id(self) -> String {
        let (Self::Id(id) | Self::Holder { id }) = self;
        id
    }
}

impl<'a> Arguments<'a> {
    pub fn parse(operation: &'a str, json: &'a str) -> Result<Self> {
        let values = serde_json::from_str(json).map_err(|_| format_err!("its arguments are not JSON"))?;
        Ok(Self { operation, values, taken: 0 })
    }

    /// One that is left out is `null`.
    pub fn json(&mut self) -> String {
        self.taken += 1;
        self.values.get(self.taken - 1).map_or("null", |value| value.get()).into()
    }

    /// None for `null` and `undefined`.
    pub fn json_if_any(&mut self) -> Option<String> {
        Some(self.json()).filter(|json| json != "null")
    }

    /// JSON that may also come as its text, as from a form.
    pub fn json_or_text(&mut self) -> String {
        let json = self.json();
        serde_json::from_str(&json).unwrap_or(json)
    }

    pub fn take<T: DeserializeOwned>(&mut self) -> Result<T> {
        read(&self.json())
            .map_err(|problem| format_err!("in argument {} of `{}`, {problem}", self.taken, self.operation))
    }

    pub fn take_or_default<T: DeserializeOwned + Default>(&mut self) -> Result<T> {
        self.take().map(Option::unwrap_or_default)
    }

    pub fn id(&mut self) -> Result<String> {
        self.take().map(Identified::id)
    }

    pub fn text_or_number(&mut self) -> Result<String> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected text or a number")]
        enum Scalar {
            Text(String),
            Number(serde_json::Number),
        }
        self.take().map(|scalar| match scalar {
            Scalar::Text(text) => text,
            Scalar::Number(number) => number.to_string(),
        })
    }
}

/// The error names the key and what it should hold, and never quotes a value.
pub fn read<T: DeserializeOwned>(json: &str) -> Result<T, String> {
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_str(json)).map_err(|error| {
        let message = error.inner().to_string();
        let problem = explain(message.rsplit_once(" at line ").map_or(&message, |(message, _)| message));
        match error.path().iter().next() {
            Some(_) if !problem.starts_with("unknown key") => format!("`{}`: {problem}", error.path()),
            _ => problem,
        }
    })
}

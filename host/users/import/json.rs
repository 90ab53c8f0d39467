//! Splits a JSON file into its users, each with its line.

use serde_json::value::RawValue;

use super::{Row, RowError};

/// Reads a list of users, or a single one.
pub fn read_json(text: &str) -> Result<Vec<Row>, RowError> {
    let malformed = |first_line: usize, error: serde_json::Error| RowError {
        line: first_line + error.line().saturating_sub(1),
        message: format!(
            "this is not valid JSON: {}",
            error.to_string().split(" at line ").next().unwrap_or_default()
        ),
    };
    let items: Vec<&RawValue> = match text.trim_start().chars().next() {
        Some('[') => serde_json::from_str(text),
        Some('{') => serde_json::from_str(text).map(|single| vec![single]),
        _ => {
            let message =
                "expected a JSON list, such as [{\"username\": \"member\", \"password\": \"…\"}]".into();
            return Err(RowError { line: 1, message });
        }
    }
    .map_err(|error| malformed(1, error))?;
    let (mut line, mut counted) = (1, 0);
    let row = |item: &RawValue| {
        // A raw value is a slice of the text, so its address gives its place.
        let offset = item.get().as_ptr().addr() - text.as_ptr().addr();
        line += text.get(counted..offset).unwrap_or_default().matches('\n').count();
        counted = offset;
        Ok(Row { line, user: serde_json::from_str(item.get()).map_err(|error| malformed(line, error))? })
    };
    items.into_iter().map(row).collect()
}

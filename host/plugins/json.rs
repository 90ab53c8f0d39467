//! JSON that a guest hands over.

use serde_json::Value;
use wasmtime::{Result, ensure, format_err};

/// Stored values are nested further, and serde_json reads 128 levels at most.
const MAX_JSON_DEPTH: usize = 32;

/// The error never quotes it.
pub fn parse_json(text: &str) -> Result<Value> {
    fn depth(value: &Value) -> usize {
        match value {
            Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
            Value::Object(members) => 1 + members.values().map(depth).max().unwrap_or(0),
            _ => 0,
        }
    }
    let value =
        serde_json::from_str(text).map_err(|_| format_err!("it handed over text that is not JSON"))?;
    ensure!(
        depth(&value) <= MAX_JSON_DEPTH,
        "it handed over JSON that is nested more than {MAX_JSON_DEPTH} deep"
    );
    Ok(value)
}

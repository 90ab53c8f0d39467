//! Secrets inside the configuration document, and how they are kept out of what the admin API shows.
//!
//! A client's secret is `{ sha256 = "…" }`, and a secret in a plugin's config is
//! `{ concealed = "…" }`. A plugin's keys are plain text. On the way out each becomes `{ redacted = "TAG" }`, which can be sent back.

use std::collections::HashMap;
use std::path::Path;

use serde_json::{Value, json};

use super::{Key, Problems};
use crate::base::files::read_limited;
use crate::base::text::decode;
use crate::keys::MasterKey;

const CONCEALED: &str = "concealed";
const REDACTED: &str = "redacted";

fn only<'a>(value: &'a Value, name: &str) -> Option<&'a Value> {
    value.as_object().filter(|table| table.len() == 1)?.get(name)
}

/// Replaces each `{ from_env = "NAME" }` and `{ from_file = "PATH" }` by the text that it names. In
/// a plugin's config the text is marked as a secret.
pub fn fetch(key: &Key, value: Value, folder: &Path) -> Result<Value, Problems> {
    rewrite(key, value, &mut |key, value| {
        let text = match (only(value, "from_env"), only(value, "from_file")) {
            (Some(Value::String(name)), _) => {
                std::env::var(name).ok().filter(|text| !text.is_empty()).ok_or_else(|| {
                    format!("the environment variable {name} is not set; set it, or write the value here")
                })
            }
            (_, Some(Value::String(path))) => read_limited(&folder.join(path), 1)
                .map_err(|error| error.to_string())
                .and_then(decode)
                .map(|text| text.trim_end_matches('\n').into())
                .map_err(|error| format!("cannot read {path}: {error}")),
            _ => return Ok(None),
        };
        let text = text.map_err(|message| Problems::one(key.clone(), message))?;
        Ok(Some(match key.parts() {
            [plugins, _, config, _, ..] if plugins == "plugins" && config == "config" => {
                json!({CONCEALED: text})
            }
            _ => text.into(),
        }))
    })
}

/// Replaces the values for which `change` has an answer, and looks inside all others.
fn rewrite<E>(
    key: &Key,
    value: Value,
    change: &mut impl FnMut(&Key, &Value) -> Result<Option<Value>, E>,
) -> Result<Value, E> {
    match (change(key, &value)?, value) {
        (Some(changed), _) => Ok(changed),
        (None, Value::Array(items)) => items
            .into_iter()
            .enumerate()
            .map(|(index, item)| rewrite(&key.join(index), item, change))
            .collect(),
        (None, Value::Object(table)) => table
            .into_iter()
            .map(|(name, item)| Ok((name.clone(), rewrite(&key.join(name), item, change)?)))
            .collect(),
        (None, plain) => Ok(plain),
    }
}

fn replace(value: Value, mut change: impl FnMut(&Key, &Value) -> Option<Value>) -> Value {
    let Ok(changed) = rewrite(&Key::default(), value, &mut |key, value| {
        Ok::<_, std::convert::Infallible>(change(key, value))
    });
    changed
}

/// A plugin's config as the plugin gets it.
pub fn revealed(config: Value) -> Value {
    replace(config, |_, value| only(value, CONCEALED).cloned())
}

/// What stands for a value in what is shown, if it is a secret.
fn redaction(master: &MasterKey, key: &Key, value: &Value) -> Option<Value> {
    let is_clients =
        matches!(key.parts(), [clients, _, secret] if clients == "clients" && secret == "secret");
    let is_a_key = matches!(key.parts(), [plugins, _, keys, _, _] if plugins == "plugins" && keys == "keys");
    let tag = || master.tag(&["redacted", &value.to_string()]).chars().take(16).collect::<String>();
    (is_clients || is_a_key || only(value, CONCEALED).is_some()).then(|| json!({REDACTED: tag()}))
}

pub fn redact(master: &MasterKey, document: Value) -> Value {
    replace(document, |key, value| redaction(master, key, value))
}

pub fn has_redactions(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(has_redactions),
        Value::Object(table) => only(value, REDACTED).is_some() || table.values().any(has_redactions),
        _ => false,
    }
}

/// Puts back those secrets that an earlier document holds, but only where they are kept secret again.
pub fn restore(master: &MasterKey, document: Value, earlier: Value) -> Value {
    let mut known = HashMap::new();
    replace(earlier, |key, value| {
        known.extend(redaction(master, key, value).map(|shown| (shown, value.clone())));
        None
    });
    replace(document, |key, value| {
        let secret = only(value, REDACTED).and_then(|_| known.get(value));
        secret.filter(|secret| redaction(master, key, secret).is_some()).cloned()
    })
}

/// Refuses a document in which a secret has not been put back.
pub fn complete(document: Value) -> Result<Value, Problems> {
    if !has_redactions(&document) {
        return Ok(document);
    }
    let cure = "this stands for a secret that the server no longer has, or that cannot stand here; give the secret itself";
    rewrite(&Key::default(), document, &mut |key, value| match only(value, REDACTED) {
        Some(_) => Err(Problems::one(key.clone(), cure)),
        None => Ok(None),
    })
}

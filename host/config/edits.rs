//! Compares and merges configuration documents, key by key. A list counts as one value.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::Key;

#[derive(Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Difference {
    /// Such as `clients.web.scopes`.
    pub key: String,
    /// `null` for a key that is new.
    pub before: Value,
    /// `null` for a key that is removed.
    pub after: Value,
}

fn child<'a>(table: &'a Value, name: &str) -> &'a Value {
    table.get(name).unwrap_or(&Value::Null)
}

fn names<'a>(tables: &[&'a Value]) -> BTreeSet<&'a String> {
    tables.iter().filter_map(|table| table.as_object()).flat_map(Map::keys).collect()
}

pub fn differences(before: &Value, after: &Value) -> Vec<Difference> {
    fn walk(key: &Key, before: &Value, after: &Value, found: &mut Vec<Difference>) {
        if before == after {
            return;
        }
        if before.is_object() && after.is_object() {
            names(&[before, after])
                .into_iter()
                .for_each(|name| walk(&key.join(name), child(before, name), child(after, name), found));
        } else {
            found.push(Difference { key: key.to_string(), before: before.clone(), after: after.clone() });
        }
    }
    let mut found = Vec::new();
    walk(&Key::default(), before, after, &mut found);
    found
}

/// Applies what the file changed since `base` to the running document. Where both changed one key
/// differently, the running value stays and the key is returned as a conflict.
pub fn merge(base: &Value, file: &Value, running: &Value) -> (Value, Vec<Key>) {
    fn walk(key: &Key, [base, file, running]: [&Value; 3], conflicts: &mut Vec<Key>) -> Value {
        if running == base {
            return file.clone();
        }
        if file == base || file == running {
            return running.clone();
        }
        if !(file.is_object() && running.is_object()) {
            conflicts.push(key.clone());
            return running.clone();
        }
        let merged = |name: &String| {
            (
                name.clone(),
                walk(&key.join(name), [base, file, running].map(|table| child(table, name)), conflicts),
            )
        };
        names(&[file, running]).into_iter().map(merged).filter(|(_, value)| !value.is_null()).collect()
    }
    let mut conflicts = Vec::new();
    (walk(&Key::default(), [base, file, running], &mut conflicts), conflicts)
}

/// Makes one key of a document as it is in another, present or not.
pub fn copy_key(key: &Key, from: &Value, to: &mut Value) {
    let value = key.parts().iter().fold(from, |table, name| child(table, name)).clone();
    let nested =
        |value| key.parts().iter().rev().fold(value, |inner, name| Value::from_iter([(name.clone(), inner)]));
    // A merge patch removes with null, and would mix two tables if the old one were not removed first.
    json_patch::merge(to, &nested(Value::Null));
    json_patch::merge(to, &nested(value));
}

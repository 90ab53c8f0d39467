//! What a provider says of a person.

use data_encoding::BASE64URL_NOPAD;
use portico_sdk::prelude::*;
use serde_json::Map;

use crate::flow::excerpt;

const LEEWAY: u64 = 60;
const MAX_HOOK_BYTES: usize = 128 * 1024;
/// A step can record 16 KiB.
const MAX_SHARED_BYTES: usize = 15 * 1024;
/// The host takes JSON of 32 levels.
const MAX_DEPTH: usize = 16;

pub fn is_shallow(value: &Value) -> bool {
    fits(value, MAX_DEPTH)
}

fn fits(value: &Value, levels: usize) -> bool {
    match value {
        Value::Array(items) => levels > 0 && items.iter().all(|item| fits(item, levels - 1)),
        Value::Object(members) => levels > 0 && members.values().all(|item| fits(item, levels - 1)),
        _ => true,
    }
}

/// As many as the host takes, the smallest first.
fn within(claims: Map<String, Value>, mut room: usize) -> Map<String, Value> {
    let mut by_size: Vec<_> =
        claims.into_iter().map(|claim| (json!(claim).to_string().len(), claim)).collect();
    by_size.sort_by_key(|(size, _)| *size);
    let has_room = |(size, (name, value)): &(usize, (String, Value))| {
        let left = room.checked_sub(*size).filter(|_| is_shallow(value));
        match left {
            Some(left) => room = left,
            None => host::warn(&format!("the claim {} is too large for other plugins to get", excerpt(name))),
        }
        left.is_some()
    };
    by_size.into_iter().filter(has_room).map(|(_, claim)| claim).collect()
}

#[derive(Default, Deserialize)]
#[serde(transparent)]
pub struct Claims(pub Map<String, Value>);

/// A name may hold dots itself, as a URL does, so the whole of it is tried first.
fn find<'a>(object: &'a Map<String, Value>, path: &str) -> Option<&'a Value> {
    let below = |(at, _)| find(object.get(path.get(..at)?)?.as_object()?, path.get(at + 1..)?);
    object.get(path).or_else(|| path.rmatch_indices('.').find_map(below))
}

/// Providers write a mark such as `email_verified` in all these ways.
pub fn is_true(value: &Value) -> bool {
    *value == true
        || *value == 1
        || value.as_str().is_some_and(|text| text == "1" || text.eq_ignore_ascii_case("true"))
}

impl Claims {
    /// Those of a JWT, whose signature is not checked.
    pub fn unchecked(token: &str) -> Option<Self> {
        let payload = token.split('.').nth(1)?.trim_end_matches('=');
        serde_json::from_slice(&BASE64URL_NOPAD.decode(payload.as_bytes()).ok()?).ok()
    }

    /// What the hooks before a change get.
    pub fn for_hooks(&self) -> Map<String, Value> {
        within(self.0.clone(), MAX_HOOK_BYTES)
    }

    /// Those of these names or paths, for the grant.
    pub fn shared(&self, names: &[String]) -> Map<String, Value> {
        within(
            names.iter().filter_map(|name| Some((name.clone(), self.get(name)?.clone()))).collect(),
            MAX_SHARED_BYTES,
        )
    }

    /// By its name, or by a path such as `realm_access.roles`.
    pub fn get(&self, path: &str) -> Option<&Value> {
        find(&self.0, path)
    }

    /// A claim that is text and not empty, or a whole number.
    pub fn text(&self, path: &str) -> Option<String> {
        match self.get(path)? {
            Value::String(text) if !text.is_empty() => Some(text.clone()),
            Value::Number(number) if !number.is_f64() => Some(number.to_string()),
            _ => None,
        }
    }

    /// When the person was verified at the latest: the provider's clock may be behind.
    pub fn auth_time(&self) -> Option<u64> {
        Some((self.0.get("auth_time")?.as_f64()? as u64).saturating_add(LEEWAY))
    }

    /// Of a claim that is a list, one value is enough.
    pub fn has_any(&self, path: &str, allowed: &[Value]) -> bool {
        match self.get(path) {
            Some(Value::Array(held)) => held.iter().any(|value| allowed.contains(value)),
            held => held.is_some_and(|value| allowed.contains(value)),
        }
    }
}

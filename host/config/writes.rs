//! `writes`: the fields of users' profiles that a plugin may change.

use serde::{Deserialize, Serialize};

use crate::base::text::is_control;

/// Each of these says that the attribute before it has been verified.
pub const VERIFIED: [(&str, &str); 2] =
    [("email", "email_verified"), ("phone_number", "phone_number_verified")];

const PARTS: [&str; 4] = ["attributes", "roles", "groups", "tenants"];
const BEYOND_PROFILES: [&str; 6] = ["id", "username", "password", "password_hash", "disabled", "*"];

/// Each entry is a whole part, such as `roles`, or one name in it, such as `roles.member`. Any other is an attribute.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Writes(Vec<String>);

/// An entry's part, and its name unless it is the whole.
fn split(entry: &str) -> (&str, Option<&str>) {
    match entry.split_once('.') {
        _ if PARTS.contains(&entry) => (entry, None),
        Some((part, name)) if PARTS.contains(&part) => (part, Some(name).filter(|name| *name != "*")),
        _ => ("attributes", Some(entry)),
    }
}

impl Writes {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A mark of verification must be listed by its name.
    pub fn covers(&self, part: &str, name: &str) -> bool {
        let is_mark = part == "attributes" && VERIFIED.iter().any(|(_, mark)| *mark == name);
        self.0
            .iter()
            .map(|entry| split(entry))
            .any(|(listed, only)| listed == part && only.map_or(!is_mark, |only| only == name))
    }

    pub(super) fn problem(&self) -> Option<String> {
        let is_unfit = |entry: &&String| {
            BEYOND_PROFILES.contains(&entry.as_str())
                || split(entry).1.is_some_and(|name| name.is_empty() || name.contains(is_control))
        };
        self.0.iter().find(is_unfit).map(|entry| {
            format!(
                "{entry:?} is no field of a profile; list such as \"attributes.phone_number\", \"roles.member\", \
                 or the whole of {PARTS:?}"
            )
        })
    }
}

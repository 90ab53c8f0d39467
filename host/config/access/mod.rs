//! `[[access]]`: who may do what on which resources, and what they must prove first.

mod index;
mod resource;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};

pub use self::index::{AccessIndex, Subject};
pub use self::resource::{Pattern, Resource};
use super::{Document, Key, Problems};
use crate::base::text::is_control;
use crate::identity::names::Username;

pub(super) const MAX_RECORDS: usize = 100_000;
const ANY: &str = "*";
const MAX_STEP_UP_SECONDS: u32 = 86_400;
const MAX_WAIT_SECONDS: u32 = 7 * 86_400;
/// No elevation lasts longer than this after its token has expired.
pub const MAX_ELEVATION_AGE: u32 = MAX_WAIT_SECONDS + 2 * MAX_STEP_UP_SECONDS + 3600;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct AccessRecord {
    #[schemars(with = "String")]
    resource: Pattern,
    actions: Vec<String>,
    #[serde(default, deserialize_with = "usernames", skip_serializing_if = "Option::is_none")]
    users: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user_ids: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    roles: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tenants: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step_up: Option<StepUp>,
}

fn usernames<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Vec<String>>, D::Error> {
    let normal =
        |name: String| Username::parse(&name).map(|name| name.to_string()).map_err(serde::de::Error::custom);
    Option::<Vec<String>>::deserialize(deserializer)?
        .map(|names| names.into_iter().map(normal).collect())
        .transpose()
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StepUp {
    /// The acr whose own steps the user must pass.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acr: Option<String>,
    /// How long the elevation lasts.
    pub seconds: u32,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub single_use: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub approvals: Option<Approvals>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Approvals {
    pub count: u32,
    pub role: String,
    /// What approvers sign in with; the server's default acr if none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acr: Option<String>,
    /// How long the request stays open.
    #[serde(default = "a_day")]
    pub wait_seconds: u32,
}

fn a_day() -> u32 {
    86_400
}

/// Whether this can be an action, a role or a tenant: a name that nobody can mistake for another.
pub fn is_plain_name(name: &str) -> bool {
    (1..=256).contains(&name.len()) && name.trim() == name && !name.chars().any(is_control)
}

impl AccessRecord {
    pub(super) fn check(&self, key: &Key, document: &Document, problems: &mut Problems) {
        let lists = [
            ("actions", Some(&self.actions), 64),
            ("users", self.users.as_ref(), 1000),
            ("user_ids", self.user_ids.as_ref(), 1000),
            ("roles", self.roles.as_ref(), 1000),
            ("tenants", self.tenants.as_ref(), 1000),
        ];
        for (name, list, most) in lists.into_iter().filter_map(|(name, list, most)| Some((name, list?, most)))
        {
            if !(1..=most).contains(&list.len()) {
                problems.add(key.join(name), format!("list from 1 to {most}; \"*\" stands for any"));
            } else if let Some(bad) =
                list.iter().find(|item| !is_plain_name(item) || (item.contains('*') && *item != ANY))
            {
                problems.add(
                    key.join(name),
                    format!(
                        "{bad:?} would match nothing; write a whole name without outer spaces, or \"*\" alone"
                    ),
                );
            }
        }
        self.step_up.iter().for_each(|step_up| step_up.check(&key.join("step_up"), document, problems));
    }
}

impl StepUp {
    pub(super) fn check(&self, key: &Key, document: &Document, problems: &mut Problems) {
        problems.check_range(key.join("seconds"), self.seconds, 1..=MAX_STEP_UP_SECONDS);
        document.check_acrs(&key.join("acr"), &self.acr, problems);
        if self
            .acr
            .as_ref()
            .and_then(|acr| document.acr.get(acr))
            .is_some_and(|acr| acr.steps == ["password"])
        {
            problems
                .add(key.join("acr"), "a challenge asks for no password; name an acr with a second factor");
        }
        match &self.approvals {
            None if self.acr.is_none() => problems.add(key.clone(), "add an `acr`, `approvals` or both"),
            None => {}
            Some(approvals) => {
                let key = key.join("approvals");
                problems.check_range(key.join("count"), approvals.count, 1..=20);
                problems.check_range(key.join("wait_seconds"), approvals.wait_seconds, 1..=MAX_WAIT_SECONDS);
                document.check_acrs(&key.join("acr"), &approvals.acr, problems);
                if !is_plain_name(&approvals.role) || approvals.role.contains('*') {
                    problems.add(key.join("role"), "name one role");
                }
            }
        }
    }
}

//! Changes any user's profile, in the fields that the plugin's `writes` list. Needs
//! [`Profiles`](crate::Capability::Profiles).

use std::collections::BTreeMap;

use serde::Serialize;
use serde_json::{Map, Value};

use crate::sys::profiles;
use crate::{Error, Result, User};

/// What to change in a profile. All else stays as it is, whatever changes meanwhile.
#[derive(Clone, Debug, Default, Serialize)]
#[must_use]
pub struct Edit {
    attributes: Map<String, Value>,
    add_roles: Vec<String>,
    remove_roles: Vec<String>,
    add_groups: Vec<String>,
    remove_groups: Vec<String>,
    tenants: BTreeMap<String, Option<Vec<String>>>,
}

impl Edit {
    /// One that changes nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets an attribute; `null` removes it. A changed `email` or `phone_number` is marked as not verified,
    /// unless the edit sets that mark too.
    pub fn attribute(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.attributes.insert(name.into(), value.into());
        self
    }

    /// Adds a role.
    pub fn add_role(mut self, role: &str) -> Self {
        self.add_roles.push(role.into());
        self
    }

    /// Removes a role.
    pub fn remove_role(mut self, role: &str) -> Self {
        self.remove_roles.push(role.into());
        self
    }

    /// Adds a group.
    pub fn add_group(mut self, group: &str) -> Self {
        self.add_groups.push(group.into());
        self
    }

    /// Removes a group.
    pub fn remove_group(mut self, group: &str) -> Self {
        self.remove_groups.push(group.into());
        self
    }

    /// Makes the user a member of a tenant, with just these roles in it.
    pub fn tenant(mut self, tenant: &str, roles: &[&str]) -> Self {
        self.tenants.insert(tenant.into(), Some(roles.iter().map(|role| (*role).into()).collect()));
        self
    }

    /// Ends a membership.
    pub fn remove_tenant(mut self, tenant: &str) -> Self {
        self.tenants.insert(tenant.into(), None);
        self
    }
}

/// Applies an edit whole or not at all. A field that `writes` does not list traps. The error can be a
/// [refusal](Error::refusal).
pub fn update(user: &User, edit: &Edit) -> Result<()> {
    profiles::update(&user.id(), &serde_json::to_string(edit)?).map_err(Error::of)
}

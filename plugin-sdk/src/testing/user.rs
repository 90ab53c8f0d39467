//! The accounts of a test.

use std::collections::BTreeMap;

use serde_json::{Map, Value};

/// An account to add with [`Host::add_user`](super::Host::add_user).
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TestUser {
    pub(super) id: String,
    pub(super) username: String,
    pub(super) password: String,
    pub(super) password_reset_at: Option<u64>,
    pub(super) lacks_password: bool,
    pub(super) created_by: Option<String>,
    pub(super) is_disabled: bool,
    pub(super) created_at: Option<u64>,
    pub(super) password_changed_at: Option<u64>,
    pub(super) last_login_at: Option<u64>,
    pub(super) attributes: Map<String, Value>,
    pub(super) roles: Vec<String>,
    pub(super) groups: Vec<String>,
    pub(super) tenants: BTreeMap<String, Vec<String>>,
}

impl TestUser {
    /// A user with the id `id-USERNAME` and the password `password`.
    pub fn new(username: &str) -> Self {
        let username = username.trim().to_lowercase();
        Self { id: format!("id-{username}"), username, password: "password".into(), ..Self::default() }
    }

    /// Says when the password was set through an emailed link.
    pub fn password_reset_at(self, time: u64) -> Self {
        Self { password_reset_at: Some(time), ..self }
    }

    /// Says when the account was created.
    pub fn created_at(self, time: u64) -> Self {
        Self { created_at: Some(time), ..self }
    }

    /// Says when the password was last set.
    pub fn password_changed_at(self, time: u64) -> Self {
        Self { password_changed_at: Some(time), ..self }
    }

    /// Says when a login last verified the user.
    pub fn last_login_at(self, time: u64) -> Self {
        Self { last_login_at: Some(time), ..self }
    }

    /// Sets the password.
    pub fn password(self, password: &str) -> Self {
        Self { password: password.into(), ..self }
    }

    /// Sets a profile attribute, such as `email`.
    pub fn attribute(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.attributes.insert(name.into(), value.into());
        self
    }

    /// Adds a role.
    pub fn role(mut self, role: &str) -> Self {
        self.roles.push(role.into());
        self
    }

    /// Adds a group.
    pub fn group(mut self, group: &str) -> Self {
        self.groups.push(group.into());
        self
    }

    /// Adds a tenant, with the user's roles in it.
    pub fn tenant(mut self, tenant: &str, roles: &[&str]) -> Self {
        self.tenants.insert(tenant.into(), roles.iter().map(|role| (*role).into()).collect());
        self
    }
}

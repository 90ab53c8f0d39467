//! What the layers above hand to a plugin to look at.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::clock::Timestamp;
use crate::config::Client;
use crate::sessions::{Attributes, SessionId, Tenant};
use crate::users::{User, UserId};

#[derive(Clone)]
pub struct ClientView {
    pub id: String,
    pub name: String,
}

impl From<&Client> for ClientView {
    fn from(client: &Client) -> Self {
        Self { id: client.id.clone(), name: client.display_name().into() }
    }
}

/// The parts of an OAuth request that plugins may see.
#[derive(Default, Serialize, Deserialize)]
pub struct RequestView {
    pub parameters: BTreeMap<String, String>,
    pub scopes: Vec<String>,
}

/// What a login established. It is fixed in the grant, whatever the session does later.
#[derive(Clone, Serialize, Deserialize)]
pub struct Authentication {
    pub user: UserId,
    /// The user's `generation` at the time.
    pub generation: u32,
    pub session: Option<SessionId>,
    pub acr: String,
    pub amr: Vec<String>,
    pub auth_time: Timestamp,
    pub tenant: Option<Tenant>,
    pub attributes: Arc<Attributes>,
}

impl Authentication {
    pub fn subject(&self) -> String {
        match &self.tenant {
            Some(Tenant { name, qualifies_subject: true }) => format!("{}@{name}", self.user),
            _ => self.user.to_string(),
        }
    }

    /// Whether the user still belongs to the tenant, if there is one.
    pub fn tenant_admits(&self, user: &User) -> bool {
        self.tenant.as_ref().is_none_or(|tenant| user.tenants.contains_key(&tenant.name))
    }
}

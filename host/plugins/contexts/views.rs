//! What the layers above hand to a plugin to look at.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::{Attributes, Client};
use crate::identity::names::{Incarnation, UserId};
use crate::standing::Clients;

#[derive(Clone)]
pub struct ClientView {
    pub incarnation: Incarnation,
    pub name: String,
    pub attributes: Attributes,
}

impl ClientView {
    pub fn new(clients: Clients<'_>, client: &Client) -> Self {
        Self {
            incarnation: clients.incarnation(client),
            name: client.display_name().into(),
            attributes: client.attributes.clone(),
        }
    }
}

/// The parts of an OAuth request that plugins may see.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RequestView {
    pub parameters: BTreeMap<String, String>,
    pub scopes: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub redirect_uri: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub resources: Vec<String>,
    /// Whom a hint of the server's own making names.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hinted_user: Option<UserId>,
}

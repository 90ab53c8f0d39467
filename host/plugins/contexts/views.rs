//! What the layers above hand to a plugin to look at.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::Client;
use crate::identity::names::Incarnation;
use crate::standing::Clients;

#[derive(Clone)]
pub struct ClientView {
    pub incarnation: Incarnation,
    pub name: String,
}

impl ClientView {
    pub fn new(clients: Clients<'_>, client: &Client) -> Self {
        Self { incarnation: clients.incarnation(client), name: client.display_name().into() }
    }
}

/// The parts of an OAuth request that plugins may see.
#[derive(Default, Serialize, Deserialize)]
pub struct RequestView {
    pub parameters: BTreeMap<String, String>,
    pub scopes: Vec<String>,
}

//! What an operator would write into the configuration for a test's plugins.

use std::collections::BTreeMap;

use serde_json::{Map, Value};

use super::Host;

#[derive(Clone, Default)]
pub struct Settings {
    /// By plugin.
    pub writes: BTreeMap<String, Vec<String>>,
    pub keys: BTreeMap<String, Vec<String>>,
    pub gates: Vec<String>,
    pub indexed: Vec<String>,
    pub captcha_origins: Vec<String>,
    /// By id.
    pub clients: BTreeMap<String, Map<String, Value>>,
    pub tenants: BTreeMap<String, Map<String, Value>>,
    /// By address.
    pub places: BTreeMap<String, Value>,
}

impl Host {
    /// Adds to a plugin's `writes`, such as `attributes.phone_number` or `roles.member`.
    pub fn allow_writes(&self, plugin: &str, fields: &[&str]) -> &Self {
        self.change(|world| {
            world
                .settings
                .writes
                .entry(plugin.into())
                .or_default()
                .extend(fields.iter().map(|it| (*it).into()))
        })
    }

    /// Gives a plugin a key to [`sign`](crate::sign) with. Its JWTs can be read, and verify nowhere.
    pub fn add_key(&self, plugin: &str, key: &str) -> &Self {
        self.change(|world| world.settings.keys.entry(plugin.into()).or_default().push(key.into()))
    }

    /// Has every login pass a plugin after its steps, under single sign-on too. The client then gets no password grant.
    pub fn add_gate(&self, plugin: &str) -> &Self {
        self.change(|world| world.settings.gates.push(plugin.into()))
    }

    /// Lists an attribute in `[users] indexed`.
    pub fn add_index(&self, attribute: &str) -> &Self {
        self.change(|world| world.settings.indexed.push(attribute.into()))
    }

    /// Lists an origin in `captcha_origins`.
    pub fn allow_captcha_from(&self, origin: &str) -> &Self {
        self.change(|world| world.settings.captcha_origins.push(origin.into()))
    }

    /// Sets one of a client's attributes.
    pub fn set_client_attribute(&self, client: &str, name: &str, value: impl Into<Value>) -> &Self {
        self.change(|world| {
            _ = world.settings.clients.entry(client.into()).or_default().insert(name.into(), value.into())
        })
    }

    /// Sets one of a tenant's attributes.
    pub fn set_tenant_attribute(&self, tenant: &str, name: &str, value: impl Into<Value>) -> &Self {
        self.change(|world| {
            _ = world.settings.tenants.entry(tenant.into()).or_default().insert(name.into(), value.into())
        })
    }

    /// Gives the server a `geoip_file`, with this record for an address.
    pub fn set_geoip_record(&self, address: &str, record: Value) -> &Self {
        self.change(|world| _ = world.settings.places.insert(address.into(), record))
    }
}

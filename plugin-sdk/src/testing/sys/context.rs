//! The interface `context`.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::testing::TestUser;
use crate::testing::results::{Done, SESSION_SECONDS};
use crate::testing::world::{Attributes, with};
use crate::user_secrets::FACTOR;

pub struct User(pub TestUser);

impl User {
    pub fn id(&self) -> String {
        self.0.id.clone()
    }

    pub fn username(&self) -> String {
        self.0.username.clone()
    }

    pub fn attribute(&self, name: &str) -> Option<String> {
        self.0.attributes.get(name).map(Value::to_string)
    }

    pub fn roles(&self) -> Vec<String> {
        self.0.roles.clone()
    }

    pub fn groups(&self) -> Vec<String> {
        self.0.groups.clone()
    }

    pub fn tenants(&self) -> Vec<String> {
        self.0.tenants.keys().cloned().collect()
    }

    pub fn tenant_roles(&self, tenant: &str) -> Option<Vec<String>> {
        self.0.tenants.get(tenant).cloned()
    }

    pub fn has_password(&self) -> bool {
        !self.0.lacks_password
    }

    pub fn password_reset_at(&self) -> Option<u64> {
        self.0.password_reset_at
    }

    pub fn generation(&self) -> u32 {
        0
    }

    pub fn created_at(&self) -> Option<u64> {
        self.0.created_at
    }

    pub fn password_changed_at(&self) -> Option<u64> {
        self.0.password_changed_at
    }

    pub fn last_login_at(&self) -> Option<u64> {
        self.0.last_login_at
    }

    pub fn disabled(&self) -> bool {
        self.0.is_disabled
    }

    pub fn attributes(&self) -> String {
        json!(self.0.attributes).to_string()
    }

    pub fn factors(&self) -> Vec<String> {
        with(|world, _| {
            let factors = world.secrets.keys().filter(|(user, _, key)| *user == self.0.id && key == FACTOR);
            factors.map(|(_, plugin, _)| plugin.clone()).collect()
        })
    }
}

pub struct Client(String);

impl Client {
    pub fn current() -> Self {
        Self(with(|world, _| world.client.clone()))
    }

    pub fn id(&self) -> String {
        self.0.clone()
    }

    pub fn name(&self) -> String {
        self.0.clone()
    }

    pub fn attributes(&self) -> String {
        with(|world, _| json!(world.settings.clients.get(&self.0).cloned().unwrap_or_default()).to_string())
    }
}

#[derive(Clone, Default)]
pub struct Request {
    pub address: String,
    pub headers: BTreeMap<String, String>,
    pub parameters: BTreeMap<String, String>,
    pub scopes: Vec<String>,
}

impl Request {
    pub fn current() -> Self {
        with(|world, _| world.request.clone())
    }

    pub fn address(&self) -> String {
        self.address.clone()
    }

    pub fn header(&self, name: &str) -> Option<String> {
        let name = name.to_lowercase();
        let is_hidden = matches!(name.as_str(), "authorization" | "proxy-authorization" | "cookie");
        self.headers.get(&name).filter(|_| !is_hidden).cloned()
    }

    pub fn device(&self) -> Option<String> {
        self.header("user-agent")
    }

    pub fn parameter(&self, name: &str) -> Option<String> {
        self.parameters
            .get(name)
            .filter(|_| {
                !matches!(name, "login_hint" | "acr_values" | "redirect_uri" | "resource" | "id_token_hint")
            })
            .cloned()
    }

    pub fn scopes(&self) -> Vec<String> {
        self.scopes.clone()
    }

    pub fn redirect_uri(&self) -> Option<String> {
        self.parameters.get("redirect_uri").cloned()
    }

    pub fn resources(&self) -> Vec<String> {
        self.parameters
            .get("resource")
            .into_iter()
            .flat_map(|list| list.split_whitespace())
            .map(Into::into)
            .collect()
    }

    pub fn hinted_user(&self) -> Option<User> {
        with(|world, _| world.user_named(self.parameters.get("id_token_hint")?)).map(User)
    }
}

#[derive(Clone)]
pub struct Session {
    pub id: String,
    pub user: String,
    pub created_at: u64,
    pub attributes: Attributes,
    /// The client whose password grant started it, until a browser adopts it.
    pub waits_for: Option<String>,
    /// Those that took part, and hear of the logout.
    pub plugins: BTreeSet<String>,
    pub expires_at: u64,
    /// What later logins may reuse.
    pub results: Vec<Done>,
}

impl Session {
    pub fn new(id: String, user: &str, created_at: u64) -> Self {
        let (attributes, waits_for, plugins, results) = Default::default();
        Self {
            id,
            user: user.into(),
            created_at,
            attributes,
            waits_for,
            expires_at: created_at + SESSION_SECONDS,
            plugins,
            results,
        }
    }

    pub fn id(&self) -> String {
        self.id.clone()
    }

    pub fn user_id(&self) -> String {
        self.user.clone()
    }

    pub fn created_at(&self) -> u64 {
        self.created_at
    }

    pub fn attribute(&self, plugin: Option<&str>, name: &str) -> Option<String> {
        super::attribute(&self.attributes, plugin, name)
    }
}

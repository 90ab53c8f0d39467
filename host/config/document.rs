//! Everything but `[server]`: one document, which is checked whole.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::access::{AccessRecord, MAX_RECORDS, StepUp};
use super::problem::deserialize;
use super::users::check_hooks;
use super::{
    AccountSettings, Acr, Client, Key, MAX_LIFETIME, MailSettings, PluginSettings, Problems, TenantSettings,
    UserSettings,
};
use crate::base::text::suggest;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Document {
    pub login: LoginSettings,
    pub throttle: ThrottleSettings,
    pub keys: KeySettings,
    pub account: AccountSettings,
    #[serde(skip_serializing_if = "is_default")]
    pub users: UserSettings,
    #[serde(skip_serializing_if = "is_default")]
    pub mail: MailSettings,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub tenants: BTreeMap<String, TenantSettings>,
    pub acr: BTreeMap<String, Acr>,
    pub plugins: BTreeMap<String, PluginSettings>,
    /// A request finds them through `standing::Clients`.
    #[serde(deserialize_with = "clients_with_ids")]
    pub clients: BTreeMap<String, Arc<Client>>,
    pub access: Vec<AccessRecord>,
    /// What a user who is marked `always_step_up` must pass, beside what the records ask for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub always_step_up: Option<StepUp>,
}

fn is_default<T: Default + PartialEq>(table: &T) -> bool {
    *table == T::default()
}

fn clients_with_ids<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<BTreeMap<String, Arc<Client>>, D::Error> {
    let clients = BTreeMap::<String, Client>::deserialize(deserializer)?;
    Ok(clients.into_iter().map(|(id, client)| (id.clone(), Client { id, ..client }.into())).collect())
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LoginSettings {
    pub default_acr: String,
    /// The floor for every client, and for the server's own pages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub minimum_acr: Option<String>,
    /// The plugins that every login must pass after its acr's steps, before the client's own.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub gates: Vec<String>,
    /// The acr that a password grant counts as.
    pub password_grant_acr: String,
    pub extra_parameters: Vec<ExtraParameter>,
    /// How long a person may take over one page.
    pub page_seconds: u32,
    /// How long a session lives after its user was last verified.
    pub session_seconds: u32,
    /// How long a replaced refresh token still gets its successor.
    pub refresh_grace_seconds: u32,
    /// How long a login's trace is kept; 0 keeps none.
    pub trace_seconds: u32,
}

impl Default for LoginSettings {
    fn default() -> Self {
        Self {
            default_acr: "password".into(),
            minimum_acr: None,
            gates: Vec::new(),
            password_grant_acr: "password".into(),
            extra_parameters: Vec::new(),
            page_seconds: 1800,
            session_seconds: 12 * 3600,
            refresh_grace_seconds: 10,
            trace_seconds: 3600,
        }
    }
}

/// An authorization parameter that plugins may see.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ExtraParameter {
    pub name: String,
    #[serde(default)]
    pub return_in_response: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ThrottleSettings {
    /// Wrong passwords from one address, or wrong codes from anywhere, before the waits begin.
    pub attempts: u32,
    /// Wrong passwords for one user, from all addresses together, before the waits begin.
    pub account_attempts: u32,
    /// Waits start at 30 seconds and double up to this.
    pub max_wait_seconds: u32,
    /// Logins that one address may leave waiting in a minute, at one node.
    pub logins_per_minute: u32,
}

impl Default for ThrottleSettings {
    fn default() -> Self {
        Self { attempts: 5, account_attempts: 20, max_wait_seconds: 900, logins_per_minute: 1200 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct KeySettings {
    /// How long a key signs before the next takes over; 0 leaves rotation to the operator.
    pub rotate_days: u32,
}

impl Default for KeySettings {
    fn default() -> Self {
        Self { rotate_days: 90 }
    }
}

/// Echoing one of these would let a caller forge part of an authorization response.
const RESPONSE_PARAMETERS: &[&str] =
    &["code", "state", "iss", "error", "error_description", "error_uri", "id_token", "access_token"];

impl Document {
    /// Reads and checks a document. Whether its plugins fit is checked when they load.
    pub fn from_value(value: Value) -> Result<Self, Problems> {
        let mut document: Self = deserialize(&Key::default(), value)?;
        if document.acr.is_empty() {
            let steps = vec!["password".into()];
            let password =
                Acr { level: 10, steps, builds_on: None, satisfies: Vec::new(), reuse_seconds: None };
            document.acr.insert("password".into(), password);
        }
        document.check().into_result().map(|()| document)
    }

    /// Both as values, without the clients that are the same in them. Those can be thousands.
    pub fn to_compare(&self, other: &Self) -> [Value; 2] {
        [(self, other), (other, self)].map(|(own, other)| {
            let mut own = own.clone();
            own.clients.retain(|id, client| other.clients.get(id) != Some(client));
            own.to_value()
        })
    }

    pub fn to_value(&self) -> Value {
        serde_json::to_value(self).unwrap_or_default()
    }

    fn check(&self) -> Problems {
        let mut problems = Problems::default();
        let (login, throttle) = (Key::of(&["login"]), Key::of(&["throttle"]));
        self.check_acrs(&login.join("default_acr"), [&self.login.default_acr], &mut problems);
        self.check_acrs(&login.join("minimum_acr"), &self.login.minimum_acr, &mut problems);
        let ranges = [
            (login.join("page_seconds"), self.login.page_seconds, 1..=86_400),
            (login.join("session_seconds"), self.login.session_seconds, 1..=MAX_LIFETIME),
            (login.join("refresh_grace_seconds"), self.login.refresh_grace_seconds, 0..=300),
            (login.join("trace_seconds"), self.login.trace_seconds, 0..=30 * 86_400),
            (Key::of(&["keys", "rotate_days"]), self.keys.rotate_days, 0..=3650),
            (throttle.join("attempts"), self.throttle.attempts, 1..=1000),
            (throttle.join("account_attempts"), self.throttle.account_attempts, 1..=10_000),
            (throttle.join("max_wait_seconds"), self.throttle.max_wait_seconds, 1..=86_400),
            (throttle.join("logins_per_minute"), self.throttle.logins_per_minute, 1..=100_000_000),
        ];
        for (key, value, range) in ranges {
            problems.check_range(key, value, range);
        }
        for (index, parameter) in self.login.extra_parameters.iter().enumerate() {
            if parameter.return_in_response && RESPONSE_PARAMETERS.contains(&parameter.name.as_str()) {
                let key = login.join("extra_parameters").join(index);
                problems.add(key, "responses already have a parameter of this name; choose another");
            }
        }
        self.acr.iter().for_each(|(name, acr)| acr.check(name, self, &mut problems));
        self.plugins.iter().for_each(|(name, plugin)| plugin.check(name, &mut problems));
        self.clients.values().for_each(|client| client.check(self, &mut problems));
        self.account.check(self, &mut problems);
        self.users.check(&mut problems);
        check_hooks(login.join("gates"), &self.login.gates, &mut problems);
        for (name, tenant) in &self.tenants {
            tenant.attributes.check(&Key::of(&["tenants", name]), &mut problems);
        }
        let access = Key::of(&["access"]);
        if self.access.len() > MAX_RECORDS {
            problems.add(access.clone(), "there are more than 100,000 records; use roles and placeholders");
        }
        for (index, record) in self.access.iter().enumerate() {
            record.check(&access.join(index), self, &mut problems);
        }
        if let Some(step_up) = &self.always_step_up {
            step_up.check(&Key::of(&["always_step_up"]), self, &mut problems);
        }
        problems
    }

    pub(super) fn check_acrs<'a>(
        &self,
        key: &Key,
        names: impl IntoIterator<Item = &'a String>,
        problems: &mut Problems,
    ) {
        for name in names.into_iter().filter(|name| !self.acr.contains_key(*name)) {
            let cure = suggest(name, self.acr.keys().map(String::as_str));
            problems.add(key.clone(), format!("there is no acr `{name}`; {cure}"));
        }
    }

    /// An acr after all that it builds on, the lowest first.
    pub fn chain(&self, name: &str) -> Vec<(&str, &Acr)> {
        let below = |(_, acr): &(&String, &Acr)| self.acr.get_key_value(acr.builds_on.as_ref()?);
        let chain = std::iter::successors(self.acr.get_key_value(name), below).take(self.acr.len());
        let mut chain: Vec<_> = chain.map(|(name, acr)| (name.as_str(), acr)).collect();
        chain.reverse();
        chain
    }

    /// What a login to a client must pass, in order.
    pub fn gates<'a>(&'a self, client: &'a Client) -> impl Iterator<Item = &'a String> {
        self.login.gates.iter().chain(&client.gates)
    }

    /// Whether a client's gates keep the password grant from it, which shows no page.
    pub fn bars_password_grant(&self, client: &Client) -> bool {
        !client.password_grant_skips_gates && self.gates(client).next().is_some()
    }

    /// Whether an acr exists, is allowed for a client and is strong enough for it.
    pub fn is_usable(&self, client: &Client, acr: &str) -> bool {
        client.allows_acr(acr) && self.acr.contains_key(acr) && self.reaches_minimum(client, acr)
    }

    /// Whether an acr reaches both the client's minimum and the server's.
    pub fn reaches_minimum(&self, client: &Client, acr: &str) -> bool {
        [&client.minimum_acr, &self.login.minimum_acr]
            .iter()
            .all(|minimum| self.reaches(acr, minimum.as_deref()))
    }

    /// An acr that is no longer configured has no level, and reaches no minimum.
    pub fn reaches(&self, acr: &str, minimum: Option<&str>) -> bool {
        let level = |name| self.acr.get(name).map(|acr: &Acr| acr.level);
        minimum.is_none_or(|minimum| level(acr).zip(level(minimum)).is_some_and(|(has, needs)| has >= needs))
    }

    /// The acr of a login to the server's own pages: the first of `wanted`, the default and the
    /// minimum that reaches the minimum.
    pub fn own_acr<'a>(&'a self, wanted: Option<&'a str>) -> &'a str {
        let (default, minimum) = (self.login.default_acr.as_str(), self.login.minimum_acr.as_deref());
        wanted
            .into_iter()
            .chain([default])
            .find(|acr| self.reaches(acr, minimum))
            .or(minimum)
            .unwrap_or(default)
    }
}

//! Accounts: who they are, how they are verified, and how they get in.

mod hashing;
pub mod import;
pub mod passwords;
pub mod secrets;
pub mod throttle;
mod username;

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use self::hashing::{Hasher, PasswordHash};
pub use self::username::Username;
use crate::fault::Result;
use crate::store::{Record, Store};

/// What tokens carry as `sub`. It never changes and is never given to another user.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct UserId(String);

impl UserId {
    pub fn new(id: impl Into<String>) -> Self {
        Self(id.into())
    }

    fn random() -> Self {
        Self(uuid::Builder::from_random_bytes(crate::secret::random_bytes()).into_uuid().to_string())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for UserId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct User {
    pub id: UserId,
    pub username: Username,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    password: Option<PasswordHash>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub disabled: bool,
    /// The standard claims, such as `email`, and whatever else the operator keeps.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub attributes: Map<String, Value>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<String>,
    /// The user's roles in each tenant.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub tenants: BTreeMap<String, Vec<String>>,
}

impl User {
    fn new(id: UserId, username: Username) -> Self {
        let (attributes, roles, groups, tenants) = Default::default();
        Self { id, username, password: None, disabled: false, attributes, roles, groups, tenants }
    }
}

impl Record for User {
    const TABLE: &'static str = "users";
}

/// Leads from a username to its user.
#[derive(Serialize, Deserialize)]
struct NameIndex(UserId);

impl Record for NameIndex {
    const TABLE: &'static str = "usernames";
}

/// The user with this id, unless they are disabled.
pub async fn active(store: &Store, id: &UserId) -> Result<Option<User>> {
    Ok(store.value::<User>(id.as_str()).await?.filter(|user| !user.disabled))
}

/// The user with this name, unless they are disabled.
pub async fn active_by_name(store: &Store, name: &Username) -> Result<Option<User>> {
    match store.value(name.as_str()).await? {
        Some(NameIndex(id)) => active(store, &id).await,
        None => Ok(None),
    }
}

//! Accounts: who they are, how they are verified, and how they get in.

pub mod consents;
mod edit;
pub mod export;
pub mod formats;
mod hashing;
pub mod import;
pub mod index;
pub mod last_login;
pub mod lookalikes;
mod password_hash;
pub mod passwords;
pub mod secrets;
pub mod throttle;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use self::edit::Edit;
pub use self::hashing::Hasher;
use self::index::Index;
pub use self::password_hash::PasswordHash;
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::base::secret::Digest;
pub use crate::identity::names::{UserId, Username};
use crate::monitoring::audit::{Author, Event};
use crate::outbox::{Outbox, Work};
use crate::store::{Batch, Record, Store, Stored};

#[derive(Clone, Serialize, Deserialize)]
pub struct User {
    pub id: UserId,
    pub username: Username,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    password: Option<PasswordHash>,
    /// The digest of the imported hash that `password` replaced. Importing that again changes nothing.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    rehashed_from: Option<Digest>,
    /// When the password was set through an emailed link, if it last was.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub password_reset_at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub disabled: bool,
    /// The plugin that has disabled them, and so may enable them again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub disabled_by: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub created_at: Option<Timestamp>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub password_changed_at: Option<Timestamp>,
    /// Every access check of theirs that would pass needs a step-up first.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub always_step_up: bool,
    /// Sessions, logins and grants from another generation are void. It rises when the user is
    /// disabled, gets a new password or is signed out everywhere.
    #[serde(default)]
    pub generation: u32,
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
    fn new(id: UserId, username: Username, now: Timestamp) -> Self {
        // Random, so that an account made again under an old id revives nothing of the old one.
        let generation = u32::from_le_bytes(crate::base::secret::random_bytes());
        let (attributes, roles, groups, tenants) = Default::default();
        Self {
            id,
            username,
            password: None,
            rehashed_from: None,
            password_reset_at: None,
            disabled: false,
            disabled_by: None,
            created_at: Some(now),
            password_changed_at: None,
            always_step_up: false,
            generation,
            attributes,
            roles,
            groups,
            tenants,
        }
    }

    pub fn has_password(&self) -> bool {
        self.password.is_some()
    }

    /// Tells whether they have a password, and nothing of it.
    pub fn without_hash(&self) -> Self {
        Self {
            password: self.password.as_ref().map(|_| PasswordHash::blank()),
            rehashed_from: None,
            ..self.clone()
        }
    }

    /// Changes with the password's hash, and tells nothing of it.
    pub fn password_digest(&self) -> Result<Digest> {
        Ok(Digest::of(serde_json::to_vec(&self.password)?))
    }

    /// Also signs them out everywhere.
    pub fn set_password(
        &mut self,
        hash: PasswordHash,
        now: Timestamp,
        outbox: &Outbox,
        batch: &mut Batch,
    ) -> Result<()> {
        self.set_first_password(hash, now);
        self.sign_out(outbox, batch)
    }

    /// For a user who is not stored yet.
    pub fn set_first_password(&mut self, hash: PasswordHash, now: Timestamp) {
        (self.password, self.rehashed_from, self.password_reset_at) = (Some(hash), None, None);
        self.password_changed_at = Some(now);
    }

    /// Adds them to a batch, which must expect the version of `before`. Without that they are new, and the batch
    /// applies only if their name is free.
    pub fn save(&self, before: Option<&Self>, index: &Index, batch: &mut Batch) -> Result<()> {
        if before.is_none() {
            self.take_name(batch)?;
        }
        index.follow(before, Some(self), batch)?;
        batch.put(self.id.as_str(), self, None)
    }

    /// Such as `roles` and `attributes.email`.
    pub fn changed_fields(&self, before: &Self) -> Vec<String> {
        let names: BTreeSet<_> = self.attributes.keys().chain(before.attributes.keys()).collect();
        let attributes =
            names.into_iter().filter(|name| self.attributes.get(*name) != before.attributes.get(*name));
        let others = [
            ("roles", self.roles != before.roles),
            ("groups", self.groups != before.groups),
            ("tenants", self.tenants != before.tenants),
            ("password", self.password != before.password),
            ("disabled", self.disabled != before.disabled),
            ("always_step_up", self.always_step_up != before.always_step_up),
        ];
        let others = others.into_iter().filter(|(_, differs)| *differs).map(|(name, _)| name.into());
        attributes.map(|name| format!("attributes.{name}")).chain(others).collect()
    }

    /// An event about them. It names them, since a listener may hear of it when they are gone.
    pub fn event(&self, author: &Author, kind: &str, detail: impl AsRef<str>) -> Event {
        author.did(kind, detail).about(&self.id).with("username", &self.username)
    }

    /// `user.added` or `user.changed`, with the names of the fields and never their values.
    pub fn saved(&self, before: Option<&Self>, author: &Author, detail: impl AsRef<str>) -> Event {
        match before {
            None => self.event(author, "user.added", detail),
            Some(before) => {
                let disabled = (self.disabled != before.disabled).then_some(self.disabled);
                let event = self.event(author, "user.changed", detail);
                event.with("fields", self.changed_fields(before)).with("disabled", disabled)
            }
        }
    }

    /// Where mail for them goes, unless the address is marked as not verified.
    pub fn email(&self) -> Option<&str> {
        self.attributes
            .get("email")?
            .as_str()
            .filter(|_| self.attributes.get("email_verified") != Some(&Value::Bool(false)))
    }

    /// Their roles outside any tenant, and those in this one.
    pub fn roles_in(&self, tenant: Option<&str>) -> impl Iterator<Item = &String> {
        self.roles.iter().chain(tenant.and_then(|tenant| self.tenants.get(tenant)).into_iter().flatten())
    }

    /// Voids all their sessions, logins and grants, once the user is saved with the same batch.
    pub fn sign_out(&mut self, outbox: &Outbox, batch: &mut Batch) -> Result<()> {
        self.announce_sign_out(outbox, batch)?;
        self.generation = self.generation.wrapping_add(1);
        Ok(())
    }

    fn announce_sign_out(&self, outbox: &Outbox, batch: &mut Batch) -> Result<()> {
        outbox.add(&SignedOut { user: self.id.clone(), generation: self.generation }, batch)
    }

    /// Has a batch enter a new user's name, if that is free.
    fn take_name(&self, batch: &mut Batch) -> Result<()> {
        batch.expect::<NameIndex>(self.username.as_str(), None);
        batch.put(self.username.as_str(), &NameIndex(self.id.clone()), None)?;
        lookalikes::add(&self.username, batch)
    }

    /// Adds the removal of the user, their secrets and their consents to a batch.
    pub async fn delete(&self, store: &Store, outbox: &Outbox, batch: &mut Batch) -> Result<()> {
        batch.delete::<Self>(self.id.as_str());
        batch.delete::<NameIndex>(self.username.as_str());
        lookalikes::remove(&self.username, batch);
        Index::secure(store, batch).await?.follow(Some(self), None, batch)?;
        self.announce_sign_out(outbox, batch)?;
        self.delete_belongings(store, batch).await
    }

    /// The same for what lies beside their record.
    pub async fn delete_belongings(&self, store: &Store, batch: &mut Batch) -> Result<()> {
        for consent in consents::of_user(store, &self.id).await? {
            consents::revoke(&self.id, consent.client.id(), batch);
        }
        last_login::forget(&self.id, batch);
        secrets::delete(store, &self.id, None, batch).await
    }
}

impl Record for User {
    const TABLE: &'static str = "users";
}

/// A generation of sessions that is void, and whose clients and plugins have yet to be told.
#[derive(Serialize, Deserialize)]
pub struct SignedOut {
    pub user: UserId,
    pub generation: u32,
}

impl Work for SignedOut {
    const KIND: &'static str = "signed-out";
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
    Ok(find(store, name).await?.map(|stored| stored.value).filter(|user| !user.disabled))
}

/// The user with this name, disabled or not.
pub async fn find(store: &Store, name: &Username) -> Result<Option<Stored<User>>> {
    match id_of(store, name).await? {
        Some(id) => store.get(id.as_str()).await,
        None => Ok(None),
    }
}

async fn id_of(store: &Store, name: &Username) -> Result<Option<UserId>> {
    Ok(store.value(name.as_str()).await?.map(|NameIndex(id)| id))
}

/// Up to `limit` users whose names start with `prefix` and sort after `after`.
pub async fn list(store: &Store, prefix: &str, after: Option<&str>, limit: usize) -> Result<Vec<User>> {
    let ids = store.scan::<NameIndex>(prefix, after, limit).await?;
    let mut users = store.get_many::<User>(ids.iter().map(|(_, id)| id.0.as_str()).collect()).await?;
    Ok(ids.iter().filter_map(|(_, id)| users.remove(id.0.as_str())).map(|user| user.value).collect())
}

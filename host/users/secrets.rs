//! What plugins keep for a user, encrypted and private to each plugin's name.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::UserId;
use crate::base::fault::Result;
use crate::base::secret::random_bytes;
use crate::keys::{MasterKey, Sealed};
use crate::store::{Batch, Guard, Record, Store, Stored};

/// A secret under this key means that the user has a second factor with that plugin.
pub const FACTOR: &str = "factor";

/// The host keeps this with the plugin that created the user.
pub const CREATED: &str = "portico:created";
/// A key that starts with this is only one user's at a time, and leads back to them.
pub const LINK: &str = "link:";
/// What one plugin may keep for one user.
pub const MAX_KEYS: usize = 256;

/// Leads from a link's key and its plugin to its user.
#[derive(Serialize, Deserialize)]
struct Owner(UserId);

impl Record for Owner {
    const TABLE: &'static str = "user_links";
}

fn owner_key(plugin: &str, key: &str) -> String {
    format!("{key}\n{plugin}")
}

pub async fn owner(store: &Store, plugin: &str, key: &str) -> Result<Option<UserId>> {
    Ok(store.value(&owner_key(plugin, key)).await?.map(|Owner(user)| user))
}

/// What a plugin calls a link: the `label` in its value.
pub fn label_in(value: &[u8]) -> Option<String> {
    serde_json::from_slice::<serde_json::Value>(value).ok()?.get("label")?.as_str().map(Into::into)
}

/// Whether an operator has given a user a link that is named by this one's label.
pub async fn is_promised(store: &Store, plugin: &str, value: &[u8]) -> Result<bool> {
    match label_in(value).map(|label| format!("{LINK}{label}")).filter(|key| is_key(key)) {
        Some(key) => Ok(owner(store, plugin, &key).await?.is_some()),
        None => Ok(false),
    }
}

/// Tells a factor from the one that it replaced. Using a factor can change its secret, and not this.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Enrolment(u64);

/// A user's second factors, by plugin.
pub type Enrolments = BTreeMap<String, Enrolment>;

#[derive(Serialize, Deserialize)]
struct UserSecret(Sealed, Enrolment);

impl Record for UserSecret {
    const TABLE: &'static str = "user_secrets";
}

/// The place of one secret.
pub struct Slot<'a> {
    pub master: &'a MasterKey,
    pub user: &'a UserId,
    pub plugin: &'a str,
    pub key: &'a str,
}

impl Slot<'_> {
    /// Ids and plugin names hold no line break. With the key before the plugin, one scan finds all factors.
    fn row(&self) -> String {
        format!("{}\n{}\n{}", self.user, self.key, self.plugin)
    }

    fn open(&self, found: Option<Stored<UserSecret>>) -> Result<Option<Vec<u8>>> {
        found.map(|stored| self.master.open(&["user secret", &self.row()], &stored.value.0)).transpose()
    }

    pub async fn get(&self, store: &Store) -> Result<Option<Vec<u8>>> {
        self.open(store.get(&self.row()).await?)
    }

    /// Makes this node's changes of the secret take turns.
    pub async fn lock(&self, store: &Store) -> Guard {
        store.lock(UserSecret::TABLE, &self.row()).await
    }

    /// Has a batch store or remove the secret if it still is `expected`, and says whether it is.
    pub async fn replace(
        &self,
        store: &Store,
        expected: Option<&[u8]>,
        value: Option<&[u8]>,
        enrols_anew: bool,
        batch: &mut Batch,
    ) -> Result<bool> {
        let found = store.get::<UserSecret>(&self.row()).await?;
        batch.expect::<UserSecret>(&self.row(), found.as_ref().map(|stored| stored.version));
        let kept = found.as_ref().filter(|_| !enrols_anew).map(|stored| stored.value.1);
        let held = self.open(found)?;
        match value {
            _ if held.as_deref() != expected => return Ok(false),
            Some(value) => return self.put_under(kept, store, batch, value).await,
            None if held.is_some() => delete_row(&self.row(), batch),
            None => {}
        }
        Ok(true)
    }

    /// Adds the secret to a batch. False if its key is another user's link.
    pub async fn put(&self, store: &Store, batch: &mut Batch, value: &[u8]) -> Result<bool> {
        self.put_under(None, store, batch, value).await
    }

    async fn put_under(
        &self,
        kept: Option<Enrolment>,
        store: &Store,
        batch: &mut Batch,
        value: &[u8],
    ) -> Result<bool> {
        if self.key.starts_with(LINK) {
            let key = owner_key(self.plugin, self.key);
            let held = store.get::<Owner>(&key).await?;
            if held.as_ref().is_some_and(|held| held.value.0 != *self.user) {
                return Ok(false);
            }
            batch.expect::<Owner>(&key, held.map(|held| held.version));
            batch.put(&key, &Owner(self.user.clone()), None)?;
        }
        let enrolment = kept.unwrap_or_else(|| Enrolment(u64::from_le_bytes(random_bytes())));
        let secret = UserSecret(self.master.seal(&["user secret", &self.row()], value)?, enrolment);
        batch.put(&self.row(), &secret, None).map(|()| true)
    }

    /// How many keys the user has with this plugin.
    pub async fn siblings(&self, store: &Store) -> Result<usize> {
        let (rows, end) = (
            store.scan::<UserSecret>(&format!("{}\n", self.user), None, usize::MAX).await?,
            format!("\n{}", self.plugin),
        );
        Ok(rows.iter().filter(|(row, _)| row.ends_with(&end)).count())
    }
}

/// Up to `limit` users whom a plugin has created, and the row after which to go on unless these are the last.
/// It reads a bounded number of rows, so there may be no user although more follow.
pub async fn created_by(
    store: &Store,
    plugin: &str,
    after: Option<&str>,
    limit: usize,
) -> Result<(Vec<UserId>, Option<String>)> {
    const ROWS: usize = 10_000;
    let (mut rows, end) =
        (store.keys::<UserSecret>("", after, ROWS).await?, format!("\n{CREATED}\n{plugin}"));
    let is_last = rows.len() < ROWS;
    let found: Vec<_> =
        rows.iter().filter_map(|row| row.strip_suffix(&end)).take(limit).map(UserId::new).collect();
    let next = match found.last().filter(|_| found.len() == limit) {
        Some(user) => Some(format!("{user}{end}")),
        None => rows.pop().filter(|_| !is_last),
    };
    Ok((found, next))
}

/// The plugins with which a user has a second factor.
pub async fn factors(store: &Store, user: &UserId) -> Result<Vec<String>> {
    Ok(enrolments(store, user).await?.into_keys().collect())
}

pub async fn enrolments(store: &Store, user: &UserId) -> Result<Enrolments> {
    let prefix = format!("{user}\n{FACTOR}\n");
    let rows = store.scan::<UserSecret>(&prefix, None, 256).await?;
    Ok(rows.iter().filter_map(|(row, secret)| Some((row.strip_prefix(&prefix)?.into(), secret.1))).collect())
}

/// All of a user's secrets: plugin, key and value.
pub async fn all(store: &Store, master: &MasterKey, user: &UserId) -> Result<Vec<(String, String, Vec<u8>)>> {
    let rows = store.scan::<UserSecret>(&format!("{user}\n"), None, usize::MAX).await?;
    let open = |(row, secret): (String, UserSecret)| {
        let mut parts = row.rsplit('\n').map(str::to_owned);
        Ok((
            parts.next().unwrap_or_default(),
            parts.next().unwrap_or_default(),
            master.open(&["user secret", &row], &secret.0)?,
        ))
    };
    rows.into_iter().map(open).collect()
}

/// Adds the removal of a user's secrets to a batch: those under one key, or all.
pub async fn delete(store: &Store, user: &UserId, key: Option<&str>, batch: &mut Batch) -> Result<()> {
    let prefix = key.map_or_else(|| format!("{user}\n"), |key| format!("{user}\n{key}\n"));
    store
        .scan::<UserSecret>(&prefix, None, usize::MAX)
        .await?
        .iter()
        .for_each(|(row, _)| delete_row(row, batch));
    Ok(())
}

fn delete_row(row: &str, batch: &mut Batch) {
    batch.delete::<UserSecret>(row);
    if let Some((_, owner_key)) = row.split_once('\n').filter(|(_, rest)| rest.starts_with(LINK)) {
        batch.delete::<Owner>(owner_key);
    }
}

/// Whether a key can be part of a row's name.
pub fn is_key(key: &str) -> bool {
    key.len() <= 256 && !key.contains(char::is_control)
}

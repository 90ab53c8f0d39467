//! What plugins keep for a user, encrypted and private to each plugin's name.

use serde::{Deserialize, Serialize};

use super::UserId;
use crate::fault::Result;
use crate::keys::{MasterKey, Sealed};
use crate::store::{Batch, Change, Record, Store, Stored};

/// A secret under this key means that the user has a second factor with that plugin.
pub const FACTOR: &str = "factor";

#[derive(Serialize, Deserialize)]
struct UserSecret(Sealed);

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

    fn seal(&self, value: &[u8]) -> Result<UserSecret> {
        Ok(UserSecret(self.master.seal(&["user secret", &self.row()], value)?))
    }

    fn open(&self, found: Option<Stored<UserSecret>>) -> Result<Option<Vec<u8>>> {
        found.map(|stored| self.master.open(&["user secret", &self.row()], &stored.value.0)).transpose()
    }

    pub async fn get(&self, store: &Store) -> Result<Option<Vec<u8>>> {
        self.open(store.get(&self.row()).await?)
    }

    /// Stores or removes the secret if it still is `expected`, and says whether it did.
    pub async fn replace(
        &self,
        store: &Store,
        expected: Option<&[u8]>,
        value: Option<&[u8]>,
    ) -> Result<bool> {
        let decide = |found| match value {
            _ if self.open(found)?.as_deref() != expected => Ok((Change::Keep, false)),
            Some(value) => Ok((Change::Put(self.seal(value)?, None), true)),
            None => Ok((Change::Delete, true)),
        };
        store.update(&self.row(), decide).await
    }

    pub fn put(&self, batch: &mut Batch, value: &[u8]) -> Result<()> {
        batch.put(&self.row(), &self.seal(value)?, None)
    }
}

/// The plugins with which a user has a second factor.
pub async fn factors(store: &Store, user: &UserId) -> Result<Vec<String>> {
    let prefix = format!("{user}\n{FACTOR}\n");
    let rows = store.scan::<UserSecret>(&prefix, None, 256).await?;
    Ok(rows.iter().filter_map(|(row, _)| row.strip_prefix(&prefix)).map(Into::into).collect())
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
        .for_each(|(row, _)| batch.delete::<UserSecret>(row));
    Ok(())
}

/// Whether a key can be part of a row's name.
pub fn is_key(key: &str) -> bool {
    key.len() <= 256 && !key.contains(char::is_control)
}

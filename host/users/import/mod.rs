//! Adds many users at once: all of them, or none.

mod entry;
mod json;

use std::collections::HashMap;
use std::fmt;

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use self::entry::{Entry, Password};
pub use self::json::read_json;
use super::secrets::{FACTOR, Slot};
use super::{Hasher, NameIndex, User, UserId};
use crate::fault::{Fault, Result};
use crate::keys::MasterKey;
use crate::store::{Batch, Store, Version};

/// The plugin whose factor an imported `totp_secret` becomes.
const OTP_PLUGIN: &str = "otp";

/// One user as a file gave them.
#[derive(Serialize, Deserialize)]
pub struct Row {
    pub line: usize,
    pub user: Value,
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RowError {
    pub line: usize,
    pub message: String,
}

impl fmt::Display for RowError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "line {}: {}", self.line, self.message)
    }
}

#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    pub added: usize,
    pub updated: usize,
}

pub struct Importer<'a> {
    pub store: &'a Store,
    pub master: &'a MasterKey,
    pub hasher: &'a Hasher,
    /// Whether a row may change a user who exists, in the fields that it gives.
    pub update: bool,
}

/// A row that has passed every check, and the user that it changes.
struct Planned {
    entry: Entry,
    existing: Option<(User, Version)>,
}

impl Importer<'_> {
    pub async fn import(&self, rows: Vec<Row>) -> Result<Result<Summary, Vec<RowError>>> {
        let (mut planned, mut errors, mut seen) = (Vec::new(), Vec::new(), HashMap::new());
        for Row { line, user } in rows {
            let checked = match Entry::parse(user).and_then(|entry| unique(entry, line, &mut seen)) {
                Ok(entry) => self.plan(entry).await?,
                Err(message) => Err(message),
            };
            match checked {
                Ok(row) => planned.push(row),
                Err(message) => errors.push(RowError { line, message }),
            }
        }
        if !errors.is_empty() {
            return Ok(Err(errors));
        }
        let hashed = stream::iter(planned).map(|row| self.hash(row)).buffered(self.hasher.cores());
        let (mut batch, mut summary) = (Batch::default(), Summary::default());
        for row in hashed.try_collect::<Vec<_>>().await? {
            *if row.existing.is_some() { &mut summary.updated } else { &mut summary.added } += 1;
            self.write(row, &mut batch).await?;
        }
        if !self.store.commit(batch).await? {
            return Err(Fault::Unavailable(
                "some of these users changed meanwhile; nothing was imported".into(),
            ));
        }
        Ok(Ok(summary))
    }

    async fn plan(&self, entry: Entry) -> Result<Result<Planned, String>> {
        let name = &entry.username;
        let existing = match self.store.value(name.as_str()).await? {
            Some(NameIndex(id)) => {
                self.store.get::<User>(id.as_str()).await?.map(|user| (user.value, user.version))
            }
            None => None,
        };
        Ok(match (&existing, &entry.id) {
            (Some(_), _) if !self.update => {
                Err(format!("`{name}` exists already; pass --update to change existing users"))
            }
            (Some((user, _)), Some(id)) if user.id != *id => {
                Err(format!("`{name}` has the id `{}`, which cannot change", user.id))
            }
            (None, Some(id)) if self.store.get::<User>(id.as_str()).await?.is_some() => {
                Err(format!("another user has the id `{id}`"))
            }
            _ => Ok(Planned { entry, existing }),
        })
    }

    async fn hash(&self, mut row: Planned) -> Result<Planned> {
        if let Some(Password::Plain(password)) = &row.entry.password {
            row.entry.password = Some(Password::Hashed(self.hasher.hash(password).await?));
        }
        Ok(row)
    }

    async fn write(&self, Planned { mut entry, existing }: Planned, batch: &mut Batch) -> Result<()> {
        let (mut user, version) = match existing {
            Some((user, version)) => (user, Some(version)),
            None => (User::new(entry.id.take().unwrap_or_else(UserId::random), entry.username.clone()), None),
        };
        batch.expect::<User>(user.id.as_str(), version);
        if version.is_none() {
            batch.expect::<NameIndex>(user.username.as_str(), None);
            batch.put(user.username.as_str(), &NameIndex(user.id.clone()), None)?;
        }
        if let Some(secret) = entry.totp_secret.take() {
            let slot = Slot { master: self.master, user: &user.id, plugin: OTP_PLUGIN, key: FACTOR };
            let held =
                slot.get(self.store).await?.and_then(|factor| serde_json::from_slice::<Value>(&factor).ok());
            // The same secret again must not cost the user their recovery codes.
            if held.is_none_or(|factor| factor.get("secret").is_none_or(|held| held != secret.expose())) {
                slot.put(batch, json!({"secret": secret.expose()}).to_string().as_bytes())?;
            }
        }
        entry.apply_to(&mut user);
        batch.put(user.id.as_str(), &user, None)
    }
}

/// Refuses an entry whose name or id an earlier line has.
fn unique(
    entry: Entry,
    line: usize,
    seen: &mut HashMap<(&'static str, String), usize>,
) -> Result<Entry, String> {
    let values = [("username", Some(entry.username.as_str())), ("id", entry.id.as_ref().map(UserId::as_str))];
    for (field, value) in values.into_iter().filter_map(|(field, value)| Some((field, value?))) {
        if let Some(earlier) = seen.insert((field, value.into()), line) {
            return Err(format!("the {field} `{value}` is also on line {earlier}; keep one of the two"));
        }
    }
    Ok(entry)
}

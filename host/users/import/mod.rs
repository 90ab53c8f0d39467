//! Adds many users at once: all of them, or none.

mod entry;
pub mod provision;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

pub use self::entry::FIELDS;
use self::entry::{Entry, Password};
use super::lookalikes::Lookalikes;
use super::secrets::{FACTOR, LINK, Slot, factors, owner};
use super::{Hasher, User, UserId};
use crate::base::fault::Result;
use crate::keys::MasterKey;
use crate::outbox::Outbox;
use crate::store::{Batch, Store, Version, contended};

/// The plugin whose factor an imported `totp_secret` becomes.
pub const OTP_PLUGIN: &str = "otp";

/// One user as a file gave them.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Row {
    /// Where it stands in its file, for the report.
    pub line: usize,
    #[schema(value_type = Object)]
    pub user: Value,
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct RowError {
    pub line: usize,
    pub message: String,
}

impl fmt::Display for RowError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "line {}: {}", self.line, self.message)
    }
}

#[derive(Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Summary {
    pub added: usize,
    pub updated: usize,
}

/// How many rows of the running import are through.
#[derive(Default)]
pub struct Progress(AtomicUsize);

impl Progress {
    pub fn done(&self) -> usize {
        self.0.load(Ordering::Relaxed)
    }
}

/// What to do with a row whose user exists, or does not.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Add,
    /// Existing users change in the fields that the row gives.
    AddOrUpdate,
}

pub struct Importer<'a> {
    pub store: &'a Store,
    pub outbox: &'a Outbox,
    pub master: &'a MasterKey,
    pub hasher: &'a Hasher,
    pub mode: Mode,
    /// Tokens for these have the same `sub` as a user with that id would.
    pub client_ids: &'a HashSet<UserId>,
    pub progress: &'a Progress,
}

/// Rows that have passed every check, and the batch that holds their names for them.
pub struct Checked(Vec<Planned>, Batch);

impl Checked {
    /// The user's id, if there is just one.
    pub fn only_user(&self) -> Option<&UserId> {
        let [only] = self.0.as_slice() else { return None };
        Some(&only.id)
    }

    /// The ids that rows give to new users.
    pub fn chosen_ids(&self) -> Vec<UserId> {
        self.0.iter().filter(|row| row.existing.is_none()).filter_map(|row| row.entry.id.clone()).collect()
    }

    pub fn summary(&self) -> Summary {
        let updated = self.0.iter().filter(|row| row.existing.is_some()).count();
        Summary { added: self.0.len() - updated, updated }
    }
}

/// A row that has passed every check, and the user that it changes.
struct Planned {
    id: UserId,
    entry: Entry,
    existing: Option<(User, Version)>,
}

impl Importer<'_> {
    pub async fn check(&self, rows: Vec<Row>) -> Result<Result<Checked, Vec<RowError>>> {
        self.progress.0.store(0, Ordering::Relaxed);
        let (mut planned, mut errors, mut seen) = (Vec::new(), Vec::new(), HashMap::new());
        let (mut lookalikes, mut batch) = (Lookalikes::open(self.store, rows.len()).await?, Batch::default());
        let mut entries = Vec::new();
        for Row { line, user } in rows {
            tokio::task::consume_budget().await;
            match Entry::parse(user).and_then(|entry| unique(entry, line, &mut seen)) {
                Ok(entry) => entries.push((line, entry)),
                Err(message) => errors.push(RowError { line, message }),
            }
        }
        drop(seen);
        let names = entries.iter().map(|(_, entry)| entry.username.as_str()).collect();
        let mut users = super::find_many(self.store, names).await?;
        for (line, entry) in entries {
            tokio::task::consume_budget().await;
            let existing = users.remove(&entry.username).map(|user| (user.value, user.version));
            let checked = match self.plan(entry, existing).await? {
                Ok(row) if row.existing.is_none() => distinct(row, &mut lookalikes, &mut batch).await?,
                other => other,
            };
            match checked {
                Ok(row) => planned.push(row),
                Err(message) => errors.push(RowError { line, message }),
            }
        }
        errors.sort_by_key(|error| error.line);
        Ok(if errors.is_empty() { Ok(Checked(planned, batch)) } else { Err(errors) })
    }

    /// Hashes the passwords, and returns the one batch that stores everything.
    pub async fn prepare(&self, Checked(mut planned, mut batch): Checked) -> Result<Batch> {
        // Their secrets lie in this order.
        planned.sort_unstable_by(|one, other| one.id.cmp(&other.id));
        let mut hashed = stream::iter(planned).map(|row| self.hash(row)).buffered(self.hasher.cores());
        while let Some(row) = hashed.try_next().await? {
            tokio::task::consume_budget().await;
            self.write(row, &mut batch).await?;
            self.progress.0.fetch_add(1, Ordering::Relaxed);
        }
        Ok(batch)
    }

    async fn plan(&self, entry: Entry, existing: Option<(User, Version)>) -> Result<Result<Planned, String>> {
        let name = &entry.username;
        let id = existing
            .as_ref()
            .map(|(user, _)| &user.id)
            .or(entry.id.as_ref())
            .cloned()
            .unwrap_or_else(UserId::random);
        for (plugin, key, _) in entry.secrets.iter().filter(|(_, key, _)| key.starts_with(LINK)) {
            if owner(self.store, plugin, key).await?.is_some_and(|owner| owner != id) {
                return Ok(Err(format!(
                    "secrets: another user has the same link with `{plugin}`; remove one of the two"
                )));
            }
        }
        Ok(match (&existing, &entry.id) {
            (Some(_), _) if self.mode == Mode::Add => Err(format!(
                "`{name}` exists already; to change users, use `user set` or `user import --update`"
            )),
            (Some((user, _)), Some(id)) if user.id != *id => {
                Err(format!("`{name}` has the id `{}`, which cannot change", user.id))
            }
            (Some((user, _)), _)
                if entry.clears_totp_secret && !factors(self.store, &user.id).await?.is_empty() =>
            {
                Err("totp_secret: `null` removes no factor; leave the field out, or use `user reset-factors`"
                    .into())
            }
            (None, Some(id)) if self.client_ids.contains(id) => {
                Err(format!("a client has the id `{id}`, and their tokens could be mistaken for each other"))
            }
            (None, Some(id)) if self.store.get::<User>(id.as_str()).await?.is_some() => {
                Err(format!("another user has the id `{id}`"))
            }
            _ => Ok(Planned { id, entry, existing }),
        })
    }

    async fn hash(&self, mut row: Planned) -> Result<Planned> {
        if let Some(Password::Plain(password)) = &row.entry.password {
            // The same password again is no change, and must sign nobody out.
            row.entry.password = match row.existing.as_ref().and_then(|(user, _)| user.password.as_ref()) {
                Some(held) if self.hasher.verify(password, Some(held)).await? => None,
                _ => Some(Password::Hashed(self.hasher.hash(password).await?)),
            };
        }
        Ok(row)
    }

    async fn write(&self, Planned { id, mut entry, existing }: Planned, batch: &mut Batch) -> Result<()> {
        let (mut user, version) = match existing {
            Some((user, version)) => (user, Some(version)),
            None => (User::new(id, entry.username.clone()), None),
        };
        batch.expect::<User>(user.id.as_str(), version);
        if version.is_none() {
            user.take_name(batch)?;
        }
        for (plugin, key, value) in &entry.secrets {
            let slot = Slot { master: self.master, user: &user.id, plugin, key };
            slot.put(self.store, batch, value).await?.then_some(()).ok_or_else(|| contended("user_links"))?;
        }
        if let Some(secret) = entry.totp_secret.take() {
            let slot = Slot { master: self.master, user: &user.id, plugin: OTP_PLUGIN, key: FACTOR };
            let given = entry
                .secrets
                .iter()
                .find(|(plugin, key, _)| plugin == OTP_PLUGIN && key == FACTOR)
                .map(|(.., value)| value.clone());
            let held = given
                .or(slot.get(self.store).await?)
                .and_then(|factor| serde_json::from_slice::<Value>(&factor).ok());
            // The same secret again must not cost the user their recovery codes.
            if held.is_none_or(|factor| factor.get("secret").is_none_or(|held| held != secret.expose())) {
                slot.put(self.store, batch, json!({"secret": secret.expose()}).to_string().as_bytes())
                    .await?;
            }
        }
        if entry.apply_to(&mut user) && version.is_some() {
            user.sign_out(self.outbox, batch)?;
        }
        batch.put(user.id.as_str(), &user, None)
    }
}

/// Refuses a new user whose name looks like another's. Those of an export lived side by side already.
async fn distinct(
    row: Planned,
    lookalikes: &mut Lookalikes<'_>,
    batch: &mut Batch,
) -> Result<Result<Planned, String>> {
    let name = &row.entry.username;
    if row.entry.is_from_an_export() {
        lookalikes.note(name);
    } else if let Some(other) = lookalikes.reserve(name, batch).await? {
        let [name, other] = [name, &other].map(|name| name.as_str().escape_default());
        return Ok(Err(format!(
            "the username `{name}` looks like `{other}`, which is another user's; choose one that people can tell from it"
        )));
    }
    Ok(Ok(row))
}

/// Refuses an entry whose name, id or link an earlier line has.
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
    for (plugin, key, _) in entry.secrets.iter().filter(|(_, key, _)| key.starts_with(LINK)) {
        if let Some(earlier) = seen.insert(("link", format!("{plugin} {key}")), line) {
            return Err(format!(
                "secrets: the same link with `{plugin}` is on line {earlier}; keep one of the two"
            ));
        }
    }
    Ok(entry)
}

//! Adds many users at once: all of them, or none.

mod entry;
pub mod provision;
pub mod stand_in;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Value, json};
use utoipa::ToSchema;

use self::entry::{Entry, Password};
pub use self::entry::{FIELDS, MAX_USER_BYTES, check_attribute, check_tenant, is_another_address, parse_id};
use super::index::Index;
use super::lookalikes::Lookalikes;
use super::secrets::{FACTOR, LINK, Slot, factors, owner};
use super::{Hasher, NameIndex, User, UserId};
use crate::base::fault::Result;
use crate::base::memory;
use crate::keys::MasterKey;
use crate::monitoring::audit::{Audit, Author, Event};
use crate::outbox::Outbox;
use crate::store::{Batch, Store, Stored, contended};

/// The plugin whose factor an imported `totp_secret` becomes.
pub const OTP_PLUGIN: &str = "otp";
/// No more are held as parsed values at a time.
const ROWS_PER_ROUND: usize = 2000;

/// One user as a file gave them.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Row {
    /// Where it stands in its file, for the report.
    pub line: usize,
    // As text, which takes a tenth of the memory.
    #[schema(value_type = Object)]
    pub user: Box<RawValue>,
}

impl Row {
    pub fn new(line: usize, user: &Value) -> Self {
        // A copy of the exact size. Any value can be written.
        Self { line, user: to_raw_value(user).map(|text| RawValue::to_owned(&text)).unwrap_or_default() }
    }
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
    pub audit: &'a Audit,
    pub author: &'a Author,
    pub mode: Mode,
    /// Tokens for these have the same `sub` as a user with that id would.
    pub client_ids: &'a HashSet<UserId>,
    pub progress: &'a Progress,
}

/// Rows that have passed every check, and the batch that holds their names for them.
pub struct Checked(Vec<Planned>, Batch);

impl Checked {
    /// The ids that rows give to new users.
    pub fn chosen_ids(&self) -> Vec<UserId> {
        self.0.iter().filter(|row| row.origin == Origin::Chosen).map(|row| row.id.clone()).collect()
    }

    pub fn summary(&self) -> Summary {
        let updated = self.0.iter().filter(|row| row.origin == Origin::Stored).count();
        Summary { added: self.0.len() - updated, updated }
    }
}

/// A row that has passed every check.
struct Planned {
    id: UserId,
    origin: Origin,
    user: Box<RawValue>,
}

/// Where a row's id comes from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    Stored,
    Chosen,
    Random,
}

/// A row on its way into the batch, with the user that it changes.
struct Change {
    id: UserId,
    entry: Entry,
    existing: Option<Stored<User>>,
}

/// Gives back now and then what a large import has freed, which another thread could not use.
async fn rest(round: usize) {
    if round % 5 == 4 {
        _ = tokio::task::spawn_blocking(memory::release).await;
    }
}

impl Importer<'_> {
    pub async fn check(&self, rows: Vec<Row>) -> Result<Result<Checked, Vec<RowError>>> {
        self.progress.0.store(0, Ordering::Relaxed);
        let (mut planned, mut errors, mut seen) =
            (Vec::with_capacity(rows.len()), Vec::new(), HashMap::new());
        let (mut lookalikes, mut batch) = (Lookalikes::open(self.store, rows.len()).await?, Batch::default());
        let (rounds, mut rows) = (rows.len().div_ceil(ROWS_PER_ROUND), rows.into_iter());
        for round in 0..rounds {
            let mut entries = Vec::new();
            for row in rows.by_ref().take(ROWS_PER_ROUND) {
                tokio::task::consume_budget().await;
                match Entry::read(&row.user).and_then(|entry| unique(entry, row.line, &mut seen)) {
                    Ok(entry) => entries.push((row, entry)),
                    Err(message) => errors.push(RowError { line: row.line, message }),
                }
            }
            let names = entries.iter().map(|(_, entry)| entry.username.as_str());
            let mut stored = self.store.get_many::<NameIndex>(names.collect()).await?;
            let new = entries.iter().filter(|(_, entry)| !stored.contains_key(entry.username.as_str()));
            let ids = new.filter_map(|(_, entry)| entry.id.as_ref().map(UserId::as_str));
            let taken = self.store.get_many::<User>(ids.collect()).await?;
            for (Row { line, user }, entry) in entries {
                let (id, origin) = match (stored.remove(entry.username.as_str()), entry.id.clone()) {
                    (Some(stored), _) => (stored.value.0, Origin::Stored),
                    (None, Some(id)) => (id, Origin::Chosen),
                    (None, None) => (UserId::random(), Origin::Random),
                };
                let problem = match self.problem(&entry, &id, origin, taken.contains_key(id.as_str())).await?
                {
                    None if origin != Origin::Stored => likeness(&entry, &mut lookalikes, &mut batch).await?,
                    other => other,
                };
                match problem {
                    None => planned.push(Planned { id, origin, user }),
                    Some(message) => errors.push(RowError { line, message }),
                }
            }
            rest(round).await;
        }
        errors.sort_by_key(|error| error.line);
        Ok(if errors.is_empty() { Ok(Checked(planned, batch)) } else { Err(errors) })
    }

    /// Hashes the passwords, and returns the one batch that stores everything. None if a user is gone.
    /// For a single user it also gives the event. Of several, listeners hear one by one.
    pub async fn prepare(
        &self,
        Checked(mut planned, mut batch): Checked,
    ) -> Result<Option<(Batch, Option<Event>)>> {
        let (index, is_single, mut only) =
            (Index::secure(self.store, &mut batch).await?, planned.len() == 1, None);
        // Stored users and their secrets lie in this order. New ones keep theirs, and so free whole pages.
        let place = |row: &Planned| (row.origin == Origin::Stored).then(|| row.id.clone());
        planned.sort_by_cached_key(place);
        let (rounds, mut planned) = (planned.len().div_ceil(ROWS_PER_ROUND), planned.into_iter());
        for round in 0..rounds {
            let rows: Vec<_> = planned.by_ref().take(ROWS_PER_ROUND).collect();
            let ids = rows.iter().filter(|row| row.origin == Origin::Stored).map(|row| row.id.as_str());
            let mut users = self.store.get_many::<User>(ids.collect()).await?;
            let change = |Planned { id, origin, user }| {
                let entry = Entry::read(&user).ok()?;
                let existing = users.remove(id.as_str()).filter(|user| user.value.username == entry.username);
                (existing.is_some() || origin != Origin::Stored).then_some(Change { id, entry, existing })
            };
            let Some(changes) = rows.into_iter().map(change).collect::<Option<Vec<_>>>() else {
                return Ok(None);
            };
            let mut hashed = stream::iter(changes).map(|row| self.hash(row)).buffered(self.hasher.cores());
            while let Some(row) = hashed.try_next().await? {
                tokio::task::consume_budget().await;
                let (before, user) = self.write(row, &index, &mut batch).await?;
                let event = || user.saved(before.as_ref(), self.author, user.username.as_str());
                let is_heard = match &before {
                    None => self.audit.is_heard("user.added"),
                    Some(before) => {
                        self.audit.is_heard("user.changed") && !user.changed_fields(before).is_empty()
                    }
                };
                if is_single {
                    only = Some(event());
                } else if is_heard {
                    self.audit.announce(&mut event().with("imported", true), &mut batch)?;
                }
                self.progress.0.fetch_add(1, Ordering::Relaxed);
            }
            rest(round).await;
        }
        Ok(Some((batch, only)))
    }

    async fn problem(
        &self,
        entry: &Entry,
        id: &UserId,
        origin: Origin,
        is_taken: bool,
    ) -> Result<Option<String>> {
        let name = &entry.username;
        for (plugin, key, _) in entry.secrets.iter().filter(|(_, key, _)| key.starts_with(LINK)) {
            if owner(self.store, plugin, key).await?.is_some_and(|owner| owner != *id) {
                return Ok(Some(format!(
                    "secrets: another user has the same link with `{plugin}`; remove one of the two"
                )));
            }
        }
        Ok(Some(match origin {
            Origin::Stored if self.mode == Mode::Add => {
                format!("`{name}` exists already; to change users, use `user set` or `user import --update`")
            }
            Origin::Stored if entry.id.as_ref().is_some_and(|given| given != id) => {
                format!("`{name}` has the id `{id}`, which cannot change")
            }
            Origin::Stored if entry.clears_totp_secret && !factors(self.store, id).await?.is_empty() => {
                "totp_secret: `null` removes no factor; leave the field out, or use `user reset-factors`"
                    .into()
            }
            Origin::Chosen if self.client_ids.contains(id) => {
                format!("a client has the id `{id}`, and their tokens could be mistaken for each other")
            }
            Origin::Chosen if is_taken => format!("another user has the id `{id}`"),
            _ => return Ok(None),
        }))
    }

    async fn hash(&self, mut row: Change) -> Result<Change> {
        if let Some(Password::Plain(password)) = &row.entry.password {
            // The same password again is no change, and must sign nobody out.
            row.entry.password = match row.existing.as_ref().and_then(|user| user.value.password.as_ref()) {
                Some(held) if self.hasher.verify(password, Some(held)).await? => None,
                _ => Some(Password::Hashed(self.hasher.hash(password).await?)),
            };
        }
        Ok(row)
    }

    /// Returns the user before and after.
    async fn write(
        &self,
        Change { id, mut entry, existing }: Change,
        index: &Index,
        batch: &mut Batch,
    ) -> Result<(Option<User>, User)> {
        let ((before, version), now) =
            (existing.map(|stored| (stored.value, stored.version)).unzip(), self.store.now());
        let mut user = before.clone().unwrap_or_else(|| User::new(id, entry.username.clone(), now));
        batch.expect::<User>(user.id.as_str(), version);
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
        if entry.apply_to(&mut user, now) && version.is_some() {
            user.sign_out(self.outbox, batch)?;
        }
        user.save(before.as_ref(), index, batch).map(|()| (before, user))
    }
}

/// Refuses a new user whose name looks like another's. Those of an export lived side by side already.
async fn likeness(
    entry: &Entry,
    lookalikes: &mut Lookalikes<'_>,
    batch: &mut Batch,
) -> Result<Option<String>> {
    let name = &entry.username;
    if entry.is_from_an_export() {
        lookalikes.note(name);
        return Ok(None);
    }
    Ok(lookalikes.reserve(name, batch).await?.map(|other| {
        let [name, other] = [name, &other].map(|name| name.as_str().escape_default());
        format!("the username `{name}` looks like `{other}`, which is another user's; choose one that people can tell from it")
    }))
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

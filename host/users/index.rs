//! Finds users by their email address, and by the attributes in `[users] indexed`.
//!
//! An entry only says where to look, so one that is out of date does no harm. None may be missing. Hence the
//! store itself lists the indexed attributes, and every write of a profile expects that list to be unchanged.
//! An attribute that joins the list has its older users entered before anything is looked up by it.

use std::collections::{BTreeMap, BTreeSet};

use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::User;
use crate::base::fault::Result;
use crate::base::secret::{Digest, random_bytes};
use crate::store::{Batch, Change, Record, Store, Stored};

pub const EMAIL: &str = "email";
const USERS_PER_ROUND: usize = 1000;
/// Of a list, no more are indexed.
const MAX_VALUES: usize = 100;
const ENTRIES_PER_READ: usize = 100;

/// Under a label, a value's digest and the user's id.
#[derive(Serialize, Deserialize)]
struct Entry;

impl Record for Entry {
    const TABLE: &'static str = "user_index";
}

/// The label of each indexed attribute but `email`, which is its own. One that returns to the list gets a new label.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Index(BTreeMap<String, String>);

impl Record for Index {
    const TABLE: &'static str = "user_index_labels";
}

/// Under a label: how far the users who are older than it have been entered.
#[derive(Serialize, Deserialize)]
enum Coverage {
    Through(String),
    Whole,
}

impl Record for Coverage {
    const TABLE: &'static str = "user_index_coverage";
}

/// No letter outside ASCII becomes one inside it, as the Kelvin sign would: that is another mailbox.
fn fold(address: &str) -> String {
    let lower = |letter: char| match letter.is_ascii() || letter.to_lowercase().all(|it| !it.is_ascii()) {
        true => letter.to_lowercase().collect(),
        false => letter.to_string(),
    };
    address.trim().chars().map(lower).collect()
}

fn normal(attribute: &str, text: &str) -> String {
    if attribute == EMAIL { fold(text) } else { text.into() }
}

fn values(user: &User, attribute: &str) -> impl Iterator<Item = String> {
    let held = user.attributes.get(attribute);
    let items =
        held.into_iter().flat_map(|held| held.as_array().map_or(std::slice::from_ref(held), Vec::as_slice));
    items.take(MAX_VALUES).filter_map(move |item| match item {
        Value::String(text) => Some(normal(attribute, text)),
        Value::Number(number) => Some(number.to_string()),
        _ => None,
    })
}

fn prefix(label: &str, value: &str) -> String {
    format!("{label} {} ", Digest::of(value).short())
}

fn keys(user: &User, attribute: &str, label: &str) -> impl Iterator<Item = String> {
    values(user, attribute).map(move |value| format!("{}{}", prefix(label, &value), user.id))
}

impl Index {
    /// The index as it is, and a batch that applies only while no attribute joins or leaves it.
    pub async fn secure(store: &Store, batch: &mut Batch) -> Result<Self> {
        let found = store.get::<Self>("").await?;
        batch.expect::<Self>("", found.as_ref().map(|stored| stored.version));
        Ok(found.map(|stored| stored.value).unwrap_or_default())
    }

    fn labels(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(attribute, label)| (attribute.as_str(), label.as_str())).chain([(EMAIL, EMAIL)])
    }

    /// Has a batch follow a user's creation, change or removal.
    pub(super) fn follow(
        &self,
        before: Option<&User>,
        after: Option<&User>,
        batch: &mut Batch,
    ) -> Result<()> {
        let [old, new] = [before, after].map(|user| {
            let of = |user| self.labels().flat_map(move |(attribute, label)| keys(user, attribute, label));
            user.into_iter().flat_map(of).collect::<BTreeSet<_>>()
        });
        old.difference(&new).for_each(|key| batch.delete::<Entry>(key));
        new.difference(&old).try_for_each(|key| batch.put(key, &Entry, None))
    }

    async fn change(store: &Store, change: impl Fn(&mut BTreeMap<String, String>)) -> Result<Self> {
        let decide = |found: Option<Stored<Self>>| {
            let held = found.map(|stored| stored.value).unwrap_or_default();
            let mut wanted = held.clone();
            change(&mut wanted.0);
            Ok((if wanted == held { Change::Keep } else { Change::Put(wanted.clone(), None) }, wanted))
        };
        store.update("", decide).await
    }
}

fn include(labels: &mut BTreeMap<String, String>, attribute: &str) {
    if attribute != EMAIL {
        labels.entry(attribute.into()).or_insert_with(|| HEXLOWER.encode(&random_bytes::<4>()));
    }
}

/// Enters the users who are older than a label. It goes on where an earlier call was cut short.
async fn complete(store: &Store, attribute: &str, label: &str) -> Result<()> {
    loop {
        let _turn = store.lock(Coverage::TABLE, label).await;
        let after = match store.value(label).await? {
            Some(Coverage::Whole) => return Ok(()),
            Some(Coverage::Through(id)) => Some(id),
            None => None,
        };
        let (mut users, mut batch) =
            (store.scan::<User>("", after.as_deref(), USERS_PER_ROUND).await?, Batch::default());
        for key in users.iter().flat_map(|(_, user)| keys(user, attribute, label)) {
            batch.put(&key, &Entry, None)?;
        }
        let is_last = users.len() < USERS_PER_ROUND;
        let last = users.pop().filter(|_| !is_last);
        batch.put(label, &last.map_or(Coverage::Whole, |(id, _)| Coverage::Through(id)), None)?;
        store.commit(batch).await?;
    }
}

/// Says that a node has run which stores users without entering them.
#[derive(Serialize, Deserialize)]
struct Doubt;

impl Record for Doubt {
    const TABLE: &'static str = "user_index_doubt";
}

/// Has all addresses entered again once the last such node is gone.
pub async fn follow_nodes(store: &Store, is_one_running: bool) -> Result<()> {
    let mut batch = Batch::default();
    match (is_one_running, store.get::<Doubt>("").await?) {
        (true, None) => batch.put("", &Doubt, None)?,
        (false, Some(_)) => {
            batch.delete::<Doubt>("");
            batch.delete::<Coverage>(EMAIL);
        }
        _ => return Ok(()),
    }
    store.commit(batch).await.map(drop)
}

/// Makes the index hold these attributes and `email`, for all users, and frees what it held of others.
pub async fn keep(store: &Store, attributes: &[String]) -> Result<()> {
    let covered = store.keys::<Coverage>("", None, usize::MAX).await?;
    let index = Index::change(store, |labels| {
        labels.retain(|attribute, _| attributes.contains(attribute));
        attributes.iter().for_each(|attribute| include(labels, attribute));
    });
    let index = index.await?;
    for (attribute, label) in index.labels().collect::<Vec<_>>() {
        complete(store, attribute, label).await?;
    }
    for label in covered {
        while index.labels().all(|(_, kept)| kept != label) {
            let (left, mut batch) =
                (store.keys::<Entry>(&format!("{label} "), None, USERS_PER_ROUND).await?, Batch::default());
            left.iter().for_each(|key| batch.delete::<Entry>(key));
            if left.is_empty() {
                store.take::<Coverage>(&label).await?;
                break;
            }
            store.commit(batch).await?;
        }
    }
    Ok(())
}

/// Up to `limit` users who have this value and are `wanted`, disabled or not.
pub async fn find(
    store: &Store,
    attribute: &str,
    value: &str,
    limit: usize,
    wanted: fn(&User) -> bool,
) -> Result<Vec<User>> {
    let label = match attribute {
        EMAIL => EMAIL.into(),
        _ => Index::change(store, |labels| include(labels, attribute))
            .await?
            .0
            .remove(attribute)
            .unwrap_or_default(),
    };
    if !matches!(store.value(&label).await?, Some(Coverage::Whole)) {
        complete(store, attribute, &label).await?;
    }
    let (value, mut found, mut after) = (normal(attribute, value), Vec::new(), None);
    let prefix = prefix(&label, &value);
    loop {
        let mut page = store.keys::<Entry>(&prefix, after.as_deref(), ENTRIES_PER_READ).await?;
        for key in &page {
            let user = store.value::<User>(key.strip_prefix(&prefix).unwrap_or_default()).await?;
            found.extend(
                user.filter(|user| wanted(user) && values(user, attribute).any(|held| held == value)),
            );
            if found.len() >= limit {
                return Ok(found);
            }
        }
        if page.len() < ENTRIES_PER_READ {
            return Ok(found);
        }
        after = page.pop();
    }
}

/// The one user with this address, unless they are disabled. An address that is marked as not verified
/// neither matches nor counts as a duplicate.
pub async fn active_by_email(store: &Store, address: &str) -> Result<Option<User>> {
    let found = find(store, EMAIL, address, 2, |user| user.email().is_some()).await?;
    Ok(<[User; 1]>::try_from(found).ok().map(|[only]| only).filter(|user| !user.disabled))
}

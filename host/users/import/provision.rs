//! Accounts that a plugin creates and keeps up to date, by the rules of an import.

use serde_json::Value;

use super::Row;
use super::entry::Entry;
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::store::{Batch, Store};
use crate::users::lookalikes::Lookalikes;
use crate::users::{User, UserId, id_of};

/// A plugin can give no password, secret or id.
const FIELDS: [&str; 3] = ["attributes", "roles", "groups"];

fn entry(username: &str, profile: &Value) -> Result<Entry, String> {
    let fields =
        profile.as_object().filter(|fields| fields.keys().all(|field| FIELDS.contains(&field.as_str())));
    let mut fields = fields.ok_or("a profile is an object with `attributes`, `roles` and `groups`")?.clone();
    fields.insert("username".into(), username.into());
    Entry::read(&Row::new(1, &fields.into()).user)
}

/// A user who is yet to be saved. None if the name is another's or looks like one; the batch applies only while
/// it does not.
pub async fn new_user(
    store: &Store,
    username: &str,
    profile: &Value,
    batch: &mut Batch,
) -> Result<Result<Option<User>, String>> {
    let entry = match entry(username, profile) {
        Ok(entry) => entry,
        Err(problem) => return Ok(Err(problem)),
    };
    if id_of(store, &entry.username).await?.is_some()
        || Lookalikes::open(store, 1).await?.reserve(&entry.username, batch).await?.is_some()
    {
        return Ok(Ok(None));
    }
    let mut user = User::new(UserId::random(), entry.username.clone(), store.now());
    _ = entry.apply_to(&mut user, store.now());
    Ok(Ok(Some(user)))
}

/// Changes what a profile gives.
pub fn apply(profile: &Value, user: &mut User, now: Timestamp) -> Result<(), String> {
    entry(user.username.as_str(), profile).map(|entry| _ = entry.apply_to(user, now))
}

/// Why no user could have a profile.
pub fn problem(profile: &Value) -> Option<String> {
    entry("anyone", profile).err()
}

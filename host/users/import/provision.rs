//! Accounts that a plugin creates and keeps up to date, by the rules of an import.

use serde_json::Value;

use super::entry::Entry;
use crate::fault::Result;
use crate::store::{Batch, Change, Store, Stored};
use crate::users::{NameIndex, User, UserId};

/// A plugin can give no password, secret or id.
const FIELDS: [&str; 3] = ["attributes", "roles", "groups"];

fn entry(username: &str, profile: &Value) -> Result<Entry, String> {
    let fields =
        profile.as_object().filter(|fields| fields.keys().all(|field| FIELDS.contains(&field.as_str())));
    let mut fields = fields.ok_or("a profile is an object with `attributes`, `roles` and `groups`")?.clone();
    fields.insert("username".into(), username.into());
    Entry::parse(fields.into())
}

/// Adds a new user to a batch, which then applies only if the name is free.
pub fn create(username: &str, profile: &Value, batch: &mut Batch) -> Result<Result<User, String>> {
    let entry = match entry(username, profile) {
        Ok(entry) => entry,
        Err(problem) => return Ok(Err(problem)),
    };
    let mut user = User::new(UserId::random(), entry.username.clone());
    _ = entry.apply_to(&mut user);
    batch.expect::<NameIndex>(user.username.as_str(), None);
    batch.put(user.username.as_str(), &NameIndex(user.id.clone()), None)?;
    batch.put(user.id.as_str(), &user, None).map(|()| Ok(user))
}

/// Says whether anything changed.
pub async fn update(store: &Store, id: &UserId, profile: &Value) -> Result<Result<bool, String>> {
    let change = |found: Option<Stored<User>>| {
        let Some(mut user) = found.map(|stored| stored.value).filter(|user| !user.disabled) else {
            return Ok((Change::Keep, Err("the user is unknown or disabled".into())));
        };
        let before = serde_json::to_value(&user)?;
        Ok(match entry(user.username.as_str(), profile).map(|entry| entry.apply_to(&mut user)) {
            Err(problem) => (Change::Keep, Err(problem)),
            Ok(_) if serde_json::to_value(&user)? == before => (Change::Keep, Ok(false)),
            Ok(_) => (Change::Put(user, None), Ok(true)),
        })
    };
    store.update(id.as_str(), change).await
}

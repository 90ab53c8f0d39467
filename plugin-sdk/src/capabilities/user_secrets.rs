//! What a plugin keeps for a user, encrypted and private to the plugin's name. Needs
//! [`UserSecrets`](crate::Capability::UserSecrets).

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::parse;
use crate::sys::user_secrets;
use crate::{Result, User};

/// The key whose value tells the host and other plugins that the user has a second factor here.
pub const FACTOR: &str = "factor";

/// The value under a key.
pub fn get<T: DeserializeOwned>(user: &User, key: &str) -> Result<Option<T>> {
    parse(user_secrets::get(&user.id(), key))
}

/// The user who has this key, which starts with `link:`. Such a key can be only one user's at a time.
pub fn owner(key: &str) -> Option<User> {
    user_secrets::owner(key).map(User)
}

/// Removes a value.
pub fn remove(user: &User, key: &str) -> Result<()> {
    update(user, key, |value: &mut Option<serde_json::Value>| *value = None)
}

/// Stores a value only if the key is free. Of many callers at once, exactly one gets `true`.
pub fn add(user: &User, key: &str, value: &impl Serialize) -> Result<bool> {
    Ok(user_secrets::replace(&user.id(), key, None, Some(&serde_json::to_vec(value)?)))
}

/// Changes a value atomically; leaving `None` removes it. If someone else changes it first,
/// `change` runs again on the newer value.
pub fn update<T: Serialize + DeserializeOwned, R>(
    user: &User,
    key: &str,
    mut change: impl FnMut(&mut Option<T>) -> R,
) -> Result<R> {
    let id = user.id();
    loop {
        let before = user_secrets::get(&id, key);
        let mut value = parse(before.as_ref())?;
        let answer = change(&mut value);
        let after = value.as_ref().map(serde_json::to_vec).transpose()?;
        if before == after || user_secrets::replace(&id, key, before.as_deref(), after.as_deref()) {
            return Ok(answer);
        }
        if before.is_none() && key.starts_with("link:") && user_secrets::get(&id, key).is_none() {
            return Err(crate::Error::new("the link is another user's; use `add` to find that out"));
        }
    }
}

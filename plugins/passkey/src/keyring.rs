//! A user's passkeys. Each also has a link, by which a discoverable one leads to its user.

use portico_sdk::prelude::*;
use portico_sdk::user_secrets::FACTOR;
use portico_sdk::webauthn::Credential;

pub const MAX_PASSKEYS: usize = 16;

#[derive(Serialize, Deserialize)]
pub struct Key {
    pub credential: Credential,
    /// The browser in which it was made.
    pub device: Option<String>,
    pub created_at: u64,
}

fn link(id: &str) -> String {
    format!("link:{id}")
}

pub fn of(user: &User) -> Result<Vec<Key>> {
    Ok(user_secrets::get(user, FACTOR)?.unwrap_or_default())
}

pub fn owner(id: &str) -> Option<User> {
    user_secrets::owner(&link(id))
}

/// With no passkey left, the user no longer has this factor.
fn change<R>(user: &User, edit: impl Fn(&mut Vec<Key>) -> R) -> Result<R> {
    user_secrets::update(user, FACTOR, |held: &mut Option<Vec<Key>>| {
        let answer = edit(held.get_or_insert_default());
        held.take_if(|keys| keys.is_empty());
        answer
    })
}

/// False if someone has this credential already, or if the user has `most` passkeys by now.
pub fn add(user: &User, credential: &Credential, device: Option<String>, most: usize) -> Result<bool> {
    if !user_secrets::add(user, &link(credential.id()), &true)? {
        return Ok(false);
    }
    let added = change(user, |keys| {
        let has_room = keys.len() < most;
        keys.extend(has_room.then(|| Key {
            credential: credential.clone(),
            device: device.clone(),
            created_at: host::now(),
        }));
        has_room
    })?;
    if !added {
        user_secrets::remove(user, &link(credential.id()))?;
    }
    Ok(added)
}

/// Stores a credential's new counter. False if it has been removed meanwhile.
pub fn renew(user: &User, credential: &Credential) -> Result<bool> {
    change(user, |keys| {
        let held = keys.iter_mut().find(|key| key.credential.id() == credential.id());
        held.map(|key| key.credential = credential.clone()).is_some()
    })
}

pub fn remove(user: &User, id: &str) -> Result<()> {
    change(user, |keys| keys.retain(|key| key.credential.id() != id))?;
    user_secrets::remove(user, &link(id))
}

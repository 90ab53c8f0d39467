//! Checks a username and a password, under the throttle.

use std::fmt;

use super::throttle::{Proof, Throttle, Verdict};
use super::{Hasher, PasswordHash, User, Username};
use crate::base::fault::Result;
use crate::base::secret::{Digest, Secret};
use crate::request::messages::Translator;
use crate::store::{Change, Store, Stored};

pub const MAX_PASSWORD_BYTES: usize = 1024;

pub const TOO_SHORT: &str = "That password is too short.";
pub const LIKE_THE_NAME: &str = "Choose something other than your username.";

/// What a person who has chosen this password is told, unless it will do.
pub fn objection(password: &str, username: &Username, min_length: u32) -> Option<&'static str> {
    if password.chars().count() < min_length as usize {
        Some(TOO_SHORT)
    } else if password.len() > MAX_PASSWORD_BYTES {
        Some("That password is too long.")
    } else {
        Username::parse(password).is_ok_and(|typed| typed == *username).then_some(LIKE_THE_NAME)
    }
}

#[derive(Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Refusal {
    /// Also for a user who is unknown, disabled or without a password.
    Wrong,
    Throttled {
        seconds: u32,
    },
}

impl Refusal {
    pub fn in_words(&self, translator: &Translator) -> String {
        match *self {
            Self::Wrong => translator.text("The username or password is wrong.").into(),
            Self::Throttled { seconds: ..=60 } => {
                translator.text("Too many attempts. Try again in a minute.").into()
            }
            Self::Throttled { seconds } => translator.format(
                "Too many attempts. Try again in {minutes} minutes.",
                &[("minutes", &seconds.div_ceil(60).to_string())],
            ),
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.in_words(&Translator::default()))
    }
}

pub async fn verify(
    hasher: &Hasher,
    throttle: &Throttle<'_>,
    username: &str,
    password: &Secret,
) -> Result<Result<User, Refusal>> {
    // No account can have such a name or password, so answering at once reveals nothing.
    let Some(name) = Username::parse(username).ok().filter(|_| password.expose().len() <= MAX_PASSWORD_BYTES)
    else {
        return Ok(Err(Refusal::Wrong));
    };
    if let Some(seconds) = throttle.wait(&name, Proof::Password).await? {
        return Ok(Err(Refusal::Throttled { seconds }));
    }
    let user = super::active_by_name(throttle.store, &name).await?;
    let right = hasher.verify(password, user.as_ref().and_then(|user| user.password.as_ref())).await?;
    match (throttle.settle(&name, Proof::Password, right).await?, user.filter(|_| right)) {
        (Verdict::Held { seconds }, _) => Ok(Err(Refusal::Throttled { seconds })),
        (Verdict::Stands, None) => Ok(Err(Refusal::Wrong)),
        (Verdict::Stands, Some(user)) => {
            rehash(hasher, throttle.store, &user, password).await.map(|()| Ok(user))
        }
    }
}

/// Replaces an imported hash by one of Portico's own, unless the password has changed meanwhile.
async fn rehash(hasher: &Hasher, store: &Store, user: &User, password: &Secret) -> Result<()> {
    if user.password.as_ref().is_none_or(PasswordHash::is_own) {
        return Ok(());
    }
    let own = Some(hasher.hash(password).await?);
    let rehashed_from = user.password.as_ref().map(|imported| Digest::of(imported.as_str()));
    let replace =
        |found: Option<Stored<User>>| match found.filter(|stored| stored.value.password == user.password) {
            Some(stored) => {
                Ok((Change::Put(User { password: own.clone(), rehashed_from, ..stored.value }, None), ()))
            }
            None => Ok((Change::Keep, ())),
        };
    store.update(user.id.as_str(), replace).await
}

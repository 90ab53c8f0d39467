//! What carries a user and their tenant from one grant into a later login.

use serde::{Deserialize, Serialize};

use super::SessionId;
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::identity::names::Incarnation;
use crate::keys::MasterKey;
use crate::users::UserId;

/// The tenant that a login is for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tenant {
    pub name: String,
    pub qualifies_subject: bool,
}

impl Tenant {
    /// The `sub` of a user's tokens in it.
    pub fn subject_of(&self, user: &UserId) -> String {
        if self.qualifies_subject { format!("{user}@{}", self.name) } else { user.to_string() }
    }
}

/// A `login_hint` that names a session, and with it a user, to the one client that it was made for.
#[derive(Serialize, Deserialize)]
pub struct SealedHint {
    pub session: SessionId,
    /// The tenant of the grant that it came with, which a step-up keeps.
    pub tenant: Option<Tenant>,
}

impl SealedHint {
    const PREFIX: &str = "sealed~";

    pub fn seal(&self, master: &MasterKey, client: &Incarnation, expires: Timestamp) -> Result<String> {
        let sealed =
            master.seal_until(&["login hint", client.as_str()], &serde_json::to_vec(self)?, expires)?;
        Ok(format!("{}{sealed}", Self::PREFIX))
    }

    /// Whether a hint is of this kind, valid or not.
    pub fn is_one(hint: &str) -> bool {
        hint.starts_with(Self::PREFIX)
    }

    pub fn open(master: &MasterKey, client: &Incarnation, hint: &str, now: Timestamp) -> Option<Self> {
        serde_json::from_slice(&master.open_before(
            &["login hint", client.as_str()],
            hint.strip_prefix(Self::PREFIX)?,
            now,
        )?)
        .ok()
    }
}

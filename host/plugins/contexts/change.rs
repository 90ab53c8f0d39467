//! A change of a user that is not stored yet, as the hooks before it see it.

use std::sync::Arc;

use serde_json::{Map, Value};

use super::views::ClientView;
use crate::base::secret::Secret;
use crate::users::{Edit, PasswordHash, User};

#[derive(Clone, Copy)]
pub enum ChangeKind {
    Create,
    Profile,
    Password,
}

#[derive(Clone)]
pub enum NewPassword {
    Text(Secret),
    /// One that a script's earlier page has asked for, with its number of characters.
    Hashed(PasswordHash, usize),
}

pub struct UserChange {
    pub kind: ChangeKind,
    /// The way in.
    pub source: String,
    pub before: Option<Arc<User>>,
    pub after: User,
    pub password: Option<NewPassword>,
    /// What another system says of the person.
    pub claims: Arc<Map<String, Value>>,
    pub client: Option<ClientView>,
    /// What the hooks have applied to `after`.
    pub amendments: Vec<Edit>,
}

impl UserChange {
    pub fn new(kind: ChangeKind, source: &str, before: Option<&User>, after: User) -> Self {
        let (password, claims, client, amendments) = Default::default();
        Self {
            kind,
            source: source.into(),
            before: before.cloned().map(Arc::new),
            after,
            password,
            claims,
            client,
            amendments,
        }
    }
}

//! The hook before a user is created or changed.

use serde::de::DeserializeOwned;

use crate::error::member;
use crate::profiles::Edit;
use crate::sys::user_changes;
use crate::{Client, Plugin, Result, User};

/// Runs before a user is created, changed or given a password, by any way in but the operator's.
pub trait BeforeUserChange: Plugin {
    /// Decides one change. It can run again for the same one, and a change that it allows can still fail.
    fn before_user_change(&self, change: &UserChange) -> Result<Ruling>;
}

/// A plugin's decision on a change.
#[derive(Debug, PartialEq, Eq)]
#[must_use]
pub enum Ruling {
    /// Go on with the change as it now stands.
    Allow,
    /// Store nothing. The text is for the person.
    Refuse(String),
}

/// What is about to change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChangeKind {
    /// The user is new, and may come with a password.
    Create,
    /// Their profile.
    Profile,
    /// Their password.
    Password,
}

/// A change that is not stored yet, as the earlier hooks left it.
pub struct UserChange<'a>(pub(crate) &'a user_changes::UserChange);

impl UserChange<'_> {
    /// What is about to change.
    pub fn kind(&self) -> ChangeKind {
        match self.0.kind().as_str() {
            "create" => ChangeKind::Create,
            "password" => ChangeKind::Password,
            _ => ChangeKind::Profile,
        }
    }

    /// The user with the profile that will be stored.
    pub fn after(&self) -> User {
        User(self.0.after())
    }

    /// The user as stored; `None` at creation.
    pub fn before(&self) -> Option<User> {
        self.0.before().map(User)
    }

    /// The way in: `account`, `reset` or `plugin:NAME`.
    pub fn source(&self) -> String {
        self.0.source()
    }

    /// The new password, if there is one. Needs [`Passwords`](crate::Capability::Passwords).
    pub fn password(&self) -> Option<String> {
        self.0.password()
    }

    /// The client of the login or password grant in which it happens.
    pub fn client(&self) -> Option<Client> {
        self.0.client().map(Client)
    }

    /// The caller's IP address, if a request has led to it.
    pub fn address(&self) -> Option<String> {
        self.0.address()
    }

    /// One of the things that another system says of the person, such as an upstream provider.
    pub fn claim<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        member(&self.0.claims(), name)
    }

    /// Changes the profile that will be stored. A field that the plugin's `writes` do not list traps.
    pub fn amend(&self, edit: &Edit) -> Result<()> {
        self.0.amend(&serde_json::to_string(edit)?);
        Ok(())
    }
}

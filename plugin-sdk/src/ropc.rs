//! The hook that decides password grants.

use serde::Serialize;

use crate::sys::password_grants;
use crate::{Client, Plugin, Request, Result, User};

/// Decides token requests with `grant_type=password`. Every plugin of the client must accept.
pub trait Ropc: Plugin {
    /// Decides one grant. By default the plugin has no objection, and the host checks the password.
    fn authenticate(&self, _grant: &PasswordGrant) -> Result<Verdict> {
        Ok(Verdict::Accept)
    }
}

/// A plugin's decision on a password grant.
#[derive(Debug, PartialEq, Eq)]
#[must_use]
pub enum Verdict {
    /// The plugin has no objection.
    Accept,
    /// The client gets `invalid_grant` with this description. The host counts a wrong attempt.
    Deny(String),
}

/// A password grant. What a plugin records here counts only if the tokens are issued.
pub struct PasswordGrant<'a>(pub(crate) &'a password_grants::PasswordGrant);

impl PasswordGrant<'_> {
    /// The username, as it was sent.
    pub fn username(&self) -> String {
        self.0.username()
    }

    /// The password, as it was sent.
    pub fn password(&self) -> String {
        self.0.password()
    }

    /// The client that sent them.
    pub fn client(&self) -> Client {
        Client(self.0.client())
    }

    /// The token request, with its extra parameters.
    pub fn request(&self) -> Request {
        Request(self.0.request())
    }

    /// Names the user, and so vouches for the credentials. Needs
    /// [`Identify`](crate::Capability::Identify). If no plugin names one, the host checks the password.
    pub fn identify(&self, user: &User) {
        self.0.identify(&user.id());
    }

    /// Records an RFC 8176 value beside `pwd`.
    pub fn add_amr(&self, method: &str) {
        self.0.add_amr(method);
    }

    /// Records a value for [`TokenResponse::attribute`](crate::TokenResponse::attribute).
    pub fn set_grant_attribute(&self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.0.set_grant_attribute(name, &serde_json::to_string(value)?);
        Ok(())
    }

    /// Gives the grant a session that no browser holds yet, and returns its id. Needs
    /// [`Sessions`](crate::Capability::Sessions).
    pub fn start_session(&self) -> String {
        self.0.start_session()
    }

    /// Records a value in the session, which must have been started.
    pub fn set_session_attribute(&self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.0.set_session_attribute(name, &serde_json::to_string(value)?);
        Ok(())
    }
}

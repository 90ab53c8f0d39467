//! Has the host make and check WebAuthn ceremonies. Needs [`Webauthn`](crate::Capability::Webauthn).
//!
//! The relying party is the issuer's host name. The plugin keeps the credentials, and a
//! [page script](crate::Page::script) hands the options to the browser and posts its answer.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::sys::webauthn;
use crate::{Error, Result, User};

/// A ceremony that has begun. Keep it in the step's state, and use it for one answer only.
#[derive(Serialize, Deserialize)]
pub struct Ceremony {
    options: Value,
    state: String,
}

/// A user's public key, to store.
#[derive(Clone, Serialize, Deserialize)]
pub struct Credential {
    id: String,
    data: String,
}

/// A signature that holds.
#[non_exhaustive]
pub struct Assertion {
    /// The credential with its new counter, to store in place of the old one.
    pub credential: Credential,
    /// Whether the authenticator checked a PIN or a biometric.
    pub user_verified: bool,
    /// Whether the key can be copied to other devices.
    pub synced: bool,
}

impl Credential {
    /// 64 hex digits that tell it from every other.
    pub fn id(&self) -> &str {
        &self.id
    }

    fn lift(webauthn::Credential { id, data }: webauthn::Credential) -> Self {
        Self { id, data }
    }
}

/// False where the issuer is an IP address, which browsers refuse.
pub fn available() -> bool {
    webauthn::available()
}

/// The [`Credential::id`] that a browser's answer claims to be by. It proves nothing.
pub fn credential_id(response: &str) -> Option<String> {
    webauthn::credential_id(response)
}

fn data_of<'a>(credentials: impl IntoIterator<Item = &'a Credential>) -> Vec<String> {
    credentials.into_iter().map(|credential| credential.data.clone()).collect()
}

impl Ceremony {
    fn lift(webauthn::Ceremony { options, state }: webauthn::Ceremony) -> Result<Self> {
        Ok(Self { options: serde_json::from_str(&options)?, state })
    }

    /// Asks for a new credential, discoverable where possible, that is none of the `existing` ones.
    pub fn registration<'a>(
        user: &User,
        site_name: &str,
        existing: impl IntoIterator<Item = &'a Credential>,
    ) -> Result<Self> {
        Self::lift(webauthn::begin_registration(&user.id(), site_name, &data_of(existing)))
    }

    /// Asks for a signature by one of these credentials; with none, by any discoverable one.
    pub fn authentication<'a>(
        allowed: impl IntoIterator<Item = &'a Credential>,
        verify_user: bool,
    ) -> Result<Self> {
        Self::lift(webauthn::begin_authentication(&data_of(allowed), verify_user))
    }

    /// The `publicKey` options for the browser, in the JSON form of WebAuthn level 3.
    pub fn options(&self) -> &Value {
        &self.options
    }

    /// Checks the browser's answer to a registration.
    pub fn register(self, response: &str) -> Result<Credential> {
        webauthn::finish_registration(&self.state, response).map(Credential::lift).map_err(Error::new)
    }

    /// Checks the browser's answer to an authentication, against a credential of this user.
    pub fn verify(self, response: &str, user: &User, credential: &Credential) -> Result<Assertion> {
        let checked = webauthn::finish_authentication(&self.state, response, &user.id(), &credential.data);
        let webauthn::Assertion { credential, user_verified, synced } = checked.map_err(Error::new)?;
        Ok(Assertion { credential: Credential::lift(credential), user_verified, synced })
    }
}

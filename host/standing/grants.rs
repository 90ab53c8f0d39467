//! Whether what a client was given for a user still holds: a consent, a code, a token.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Clients, Lapse, admit, people};
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::config::{Client, GrantType};
use crate::identity::names::Incarnation;
use crate::sessions::{self, Attributes, Session, SessionId, Tenant, UNKNOWN_TIME};
use crate::store::Store;
use crate::users::consents::{self, Consent};
use crate::users::{User, UserId};

/// What a login established. It is fixed in the grant, whatever the session does later.
#[derive(Clone, Serialize, Deserialize)]
pub struct Authentication {
    pub user: UserId,
    /// The user's `generation` at the time.
    pub generation: u32,
    pub session: Option<SessionId>,
    pub acr: String,
    pub amr: Vec<String>,
    pub auth_time: Timestamp,
    pub tenant: Option<Tenant>,
    pub attributes: Arc<Attributes>,
}

impl Authentication {
    pub fn subject(&self) -> String {
        self.tenant.as_ref().map_or_else(|| self.user.to_string(), |tenant| tenant.subject_of(&self.user))
    }

    /// `auth_time`, unless nobody knows it.
    pub fn verified_at(&self) -> Option<Timestamp> {
        Some(self.auth_time).filter(|at| *at != UNKNOWN_TIME)
    }
}

/// All that a grant rests on.
pub struct Grounds<'a> {
    pub client: &'a Incarnation,
    /// The one that it was made by.
    pub grant_type: GrantType,
    pub login: &'a Authentication,
    /// The id of the user's consent.
    pub consent: Option<&'a str>,
    /// Whether it asks to outlive its session.
    pub offline: bool,
}

/// The client, the user and the session behind a grant, as they are now.
pub struct Holder {
    pub client: Arc<Client>,
    pub user: Arc<User>,
    pub session: Option<Arc<Session>>,
}

impl Grounds<'_> {
    pub async fn check(&self, store: &Store, clients: Clients<'_>) -> Result<Result<Holder, Lapse>> {
        let login = self.login;
        let accepted =
            |client: Arc<Client>| clients.accept_grant(&client, self.grant_type, &login.acr).map(|()| client);
        let client = &match clients.find(self.client).await?.and_then(accepted) {
            Ok(client) => client,
            Err(lapse) => return Ok(Err(lapse)),
        };
        let admitted = |user: User| admit(client, &user, login.tenant.as_ref()).map(|()| Arc::new(user));
        let found = people::user(store, &login.user, Some(login.generation)).await?;
        let user = match found.and_then(|found| admitted(found.value)) {
            Ok(user) => user,
            Err(lapse) => return Ok(Err(lapse)),
        };
        if !self.has_consent(store, client).await? {
            return Ok(Err(Lapse::NoConsent));
        }
        let session = match &login.session {
            Some(id) => sessions::find(store, id).await?.map(|stored| Arc::new(stored.value)),
            None => None,
        };
        if login.session.is_some() && session.is_none() && !(self.offline && client.may_stay_offline()) {
            return Ok(Err(Lapse::SessionEnded));
        }
        Ok(Ok(Holder { client: client.clone(), user, session }))
    }

    async fn has_consent(&self, store: &Store, client: &Client) -> Result<bool> {
        let Some(id) = self.consent else { return Ok(!client.third_party) };
        Ok(consents::find(store, &self.login.user, self.client).await?.is_some_and(|given| given.id == id))
    }
}

impl Clients<'_> {
    /// A user's consents to clients that still exist, each with its client.
    pub async fn consents_of(self, store: &Store, user: &UserId) -> Result<Vec<(Arc<Client>, Consent)>> {
        let mut given = Vec::new();
        for consent in consents::of_user(store, user).await? {
            given.extend(self.find(&consent.client).await?.ok().map(|client| (client, consent)));
        }
        Ok(given)
    }
}

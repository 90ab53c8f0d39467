//! A grant: one login of one user at one client. Its code and all its tokens die with its record.

use std::sync::Arc;

use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};

use super::ADMIN_SCOPE_PREFIX;
use super::claims::RequestedClaims;
use crate::audit::Event;
use crate::clock::Timestamp;
use crate::config::Client;
use crate::deployment::Exchange;
use crate::fault::Result;
use crate::plugins::{Authentication, ClaimEdits};
use crate::secret::{Digest, random_bytes};
use crate::sessions::{self, Session};
use crate::store::{Batch, Record};
use crate::users::{self, User, consents};

#[derive(Serialize, Deserialize)]
pub struct Grant {
    pub client: String,
    /// What the client asked for and may have. Hooks start from these at every token response.
    pub scopes: Vec<String>,
    /// Whether it outlives its session: it has `offline_access`, and no hook has taken that away.
    pub offline: bool,
    pub claims: RequestedClaims,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub resources: Vec<String>,
    /// The id of the user's consent, without which it ends.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub consent: Option<String>,
    /// The thumbprint of the DPoP key that its next token request must prove.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub dpop_key: Option<String>,
    pub authentication: Authentication,
    pub code: Option<Code>,
    pub refresh: Option<Refresh>,
    /// What the hooks of the latest token response did to userinfo.
    pub userinfo: ClaimEdits,
    /// When its last token ends.
    pub expires_at: Timestamp,
}

impl Record for Grant {
    const TABLE: &'static str = "grants";
}

#[derive(Serialize, Deserialize)]
pub struct Code {
    pub digest: Digest,
    /// A spent code stays, to recognise a replay.
    pub spent: bool,
    /// Empty for a device code.
    pub redirect_uri: String,
    /// The digest that the PKCE verifier must have.
    pub verifier: Option<Digest>,
    pub nonce: Option<String>,
    /// The revision that the login ran on, whose hooks also shape its first tokens.
    pub revision: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Refresh {
    pub current: Digest,
    pub expires_at: Timestamp,
    /// The token that `current` replaced, and when.
    pub previous: Option<(Digest, Timestamp)>,
}

/// The user and the session behind a grant, as they are now.
pub struct Holder {
    pub user: Arc<User>,
    pub session: Option<Arc<Session>>,
}

impl Grant {
    pub fn new(
        client: &str,
        scopes: Vec<String>,
        authentication: Authentication,
        expires_at: Timestamp,
    ) -> Self {
        let (claims, code, refresh, userinfo) = Default::default();
        Self {
            client: client.into(),
            offline: scopes.iter().any(|scope| scope == "offline_access"),
            scopes,
            claims,
            resources: Vec::new(),
            consent: None,
            dpop_key: None,
            authentication,
            code,
            refresh,
            userinfo,
            expires_at,
        }
    }

    /// The one rule for whether a grant still holds. The error says why not.
    pub async fn holder(&self, exchange: &Exchange) -> Result<Result<Holder, &'static str>> {
        let (store, document, login) = (exchange.store(), exchange.document(), &self.authentication);
        if !document.clients.get(&self.client).is_some_and(|client| {
            client.minimum_acr.is_none() || document.reaches_minimum(client, &login.acr)
        }) {
            return Ok(Err("The client is gone, or now needs a stronger sign-in."));
        }
        let Some(user) =
            users::active(store, &login.user).await?.filter(|user| user.generation == login.generation)
        else {
            return Ok(Err("The user is disabled, removed or signed out everywhere."));
        };
        if !login.tenant_admits(&user) {
            return Ok(Err("The user no longer belongs to the tenant."));
        }
        if self.consent.is_some()
            && self.consent != consents::find(store, &user.id, &self.client).await?.map(|given| given.id)
        {
            return Ok(Err("The user's consent was revoked."));
        }
        let session = match &login.session {
            Some(id) => sessions::find(store, id).await?.map(|stored| Arc::new(stored.value)),
            None => None,
        };
        let is_redeemed = self.code.as_ref().is_none_or(|code| code.spent);
        if login.session.is_some() && session.is_none() && !(self.offline && is_redeemed) {
            return Ok(Err("The user's session has ended."));
        }
        Ok(Ok(Holder { user: Arc::new(user), session }))
    }
}

/// It starts with the time, so that the grants in use lie together in the store.
pub fn new_id(now: Timestamp) -> String {
    format!("{:08x}{}", now & 0xffff_ffff, HEXLOWER.encode(&random_bytes::<12>()))
}

/// Revokes a grant. `theft` names the sign of one, for the audit trail.
pub async fn revoke(exchange: &Exchange, id: &str, theft: Option<(&str, &Grant)>) -> Result<()> {
    let event = theft.map(|(kind, grant)| {
        let event = Event::new(kind, "its grant is revoked").from(exchange.visit().address);
        event.about(&grant.authentication.user).for_client(&grant.client)
    });
    let mut batch = Batch::default();
    batch.delete::<Grant>(id);
    exchange.services().audit.commit(batch, event).await.map(drop)
}

/// Whether a client gets a scope by asking for it.
pub fn may_ask_for(exchange: &Exchange, client: &Client, scope: &String) -> bool {
    client.scopes.contains(scope) && exchange.state().guarded_scopes().all(|guarded| guarded != scope)
}

/// The requested scopes that a user's grant at this client may have. Others are left out, not refused.
pub fn user_scopes(exchange: &Exchange, client: &Client, requested: &[String]) -> Vec<String> {
    let allowed =
        |scope: &&String| may_ask_for(exchange, client, scope) && !scope.starts_with(ADMIN_SCOPE_PREFIX);
    requested.iter().filter(allowed).cloned().collect()
}

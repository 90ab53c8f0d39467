//! A grant: one login of one user at one client. Its code and all its tokens die with its record.

use data_encoding::HEXLOWER;
use serde::{Deserialize, Serialize};

use super::ADMIN_SCOPE_PREFIX;
use super::claims::RequestedClaims;
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::base::secret::{Digest, random_bytes};
use crate::config::{Client, GrantType};
use crate::exchange::Exchange;
use crate::identity::names::Incarnation;
use crate::monitoring::audit::Event;
use crate::plugins::ClaimEdits;
use crate::standing::{Authentication, Grounds, Holder, Lapse};
use crate::store::{Batch, Record};

#[derive(Serialize, Deserialize)]
pub struct Grant {
    pub client: Incarnation,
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

impl Grant {
    pub fn new(
        client: Incarnation,
        scopes: Vec<String>,
        authentication: Authentication,
        expires_at: Timestamp,
    ) -> Self {
        let (claims, code, refresh, userinfo) = Default::default();
        Self {
            client,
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

    /// The grant type that made it.
    fn grant_type(&self) -> GrantType {
        match &self.code {
            None => GrantType::Password,
            Some(code) if code.redirect_uri.is_empty() => GrantType::DeviceCode,
            Some(_) => GrantType::AuthorizationCode,
        }
    }

    /// Its user and session, if it still holds. A code needs a live session even with `offline_access`.
    pub async fn holder(&self, exchange: &Exchange) -> Result<Result<Holder, Lapse>> {
        let grounds = Grounds {
            client: &self.client,
            grant_type: self.grant_type(),
            login: &self.authentication,
            consent: self.consent.as_deref(),
            offline: self.offline && self.code.as_ref().is_none_or(|code| code.spent),
        };
        grounds.check(exchange.store(), exchange.clients()).await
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
        event.about(&grant.authentication.user).for_client(grant.client.id())
    });
    let mut batch = Batch::default();
    batch.delete::<Grant>(id);
    exchange.services().audit.commit(batch, event).await.map(drop)
}

/// Whether a client gets a scope by asking for it.
pub fn may_ask_for(exchange: &Exchange, client: &Client, scope: &str) -> bool {
    client.scopes.iter().any(|own| own == scope)
        && exchange.state().guarded_scopes().all(|guarded| guarded != scope)
}

/// The requested scopes that a user's grant at this client may have. Others are left out, not refused.
pub fn user_scopes(exchange: &Exchange, client: &Client, requested: &[String]) -> Vec<String> {
    let allowed =
        |scope: &&String| may_ask_for(exchange, client, scope) && !scope.starts_with(ADMIN_SCOPE_PREFIX);
    requested.iter().filter(allowed).cloned().collect()
}

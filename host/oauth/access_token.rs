//! Access tokens (RFC 9068), and whether one is still good.
//!
//! Issuing one stores nothing. A user's token names its grant in `jti`, as `GRANT.RANDOM`.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::grant::{Grant, Holder};
use super::{Error, OAuthError};
use crate::clock::Timestamp;
use crate::deployment::Exchange;
use crate::fault::Result;
use crate::secret::random_id;
use crate::store::Record;

pub const TYPE: &str = "at+jwt";
/// Holds `credential_tag` in an admin token.
pub const CREDENTIAL_CLAIM: &str = "portico_credential";

pub fn new_id(grant: Option<&str>) -> String {
    grant.map_or_else(random_id, |grant| format!("{grant}.{}", random_id()))
}

/// Marks a revoked token's `jti`, until the token would have expired.
#[derive(Serialize, Deserialize)]
struct Revoked;

impl Record for Revoked {
    const TABLE: &'static str = "revoked_tokens";
}

/// A token that this server signed and that has not expired.
pub struct AccessToken {
    pub claims: Map<String, Value>,
    expires_at: Timestamp,
}

/// What stands behind a token that is still good.
pub enum Backing {
    Client,
    User(Box<Grant>, Holder),
}

impl AccessToken {
    pub fn verify(exchange: &Exchange, token: &str) -> Option<Self> {
        let claims: Map<String, Value> =
            exchange.services().keys.verify(token, TYPE, Some(exchange.now()))?;
        let token = Self { expires_at: claims.get("exp")?.as_u64()?, claims };
        (token.text("iss") == exchange.issuer().as_str() && exchange.now() < token.expires_at)
            .then_some(token)
    }

    fn text(&self, claim: &str) -> &str {
        self.claims.get(claim).and_then(Value::as_str).unwrap_or_default()
    }

    pub fn client(&self) -> &str {
        self.text("client_id")
    }

    pub fn scopes(&self) -> Vec<String> {
        self.text("scope").split_ascii_whitespace().map(Into::into).collect()
    }

    /// `None` if the token is revoked, or its client, grant, user or session is gone.
    pub async fn backing(&self, exchange: &Exchange) -> Result<Option<Backing>> {
        let (store, id) = (exchange.store(), self.text("jti"));
        if !exchange.document().clients.contains_key(self.client())
            || store.get::<Revoked>(id).await?.is_some()
        {
            return Ok(None);
        }
        let Some((grant, _)) = id.split_once('.') else { return Ok(Some(Backing::Client)) };
        let Some(grant) = store.value::<Grant>(grant).await? else { return Ok(None) };
        Ok(grant.holder(exchange).await?.ok().map(|holder| Backing::User(Box::new(grant), holder)))
    }

    pub async fn revoke(&self, exchange: &Exchange) -> Result<()> {
        exchange.store().put(self.text("jti"), &Revoked, Some(self.expires_at)).await
    }
}

/// Stands for a client's present secret. Admin access ends when that is replaced.
pub fn credential_tag(exchange: &Exchange, client: &str) -> String {
    let secret = exchange.document().clients.get(client).map(|client| &client.secret);
    exchange.master().tag(&["admin credential", client, &serde_json::json!(secret).to_string()])
}

/// The client behind an admin token, if the token is good and both still have the scope.
pub async fn client_with_scope(exchange: &Exchange, token: &str, scope: &str) -> Result<String, Error> {
    let token = AccessToken::verify(exchange, token).ok_or_else(OAuthError::invalid_token)?;
    let backing = token.backing(exchange).await?.ok_or_else(OAuthError::invalid_token)?;
    let has_scope = |scopes: &[String]| scopes.iter().any(|held| held == scope);
    let is_allowed =
        exchange.document().clients.get(token.client()).is_some_and(|client| has_scope(&client.scopes));
    if matches!(backing, Backing::Client) && has_scope(&token.scopes()) && is_allowed {
        if token.text(CREDENTIAL_CLAIM) != credential_tag(exchange, token.client()) {
            return Err(OAuthError::invalid_token().into());
        }
        return Ok(token.client().into());
    }
    Err(OAuthError::new(
        "insufficient_scope",
        format!("This needs a client-credentials token with the scope {scope}."),
    )
    .into())
}

//! Access tokens (RFC 9068), and whether one is still good.
//!
//! Issuing a JWT stores nothing; an opaque token's claims are stored under its digest.
//! A token's `jti` is `RANDOM~ADDED~INCARNATION`, and for a user starts with `GRANT.`. `ADDED` is how
//! many of its scopes, at the end of their list, hooks have added. The others must stay the client's.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::grant::{Grant, may_ask_for};
use super::{Error, OAuthError};
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::base::secret::{Digest, random_id, random_token};
use crate::config::access::MAX_ELEVATION_AGE;
use crate::config::{Client, GrantType};
use crate::exchange::Exchange;
use crate::identity::names::Incarnation;
use crate::standing::Holder;
use crate::store::{Batch, Record, Store};

pub const TYPE: &str = "at+jwt";
/// Holds `credential_tag` in an admin token.
pub const CREDENTIAL_CLAIM: &str = "portico_credential";

pub fn new_id(grant: Option<&str>, added_scopes: usize, client: &Incarnation) -> String {
    let (grant, dot) = grant.map_or(("", ""), |grant| (grant, "."));
    format!("{grant}{dot}{}~{added_scopes}~{}", random_id(), client.number())
}

#[derive(Serialize, Deserialize)]
struct Opaque(Map<String, Value>);

impl Record for Opaque {
    const TABLE: &'static str = "opaque_tokens";
}

/// Makes an opaque token, which works once the batch is stored.
pub fn opaque(claims: Map<String, Value>, expires_at: Timestamp, batch: &mut Batch) -> Result<String> {
    let token = random_token();
    batch.put(&Digest::of(&token).to_string(), &Opaque(claims), Some(expires_at)).map(|()| token)
}

pub async fn is_revoked(store: &Store, id: &str) -> Result<bool> {
    Ok(store.get::<Revoked>(id).await?.is_some())
}

/// Marks a revoked token's `jti`, until the token and whatever it asked to be approved would have expired.
#[derive(Serialize, Deserialize)]
struct Revoked;

impl Record for Revoked {
    const TABLE: &'static str = "revoked_tokens";
}

/// A token that this server issued and that has not expired.
pub struct AccessToken {
    pub claims: Map<String, Value>,
    pub expires_at: Timestamp,
}

/// What stands behind a token that is still good.
pub enum Backing {
    Client,
    User(Box<Grant>, Holder),
}

impl AccessToken {
    pub async fn read(exchange: &Exchange, token: &str) -> Result<Option<Self>> {
        let claims = match token.contains('.') {
            true => exchange.services().keys.verify(token, TYPE, Some(exchange.now())),
            false => {
                exchange.store().value(&Digest::of(token).to_string()).await?.map(|Opaque(claims)| claims)
            }
        };
        let token = claims.and_then(|claims| Some(Self { expires_at: claims.get("exp")?.as_u64()?, claims }));
        Ok(token.filter(|token| {
            token.text("iss") == exchange.issuer().as_str() && exchange.now() < token.expires_at
        }))
    }

    pub fn id(&self) -> &str {
        self.text("jti")
    }

    pub fn grant_id(&self) -> Option<&str> {
        Some(self.id().split_once('.')?.0)
    }

    pub fn issued_at(&self) -> Timestamp {
        self.claims.get("iat").and_then(Value::as_u64).unwrap_or_default()
    }

    /// The thumbprint of the DPoP key that it is bound to.
    pub fn dpop_key(&self) -> Option<&str> {
        self.claims.get("cnf")?.get("jkt")?.as_str()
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

    /// One of the numbers in its id. Tokens of the first release have none.
    fn number<T: FromStr>(&self, place: usize) -> Option<T> {
        self.id().split('~').nth(place)?.parse().ok()
    }

    /// `None` if the token is revoked or no longer holds. Otherwise its claims are narrowed to the
    /// scopes and resources that its client has now.
    pub async fn backing(&mut self, exchange: &Exchange) -> Result<Option<Backing>> {
        let (store, incarnation) =
            (exchange.store(), Incarnation::new(self.client(), self.number(2).unwrap_or(0)));
        let Ok(client) = &exchange.clients().find(&incarnation).await? else { return Ok(None) };
        let is_unbound = client.require_dpop && self.dpop_key().is_none();
        if is_unbound || !self.narrow_audience(exchange, client) || is_revoked(store, self.id()).await? {
            return Ok(None);
        }
        let Some(grant) = self.grant_id() else {
            self.narrow_scopes(exchange, client, None);
            return Ok(client.may_use(GrantType::ClientCredentials).then_some(Backing::Client));
        };
        let Some(grant) = store.value::<Grant>(grant).await? else { return Ok(None) };
        self.narrow_scopes(exchange, client, Some(&grant));
        Ok(grant.holder(exchange).await?.ok().map(|holder| Backing::User(Box::new(grant), holder)))
    }

    /// Says whether any is left.
    fn narrow_audience(&mut self, exchange: &Exchange, client: &Client) -> bool {
        let is_its = |audience: &Value| {
            let listed = client.audience.iter().chain(&client.resources).map(String::as_str);
            listed.chain([exchange.issuer().as_str()]).any(|own| audience == own)
        };
        match self.claims.get_mut("aud") {
            Some(Value::Array(audiences)) => {
                audiences.retain(is_its);
                !audiences.is_empty()
            }
            only => only.is_some_and(|audience| is_its(audience)),
        }
    }

    fn narrow_scopes(&mut self, exchange: &Exchange, client: &Client, grant: Option<&Grant>) {
        let (scopes, added) = (|| self.text("scope").split_ascii_whitespace(), self.number::<usize>(1));
        let own = added.map(|added| scopes().count().saturating_sub(added));
        let is_from_a_hook = |place, scope: &str| match (own, grant) {
            (Some(own), _) => place >= own,
            (None, Some(grant)) => grant.scopes.iter().all(|asked| asked != scope),
            (None, None) => !client.update_token.is_empty(),
        };
        let holds = |(place, scope): &(usize, &str)| {
            is_from_a_hook(*place, scope) || may_ask_for(exchange, client, scope)
        };
        if !scopes().enumerate().all(|scope| holds(&scope)) {
            let left: Vec<_> = scopes().enumerate().filter(holds).map(|(_, scope)| scope).collect();
            let left = left.join(" ");
            self.claims.insert("scope".into(), left.into());
        }
    }

    pub async fn revoke(&self, exchange: &Exchange) -> Result<()> {
        let beyond = self.grant_id().map_or(0, |_| MAX_ELEVATION_AGE.into());
        exchange.store().put(self.id(), &Revoked, Some(self.expires_at + beyond)).await
    }
}

/// Stands for a client with its present secret and keys. Admin access ends when they are replaced.
pub fn credential_tag(exchange: &Exchange, client: &str) -> String {
    let found = exchange.clients().configured(client);
    let incarnation = found.map(|client| exchange.clients().incarnation(client));
    let secret = serde_json::json!(found.map(|client| (&client.secret, &client.jwks, &client.jwks_uri)));
    exchange.master().tag(&[
        "admin credential",
        incarnation.as_ref().map_or(client, Incarnation::as_str),
        &secret.to_string(),
    ])
}

/// The client behind an admin token, if the token is good and both still have the scope.
pub async fn client_with_scope(exchange: &Exchange, token: &str, scope: &str) -> Result<String, Error> {
    let mut token = AccessToken::read(exchange, token).await?.ok_or_else(OAuthError::invalid_token)?;
    let backing = token.backing(exchange).await?.ok_or_else(OAuthError::invalid_token)?;
    let has_scope = |scopes: &[String]| scopes.iter().any(|held| held == scope);
    let is_allowed =
        exchange.clients().configured(token.client()).is_some_and(|client| has_scope(&client.scopes));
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

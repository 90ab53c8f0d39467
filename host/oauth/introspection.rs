//! `/introspect` (RFC 7662).

use serde_json::{Value, json};

use super::access_token::AccessToken;
use super::grant::{Grant, user_scopes};
use super::{Error, OAuthError, Parameters, client_auth, refresh_token};
use crate::base::fault::Result;
use crate::config::{Client, GrantType, Permission};
use crate::exchange::Exchange;

/// A client learns of its own tokens. With the `introspect` permission it learns of all access
/// tokens too, but never of others' refresh tokens: an API that looked only at `active` would take one.
pub async fn introspect(exchange: &Exchange, form: &Parameters) -> Result<Value, Error> {
    let client = &client_auth::authenticate(exchange, form).await?;
    if client.is_public() {
        return Err(OAuthError::new(
            "invalid_client",
            "Only a client with a secret or keys can introspect tokens.",
        )
        .into());
    }
    let text = form.require("token")?;
    let description = match AccessToken::read(exchange, text).await? {
        Some(token)
            if token.client() == client.id || client.permissions.contains(&Permission::Introspect) =>
        {
            describe_access_token(exchange, token).await?
        }
        Some(_) => None,
        None => describe_refresh_token(exchange, client, text).await?,
    };
    Ok(description.unwrap_or_else(|| json!({"active": false})))
}

async fn describe_access_token(exchange: &Exchange, mut token: AccessToken) -> Result<Option<Value>> {
    Ok(token.backing(exchange).await?.map(|_| {
        let token_type = if token.dpop_key().is_some() { "DPoP" } else { "Bearer" };
        let mut claims = token.claims;
        claims.extend([("active".into(), true.into()), ("token_type".into(), token_type.into())]);
        claims.into()
    }))
}

async fn describe_refresh_token(exchange: &Exchange, client: &Client, token: &str) -> Result<Option<Value>> {
    let Some(id) = refresh_token::grant_of(exchange.master(), token) else { return Ok(None) };
    let is_its = |grant: &Grant| grant.client.id() == client.id && client.may_use(GrantType::RefreshToken);
    let Some(grant) = exchange.store().value::<Grant>(id).await?.filter(is_its) else {
        return Ok(None);
    };
    let live = grant
        .refresh
        .as_ref()
        .filter(|refresh| refresh.current.matches(token) && exchange.now() < refresh.expires_at);
    let login = &grant.authentication;
    Ok(live.zip(grant.holder(exchange).await?.ok()).map(|(refresh, _)| {
        let mut description = json!({
            "active": true,
            "iss": exchange.issuer().as_str(),
            "client_id": client.id,
            "sub": login.subject(),
            "scope": user_scopes(exchange, client, &grant.scopes).join(" "),
            "exp": refresh.expires_at,
            "acr": login.acr,
        });
        json_patch::merge(&mut description, &json!({"auth_time": login.verified_at()}));
        description
    }))
}

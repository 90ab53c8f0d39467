//! `/userinfo` (OpenID Connect Core, section 5.3).

use serde_json::{Map, Value};

use super::access_token::{AccessToken, Backing};
use super::client_auth::authorization;
use super::{Error, OAuthError, Parameters, claims};
use crate::deployment::Exchange;

/// The token in the header or in a posted form (RFC 6750, section 2).
pub fn bearer_token<'a>(exchange: &'a Exchange, form: &'a Parameters) -> Result<Option<&'a str>, OAuthError> {
    form.check()?;
    match (authorization(exchange, "Bearer"), form.get("access_token")) {
        (Some(_), Some(_)) => {
            Err(OAuthError::invalid_request("Send the token in the header or in the form, not in both."))
        }
        (header, field) => Ok(header.or(field)),
    }
}

pub async fn claims_for(exchange: &Exchange, token: &str) -> Result<Map<String, Value>, Error> {
    let token = AccessToken::verify(exchange, token).ok_or_else(OAuthError::invalid_token)?;
    let scopes = token.scopes();
    match token.backing(exchange).await?.ok_or_else(OAuthError::invalid_token)? {
        Backing::User(grant, holder) if scopes.iter().any(|scope| scope == "openid") => {
            let mut claims = claims::profile(&holder.user, &scopes, &grant.claims.userinfo);
            grant.userinfo.apply_to(&mut claims);
            claims.insert("sub".into(), grant.authentication.subject().into());
            Ok(claims)
        }
        _ => Err(OAuthError::new("insufficient_scope", "The token must be a user's, with the scope openid.")
            .into()),
    }
}

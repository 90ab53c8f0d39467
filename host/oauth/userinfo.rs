//! `/userinfo` (OpenID Connect Core, section 5.3).

use serde_json::{Map, Value};

use super::access_token::{AccessToken, Backing};
use super::client_auth::authorization;
use super::{Error, OAuthError, Parameters, claims, dpop};
use crate::exchange::Exchange;

/// An access token, as a request carries it.
pub struct Presented<'a> {
    pub(super) text: &'a str,
    /// Whether it came under the scheme `DPoP`.
    pub with_proof: bool,
}

impl<'a> Presented<'a> {
    /// The token in the header or in a posted form (RFC 6750, section 2; RFC 9449, section 7.1).
    pub fn find(exchange: &'a Exchange, form: &'a Parameters) -> Result<Option<Self>, OAuthError> {
        form.check()?;
        let bound = authorization(exchange, "DPoP");
        match (bound.or(authorization(exchange, "Bearer")), form.get("access_token")) {
            (Some(_), Some(_)) => {
                Err(OAuthError::invalid_request("Send the token in the header or in the form, not in both."))
            }
            (header, field) => Ok(header.or(field).map(|text| Self { text, with_proof: bound.is_some() })),
        }
    }

    pub(super) async fn read(
        &self,
        exchange: &Exchange,
        method: &str,
        route: &str,
    ) -> Result<AccessToken, Error> {
        let token = AccessToken::read(exchange, self.text).await?.ok_or_else(OAuthError::invalid_token)?;
        let mut proven = None;
        if self.with_proof {
            let expected = dpop::Expected { method, route, access_token: Some(self.text) };
            proven = Some(
                Box::pin(dpop::proven_key(exchange, expected))
                    .await?
                    .ok_or_else(|| dpop::refused("is missing"))?,
            );
        }
        if token.dpop_key() != proven.as_deref() {
            let reason = "A bound token needs the scheme DPoP and a proof by its key, and any other the scheme Bearer.";
            return Err(OAuthError::new("invalid_token", reason).into());
        }
        Ok(token)
    }
}

pub async fn claims_for(
    exchange: &Exchange,
    token: &Presented<'_>,
    method: &str,
) -> Result<Map<String, Value>, Error> {
    let mut token = token.read(exchange, method, "/userinfo").await?;
    let backing = token.backing(exchange).await?.ok_or_else(OAuthError::invalid_token)?;
    let scopes = token.scopes();
    match backing {
        Backing::User(grant, holder) if scopes.iter().any(|scope| scope == "openid") => {
            let mut claims = claims::profile(&holder.user, &holder.client, &scopes, &grant.claims.userinfo);
            grant.userinfo.apply_to(&mut claims);
            claims.insert("sub".into(), grant.authentication.subject().into());
            Ok(claims)
        }
        _ => Err(OAuthError::new("insufficient_scope", "The token must be a user's, with the scope openid.")
            .into()),
    }
}

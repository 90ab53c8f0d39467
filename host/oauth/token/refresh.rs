//! The refresh token grant, with rotation (RFC 9700, section 4.14.2).

use super::minting::{Minting, Subject};
use super::{TokenRequest, Tokens, change_grant};
use crate::oauth::grant::{self, Grant};
use crate::oauth::{Error, OAuthError, refresh_token};

fn unusable() -> OAuthError {
    OAuthError::invalid_grant("The refresh token is unknown, expired, revoked or another client's.")
}

pub async fn refresh(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let token = request.form.require("refresh_token")?;
    let grant_id = refresh_token::grant_of(request.exchange.master(), token).ok_or_else(unusable)?;
    change_grant(request, grant_id, |grant| attempt(request, grant_id, token, grant)).await
}

async fn attempt(
    request: &TokenRequest<'_>,
    grant_id: &str,
    token: &str,
    grant: Option<Grant>,
) -> Result<(Grant, Tokens), Error> {
    let (exchange, now) = (request.exchange, request.exchange.now());
    let mut grant = grant.filter(|grant| grant.client == request.incarnation).ok_or_else(unusable)?;
    let refresh = grant.refresh.as_ref().filter(|refresh| now < refresh.expires_at).ok_or_else(unusable)?;
    let grace = u64::from(exchange.document().login.refresh_grace_seconds);
    let is_retry = refresh
        .previous
        .is_some_and(|(previous, at)| previous.matches(token) && grace > 0 && now <= at + grace);
    let by_its_key = request.check_key(&grant);
    if !(refresh.current.matches(token) || (is_retry && by_its_key.is_ok())) {
        grant::revoke(exchange, grant_id, Some(("refresh_token.reused", &grant))).await?;
        return Err(OAuthError::invalid_grant(
            "The refresh token was already used, so all its tokens are now revoked.",
        )
        .into());
    }
    by_its_key?;
    let holder = grant.holder(exchange).await?.map_err(OAuthError::from)?;
    let scopes = narrowed(request, &grant)?;
    let subject = Subject { grant_id, grant: &mut grant, holder, nonce: None, replaces: Some(token) };
    let tokens = Minting { request, scopes, revision: request.exchange.revision(), subject: Some(subject) }
        .mint()
        .await?;
    check_any_is_known(request, &grant, &tokens)?;
    Ok((grant, tokens))
}

/// RFC 6749, section 6. Clients echo scopes that hooks added and those that they were never given, so
/// such scopes are passed over.
fn narrowed(request: &TokenRequest<'_>, grant: &Grant) -> Result<Vec<String>, OAuthError> {
    let named = Some(&request.view.scopes).filter(|named| !named.is_empty());
    let scopes = grant::user_scopes(request.exchange, request.client, named.unwrap_or(&grant.scopes));
    match scopes.iter().find(|scope| !grant.scopes.contains(scope)) {
        Some(scope) => {
            Err(OAuthError::new("invalid_scope", format!("The grant does not have the scope {scope}.")))
        }
        None => Ok(scopes),
    }
}

/// A list of nothing but unknown scopes is a mistake, and a token without scopes would hide it.
fn check_any_is_known(request: &TokenRequest<'_>, grant: &Grant, tokens: &Tokens) -> Result<(), OAuthError> {
    let is_known = |scope: &String| {
        grant.scopes.contains(scope)
            || tokens.scope.split(' ').any(|given| given == scope)
            || request.exchange.state().guarded_scopes().any(|guarded| guarded == scope)
    };
    if request.view.scopes.is_empty() || request.view.scopes.iter().any(is_known) {
        return Ok(());
    }
    Err(OAuthError::new(
        "invalid_scope",
        "The grant has none of these scopes; leave scope out to get all that it has.",
    ))
}

//! The authorization code grant (RFC 6749, section 4.1.3, and RFC 7636).

use super::minting::{Minting, Subject};
use super::{TokenRequest, Tokens, change_grant};
use crate::oauth::grant::{self, Grant, PendingCode};
use crate::oauth::{Error, OAuthError};

pub async fn redeem(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let code = request.form.require("code")?;
    let grant_id = code.split_once('.').map_or("", |(id, _)| id);
    change_grant(request, grant_id, |grant| attempt(request, grant_id, code, grant)).await
}

async fn attempt(
    request: &TokenRequest<'_>,
    grant_id: &str,
    code: &str,
    grant: Option<Grant>,
) -> Result<(Grant, Tokens), Error> {
    let is_ours = |grant: &Grant| {
        grant.client == request.client.id && grant.code.as_ref().is_some_and(|held| held.digest.matches(code))
    };
    let mut grant = grant
        .filter(is_ours)
        .ok_or_else(|| OAuthError::invalid_grant("The code is unknown, expired or another client's."))?;
    // Before the code is spent, so that it needs a live session even with `offline_access`.
    let holder = grant.holder(request.exchange).await?;
    let Some(pending) = grant.code.as_mut().and_then(|held| held.pending.take()) else {
        // Section 4.1.2: one of the two who have the code has stolen it.
        grant::revoke(request.exchange.store(), grant_id).await?;
        return Err(
            OAuthError::invalid_grant("The code was already used, so its tokens are now revoked.").into()
        );
    };
    check_redirect_uri(request, &pending)?;
    check_verifier(request, &pending)?;
    let holder = holder.map_err(OAuthError::invalid_grant)?;
    let scopes = grant::user_scopes(request.client, &grant.scopes);
    let subject = Subject { grant_id, grant: &mut grant, holder, nonce: pending.nonce, replaces: None };
    let tokens = Minting { request, scopes, subject: Some(subject) }.mint().await?;
    Ok((grant, tokens))
}

fn check_redirect_uri(request: &TokenRequest<'_>, pending: &PendingCode) -> Result<(), OAuthError> {
    if request.form.get("redirect_uri") == Some(&pending.redirect_uri) {
        return Ok(());
    }
    Err(OAuthError::invalid_grant("The redirect_uri must be the one of the authorization request."))
}

/// A verifier without a challenge is a downgrade (RFC 9700, section 4.8).
fn check_verifier(request: &TokenRequest<'_>, pending: &PendingCode) -> Result<(), OAuthError> {
    let reason = match (pending.verifier, request.form.get("code_verifier")) {
        (None, None) => return Ok(()),
        (Some(_), Some(verifier)) if !(43..=128).contains(&verifier.len()) => {
            "The code_verifier must have 43 to 128 characters."
        }
        (Some(digest), Some(verifier)) if digest.matches(verifier) => return Ok(()),
        (Some(_), Some(_)) => "The code_verifier does not match the code_challenge.",
        (Some(_), None) => "The code_verifier is missing.",
        (None, Some(_)) => "There is a code_verifier, but the authorization request had no code_challenge.",
    };
    Err(OAuthError::invalid_grant(reason))
}

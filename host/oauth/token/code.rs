//! The grants that spend a code: the authorization code (RFC 6749, section 4.1.3, and RFC 7636) and
//! the device code (RFC 8628, section 3.4).

use std::sync::Arc;

use super::minting::{Minting, Subject};
use super::{TokenRequest, Tokens, change_grant};
use crate::config::{Client, GrantType};
use crate::exchange::Exchange;
use crate::oauth::grant::{self, Code, Grant};
use crate::oauth::{Error, OAuthError, Parameters, device};
use crate::plugins::RequestView;

pub async fn redeem(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    spend(request, request.form.require("code")?).await
}

pub async fn redeem_device_code(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let code = request.form.require("device_code")?;
    device::poll(request.exchange, &request.incarnation, code).await?;
    spend(request, code).await
}

/// The ID token that goes with a code in the authorization response (OpenID Connect Core, section
/// 3.3.2.11). Hooks see it as the grant type `implicit`.
pub async fn id_token_for_code(
    exchange: &Exchange,
    client: &Arc<Client>,
    view: Arc<RequestView>,
    mut grant: Grant,
    code: &str,
) -> Result<String, Error> {
    let request = &TokenRequest {
        exchange,
        form: &Parameters::default(),
        client,
        incarnation: grant.client.clone(),
        grant_type: "implicit",
        view,
        dpop_key: None,
    };
    let holder = grant
        .holder(exchange)
        .await?
        .map_err(|lapse| OAuthError::new("access_denied", lapse.description()))?;
    let (nonce, revision) =
        grant.code.as_ref().map(|held| (held.nonce.clone(), held.revision)).unwrap_or_default();
    let scopes = grant::user_scopes(exchange, client, &grant.scopes);
    let subject = Subject { grant_id: "", grant: &mut grant, holder, nonce, replaces: None };
    Minting { request, scopes, revision, subject: Some(subject) }.mint_id_token(code).await
}

async fn spend(request: &TokenRequest<'_>, code: &str) -> Result<Tokens, Error> {
    let grant_id = code.split_once('.').map_or("", |(id, _)| id);
    change_grant(request, grant_id, |grant| attempt(request, grant_id, code, grant)).await
}

async fn attempt(
    request: &TokenRequest<'_>,
    grant_id: &str,
    code: &str,
    grant: Option<Grant>,
) -> Result<(Grant, Tokens), Error> {
    let unknown = || OAuthError::invalid_grant("The code is unknown, expired or another client's.");
    let mut grant = grant.filter(|grant| grant.client == request.incarnation).ok_or_else(unknown)?;
    let held = grant.code.as_ref().filter(|held| held.digest.matches(code)).ok_or_else(unknown)?;
    if held.spent && request.grant_type == GrantType::DeviceCode.name() {
        // A device's timers can overlap.
        return Err(OAuthError::invalid_grant("The device code was already used.").into());
    }
    if held.spent {
        // Without a secret, the verifier is what tells the client from someone who read an old URL.
        if request.client.is_public() {
            check_verifier(request, held)?;
        }
        // Section 4.1.2: one of the two who have the code has stolen it.
        grant::revoke(request.exchange, grant_id, Some(("code.replayed", &grant))).await?;
        return Err(
            OAuthError::invalid_grant("The code was already used, so its tokens are now revoked.").into()
        );
    }
    request.check_key(&grant)?;
    check_authorization_request(request, held)?;
    check_verifier(request, held)?;
    // Before the code is spent, so that it needs a live session even with `offline_access`.
    let holder = grant.holder(request.exchange).await?.map_err(OAuthError::from)?;
    let (nonce, revision) = (held.nonce.clone(), held.revision);
    grant.code.iter_mut().for_each(|held| (held.spent, held.nonce) = (true, None));
    let scopes = grant::user_scopes(request.exchange, request.client, &grant.scopes);
    let subject = Subject { grant_id, grant: &mut grant, holder, nonce, replaces: None };
    let tokens = Minting { request, scopes, revision, subject: Some(subject) }.mint().await?;
    Ok((grant, tokens))
}

/// The request that got the code must be this one's, and one that the client could still make.
fn check_authorization_request(request: &TokenRequest<'_>, code: &Code) -> Result<(), OAuthError> {
    // Only a device's own record leads here with that grant type.
    let reason = if request.grant_type == GrantType::DeviceCode.name() {
        return Ok(());
    } else if request.form.get("redirect_uri") != Some(&code.redirect_uri) {
        "The redirect_uri must be the one of the authorization request."
    } else if !request.client.allows_redirect(&code.redirect_uri) {
        "The redirect_uri is no longer one of the client's."
    } else if request.client.needs_pkce() && code.verifier.is_none() {
        "The client now needs PKCE, and the authorization request had no code_challenge."
    } else {
        return Ok(());
    };
    Err(OAuthError::invalid_grant(reason))
}

/// A verifier without a challenge is a downgrade (RFC 9700, section 4.8).
fn check_verifier(request: &TokenRequest<'_>, code: &Code) -> Result<(), OAuthError> {
    let reason = match (code.verifier, request.form.get("code_verifier")) {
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

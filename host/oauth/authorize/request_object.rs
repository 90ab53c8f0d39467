//! Request objects (RFC 9101): an authorization request as a JWT that the client has signed, and may
//! have encrypted to the server.

use crate::config::Client;
use crate::exchange::Exchange;
use crate::oauth::client_auth::signed_by;
use crate::oauth::{OAuthError, Parameters};

/// They describe the JWT, and are no parameters.
const JWT_CLAIMS: [&str; 7] = ["iss", "sub", "aud", "exp", "nbf", "iat", "jti"];

fn refused(reason: impl std::fmt::Display) -> OAuthError {
    OAuthError::new("invalid_request_object", format!("The request object {reason}."))
}

/// The parameters that count: those inside `request` alone if there is one (section 6.3), else all.
pub async fn unpack(
    exchange: &Exchange,
    client: &Client,
    outer: &Parameters,
) -> Result<Parameters, OAuthError> {
    let Some(sent) = outer.get("request") else {
        let reason = "This client must send its parameters in a signed request object.";
        return if client.require_signed_requests {
            Err(OAuthError::invalid_request(reason))
        } else {
            Ok(outer.clone())
        };
    };
    if !client.has_keys() {
        return Err(OAuthError::new(
            "request_not_supported",
            "A request object must be signed, and this client has no jwks or jwks_uri.",
        ));
    }
    let signed = match sent.split('.').count() {
        5 => decrypt(exchange, sent)?,
        _ => sent.into(),
    };
    let object = signed_by(exchange, client, &signed).await.map_err(refused)?;
    let is_other = |claim| object.claims.get(claim).is_some_and(|named| *named != client.id);
    if is_other("iss") || is_other("client_id") {
        return Err(refused("names another client as iss or client_id"));
    }
    if !object.audiences().any(|audience| audience == exchange.issuer().as_str()) {
        return Err(refused(format_args!("needs {} as aud", exchange.issuer().as_str())));
    }
    if ["request", "request_uri"].iter().any(|name| object.claims.contains_key(*name)) {
        return Err(refused("must not hold request or request_uri"));
    }
    let mut inner = Parameters::from_claims(
        object.claims.into_iter().filter(|(name, _)| !JWT_CLAIMS.contains(&name.as_str())),
    );
    inner.set("client_id", &client.id);
    Ok(inner)
}

fn decrypt(exchange: &Exchange, sent: &str) -> Result<String, OAuthError> {
    let opened = exchange
        .services()
        .keys
        .decrypt(sent, exchange.now())
        .and_then(|bytes| String::from_utf8(bytes).ok());
    opened
        .ok_or_else(|| refused("cannot be decrypted; use the key and an algorithm that the server publishes"))
}

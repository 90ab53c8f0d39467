//! `private_key_jwt` (RFC 7523; OpenID Connect Core, section 9), and the keys of a client.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::base::clock::HOUR;
use crate::base::secret::Digest;
use crate::config::Client;
use crate::exchange::Exchange;
use crate::keys::foreign::{LEEWAY, Unverified, Verified, jwt_part};
use crate::oauth::{Error, OAuthError, Parameters};
use crate::store::Record;

const TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const MAX_LIFETIME: u64 = HOUR;
/// Libraries differ in whether they name the issuer, the token endpoint or the one that they call.
const ENDPOINTS: [&str; 8] = [
    "/token",
    "/par",
    "/introspect",
    "/revoke",
    "/device_authorization",
    "/access/check",
    "/access/elevate",
    "/access/drop",
];

/// Marks an assertion's `jti` until it expires.
#[derive(Serialize, Deserialize)]
struct Spent;

impl Record for Spent {
    const TABLE: &'static str = "client_assertions";
}

/// Checks that a JWT is signed with one of a client's keys.
pub async fn signed_by(exchange: &Exchange, client: &Client, token: &str) -> Result<Verified, Unverified> {
    let (services, now) = (exchange.services(), exchange.now());
    match (&client.jwks, &client.jwks_uri) {
        (Some(keys), _) => keys.verify(token, now),
        (_, Some(url)) => services.remote_keys.verify(&services.outbound, url, token, now).await,
        (None, None) => Err(Unverified::Signature),
    }
}

fn refused(reason: impl std::fmt::Display) -> OAuthError {
    OAuthError::new("invalid_client", format!("The client_assertion {reason}."))
}

pub async fn authenticate(exchange: &Exchange, form: &Parameters, token: &str) -> Result<Arc<Client>, Error> {
    #[derive(Deserialize)]
    struct Claimed {
        sub: String,
    }
    if form.get("client_assertion_type") != Some(TYPE) {
        return Err(refused(format_args!("needs the client_assertion_type {TYPE}")).into());
    }
    let claimed: Claimed = jwt_part(token, 1).ok_or_else(|| refused("is no JWT with a sub"))?;
    let client = exchange
        .clients()
        .named(&claimed.sub)
        .await?
        .filter(|client| form.get("client_id").is_none_or(|id| id == client.id));
    let client = client.ok_or_else(|| refused(Unverified::Signature))?;
    let assertion = signed_by(exchange, &client, token).await.map_err(refused)?;

    let issuer = exchange.issuer();
    let is_ours = |audience: &str| {
        audience == issuer.as_str() || ENDPOINTS.iter().any(|route| audience == issuer.url(route))
    };
    // Another audience could replay it here.
    let is_for_us_alone = assertion.audiences().next().is_some() && assertion.audiences().all(is_ours);
    if assertion.text("iss") != Some(&client.id) || !is_for_us_alone {
        return Err(
            refused(format_args!("needs the client's id as iss, and {} as aud", issuer.as_str())).into()
        );
    }
    // A request object passes through browsers, and must not open the token endpoint.
    if assertion.has_type("oauth-authz-req+jwt") || assertion.claims.contains_key("response_type") {
        return Err(refused("is a request object").into());
    }
    let end = assertion.time("exp").filter(|end| *end <= exchange.now() + MAX_LIFETIME + LEEWAY);
    let (end, id) =
        end.zip(assertion.text("jti")).ok_or_else(|| refused("needs a jti, and an exp within an hour"))?;
    let key = Digest::of(format!("{} {id}", client.id)).to_string();
    match exchange.store().add(&key, &Spent, Some(end + 2 * LEEWAY)).await? {
        true => Ok(client),
        false => Err(refused("was already used; make one for each request").into()),
    }
}

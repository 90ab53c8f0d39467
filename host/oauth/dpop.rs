//! DPoP (RFC 9449): proof that the sender of a request holds a key.

use data_encoding::BASE64URL_NOPAD;
use jsonwebtoken::jwk::ThumbprintHash;
use serde::{Deserialize, Serialize};
use serde_json::json;
use url::Url;

use super::{Error, OAuthError};
use crate::base::clock::{MINUTE, Timestamp};
use crate::base::secret::Digest;
use crate::exchange::Exchange;
use crate::keys::foreign::{KeySet, LEEWAY, Verified, jwt_part};
use crate::store::Record;

const MAX_AGE: u64 = 5 * MINUTE;

/// Marks a proof's `jti`, for as long as the proof could pass.
#[derive(Serialize, Deserialize)]
struct Seen;

impl Record for Seen {
    const TABLE: &'static str = "dpop_proofs";
}

/// What a proof must be for.
pub struct Expected<'a> {
    pub method: &'a str,
    pub route: &'a str,
    pub access_token: Option<&'a str>,
}

impl Expected<'_> {
    pub fn post(route: &str) -> Expected<'_> {
        Expected { method: "POST", route, access_token: None }
    }
}

pub fn refused(reason: impl std::fmt::Display) -> OAuthError {
    OAuthError::new("invalid_dpop_proof", format!("The DPoP proof {reason}."))
}

/// Checks and spends the request's proof, if it has one (section 4.3), and returns its key's thumbprint.
pub async fn proven_key(exchange: &Exchange, expected: Expected<'_>) -> Result<Option<String>, Error> {
    let mut headers = exchange.visit().headers.get_all("dpop").iter();
    let proof = match (headers.next(), headers.next()) {
        (None, _) => return Ok(None),
        (Some(header), None) => verify(header.to_str().unwrap_or_default(), exchange.now())?,
        (Some(_), Some(_)) => return Err(refused("is sent twice").into()),
    };
    check_target(exchange, &proof, &expected)?;
    let until = proof.time("iat").map(|at| at + MAX_AGE).filter(|until| exchange.now() < *until);
    let until = until.ok_or_else(|| refused("needs an iat of the last five minutes"))?;
    let id = proof.text("jti").filter(|id| !id.is_empty()).ok_or_else(|| refused("needs a jti"))?;
    let key = proof.header.jwk.as_ref().and_then(|key| key.thumbprint(ThumbprintHash::SHA256).ok());
    let key = key.ok_or_else(|| refused("has a key without a thumbprint"))?;
    match exchange
        .store()
        .add(&Digest::of(format!("{key} {id}")).to_string(), &Seen, Some(until + LEEWAY))
        .await?
    {
        true => Ok(Some(key)),
        false => Err(refused("was already used; make one for each request").into()),
    }
}

fn verify(proof: &str, now: Timestamp) -> Result<Verified, OAuthError> {
    // From the header's own JSON, which still shows whether the key is a private one.
    let header: serde_json::Value = jwt_part(proof, 0).unwrap_or_default();
    let key = KeySet::try_from(json!({"keys": [header.get("jwk")]}));
    let proof = key
        .map_err(|_| refused("needs a public key in its jwk header"))?
        .verify(proof, now)
        .map_err(refused)?;
    if proof.has_type("dpop+jwt") { Ok(proof) } else { Err(refused("needs the typ dpop+jwt")) }
}

fn check_target(exchange: &Exchange, proof: &Verified, expected: &Expected<'_>) -> Result<(), OAuthError> {
    let own = exchange.issuer().url(expected.route);
    let is_own = |url: Url| url.as_str().split(['?', '#']).next() == Some(&own);
    let token_hash = expected.access_token.map(|token| BASE64URL_NOPAD.encode(Digest::of(token).bytes()));
    if proof.text("htm") != Some(expected.method)
        || !proof.text("htu").is_some_and(|url| Url::parse(url).is_ok_and(is_own))
    {
        Err(refused(format_args!("needs the htm {} and the htu {own}", expected.method)))
    } else if token_hash.is_some_and(|hash| proof.text("ath") != Some(&hash)) {
        Err(refused("needs the access token's hash as ath"))
    } else {
        Ok(())
    }
}

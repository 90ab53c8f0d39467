//! `/par` (RFC 9126): a client hands over its request first, and the browser carries only a reference.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::destination::Destination;
use super::{request, request_object};
use crate::deployment::Exchange;
use crate::keys::Sealed;
use crate::oauth::client_auth::{self, CREDENTIALS};
use crate::oauth::{Error, OAuthError, Parameters, dpop};
use crate::secret::{Digest, random_token};
use crate::store::Record;

const PREFIX: &str = "urn:ietf:params:oauth:request_uri:";
const SECONDS: u64 = 90;

/// The request's query. It is encrypted, since it may hold hints.
#[derive(Serialize, Deserialize)]
struct Pushed(Sealed);

impl Record for Pushed {
    const TABLE: &'static str = "pushed_requests";
}

/// With the client in it, so that no other can use or spend the reference.
fn key(client: &str, request_uri: &str) -> String {
    Digest::of(format!("{client} {request_uri}")).to_string()
}

pub async fn push(exchange: &Exchange, form: &Parameters) -> Result<Value, Error> {
    let client = client_auth::authenticate(exchange, form).await?;
    if client.is_public() && !exchange.may_begin_login() {
        return Err(OAuthError::too_many_requests().into());
    }
    if form.get("request_uri").is_some() {
        return Err(OAuthError::invalid_request("A pushed request cannot have a request_uri.").into());
    }
    let mut parameters = request_object::unpack(exchange, client, form).await?;
    CREDENTIALS.into_iter().for_each(|name| parameters.remove(name));
    parameters.set("client_id", &client.id);
    // RFC 9449, section 10.1.
    if let Some(proven) = dpop::proven_key(exchange, dpop::Expected::post("/par")).await? {
        if parameters.get("dpop_jkt").is_some_and(|named| named != proven) {
            return Err(dpop::refused("is by another key than dpop_jkt names").into());
        }
        parameters.set("dpop_jkt", proven);
    }
    request::check(exchange, &parameters, &Destination::of(exchange, &parameters)?, None)?;

    let request_uri = format!("{PREFIX}{}", random_token());
    let key = key(&client.id, &request_uri);
    let sealed = exchange.master().seal(&["pushed request", &key], parameters.to_query().as_bytes())?;
    exchange.store().put(&key, &Pushed(sealed), Some(exchange.now() + SECONDS)).await?;
    Ok(json!({"request_uri": request_uri, "expires_in": SECONDS}))
}

/// Spends a reference. The server fetches no other kind of `request_uri`.
pub async fn take(exchange: &Exchange, client: &str, request_uri: &str) -> Result<Parameters, Error> {
    if !request_uri.starts_with(PREFIX) {
        return Err(OAuthError::new(
            "request_uri_not_supported",
            "Use a request_uri from /par, or send the object as request.",
        )
        .into());
    }
    let key = key(client, request_uri);
    let gone =
        || OAuthError::new("invalid_request_uri", "The request_uri is used, expired or another client's.");
    let Pushed(sealed) = exchange.store().take(&key).await?.ok_or_else(gone)?;
    Ok(Parameters::parse(&exchange.master().open(&["pushed request", &key], &sealed)?))
}

//! Authenticates a client: by its secret in the header or the form, by its key, or not at all if it is public.

mod assertion;

use std::sync::Arc;

use data_encoding::{BASE64, BASE64_NOPAD};
use percent_encoding::percent_decode_str;

pub use self::assertion::signed_by;
use super::{Error, OAuthError, Parameters};
use crate::config::{Client, ClientSecret};
use crate::exchange::Exchange;

/// The parameters that prove who a client is. They are never stored or shown to a plugin.
pub const CREDENTIALS: [&str; 3] = ["client_secret", "client_assertion", "client_assertion_type"];

/// Nobody finds a secret of this length by trying, so a right one passes whatever others have sent.
const UNGUESSABLE_BYTES: usize = 16;

/// Also refuses repeated parameters, since every endpoint that authenticates clients begins here.
pub async fn authenticate(exchange: &Exchange, form: &Parameters) -> Result<Arc<Client>, Error> {
    form.check()?;
    match form.get("client_assertion") {
        None => by_secret(exchange, form).await,
        Some(_) if authorization(exchange, "Basic").or(form.get("client_secret")).is_some() => {
            Err(OAuthError::invalid_request("Send a client_assertion or a secret, not both.").into())
        }
        Some(token) => Box::pin(assertion::authenticate(exchange, form, token)).await,
    }
}

/// A client that a request names, and how its secret fares.
struct Claimed {
    client: Arc<Client>,
    is_right: bool,
    is_unguessable: bool,
}

async fn by_secret(exchange: &Exchange, form: &Parameters) -> Result<Arc<Client>, Error> {
    let known = async |id: &str, secret: &str| {
        let found = exchange
            .clients()
            .named(id)
            .await?
            .filter(|_| form.get("client_id").is_none_or(|sent| sent == id));
        Result::<_, Error>::Ok(found.map(|client| {
            let matches = |expected: &ClientSecret| expected.matches(secret);
            let is_right = client.secret.as_ref().map_or(client.is_public() && secret.is_empty(), matches);
            Claimed { client, is_right, is_unguessable: is_right && secret.len() >= UNGUESSABLE_BYTES }
        }))
    };
    let (found, is_a_guess) =
        match (authorization(exchange, "Basic"), form.get("client_secret"), form.get("client_id")) {
            (Some(_), Some(_), _) => {
                let cure = "Send the client's secret in the header or in the form, not in both.";
                return Err(OAuthError::invalid_request(cure).into());
            }
            (Some(header), None, _) => {
                let mut found = None;
                for (id, secret) in basic_credentials(header).into_iter().flatten() {
                    if !matches!(found, Some(Claimed { is_right: true, .. })) {
                        found = known(&id, &secret).await?.or(found);
                    }
                }
                (found, true)
            }
            (None, secret, Some(id)) => (known(id, secret.unwrap_or_default()).await?, secret.is_some()),
            (None, _, None) => (None, false),
        };
    let (address, guesses) = (exchange.visit().address, &exchange.services().secret_guesses);
    match found {
        Some(Claimed { client, is_right, is_unguessable: false })
            if is_a_guess
                && client.secret.is_some()
                && !guesses.admit(&client.id, address, is_right, exchange.now()) =>
        {
            let cure = "This address has sent too many wrong secrets for this client; wait a minute.";
            Err(OAuthError::new("too_many_requests", cure).into())
        }
        Some(Claimed { client, is_right: true, .. }) => Ok(client),
        _ => Err(OAuthError::new(
            "invalid_client",
            "The client is unknown, or its secret is missing or wrong.",
        )
        .into()),
    }
}

/// The credentials of an `Authorization` header with this scheme.
pub fn authorization<'a>(exchange: &'a Exchange, scheme: &str) -> Option<&'a str> {
    let (sent, credentials) = exchange.visit().header("authorization")?.split_once(' ')?;
    sent.eq_ignore_ascii_case(scheme).then_some(credentials.trim())
}

/// RFC 6749, section 2.3.1, has both parts form-encoded, and many clients send them as they are.
/// So both readings are tried.
fn basic_credentials(header: &str) -> Option<[(String, String); 2]> {
    let decoded =
        BASE64.decode(header.as_bytes()).or_else(|_| BASE64_NOPAD.decode(header.as_bytes())).ok()?;
    let (id, secret) = std::str::from_utf8(&decoded).ok()?.split_once(':')?;
    let decode = |part: &str| percent_decode_str(&part.replace('+', " ")).decode_utf8_lossy().into_owned();
    Some([(decode(id), decode(secret)), (id.into(), secret.into())])
}

//! Has the host check a JWT that someone else has signed. Needs [`Jwt`](crate::Capability::Jwt).

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::{Error, Result};

/// The claims, if a public key of the JWK set signed them, `iss` is `issuer`, `aud` holds
/// `audience`, and `exp` is there and not past. Clocks may be a minute apart.
pub fn verify<T: DeserializeOwned>(token: &str, keys: &Value, issuer: &str, audience: &str) -> Result<T> {
    let claims = crate::sys::jwt::verify(token, &keys.to_string(), issuer, audience).map_err(Error::new)?;
    Ok(serde_json::from_str(&claims)?)
}

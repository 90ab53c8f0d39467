//! Signs with the plugin's `keys`, which it never sees. Needs [`Sign`](crate::Capability::Sign).
//!
//! A key that is not there, or does not fit the algorithm, traps. A call can make 32 signatures.

use serde_json::Value;

use crate::sys::sign;

/// The hash of an HMAC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hash {
    /// For services that take no other.
    Sha1,
    /// SHA-256.
    Sha256,
    /// SHA-384.
    Sha384,
    /// SHA-512.
    Sha512,
}

impl Hash {
    fn name(self) -> &'static str {
        match self {
            Self::Sha1 => "SHA-1",
            Self::Sha256 => "SHA-256",
            Self::Sha384 => "SHA-384",
            Self::Sha512 => "SHA-512",
        }
    }
}

/// The names of the plugin's keys, sorted. It needs no grant.
pub fn keys() -> Vec<String> {
    sign::keys()
}

/// The HMAC of data, under a key that has a `secret`.
pub fn hmac(key: &str, hash: Hash, data: impl AsRef<[u8]>) -> Vec<u8> {
    sign::hmac(key, hash.name(), data.as_ref())
}

/// Whether `tag` is that HMAC, compared in constant time.
#[must_use]
pub fn verify_hmac(key: &str, hash: Hash, data: impl AsRef<[u8]>, tag: &[u8]) -> bool {
    sign::verify_hmac(key, hash.name(), data.as_ref(), tag)
}

/// A JWT by the key's usual algorithm: HS256, RS256, ES256, ES384 or EdDSA. Its `aud` cannot be the issuer.
pub fn jwt(key: &str, claims: &Value) -> String {
    sign::jwt(key, "{}", &claims.to_string())
}

/// The same with a header, which can name another `alg` and a `kid`.
pub fn jwt_with_header(key: &str, header: &Value, claims: &Value) -> String {
    sign::jwt(key, &header.to_string(), &claims.to_string())
}

//! JWTs that others have signed: clients, and the providers that plugins sign people in with.

use jsonwebtoken::jwk::{AlgorithmParameters, Jwk, PublicKeyUse};
use jsonwebtoken::{Algorithm, DecodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::clock::{MINUTE, Timestamp};

/// Public-key algorithms only. With a shared secret, a public key could be passed off as one.
pub const ALGORITHMS: [Algorithm; 9] = [
    Algorithm::RS256,
    Algorithm::RS384,
    Algorithm::RS512,
    Algorithm::PS256,
    Algorithm::PS384,
    Algorithm::PS512,
    Algorithm::ES256,
    Algorithm::ES384,
    Algorithm::EdDSA,
];
/// How far another machine's clock may be off.
pub const LEEWAY: u64 = MINUTE;
const MAX_KEYS: usize = 32;
const MAX_TOKEN_BYTES: usize = 32 * 1024;

/// Public keys, as a JWK set. In a configuration it is a table, or its JSON as text.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Value")]
pub struct KeySet {
    keys: Vec<Jwk>,
}

impl TryFrom<Value> for KeySet {
    type Error = &'static str;

    /// Keys that cannot verify a signature here are passed over (RFC 7517, section 5).
    fn try_from(set: Value) -> Result<Self, Self::Error> {
        let set = match set {
            Value::String(text) => serde_json::from_str(&text).unwrap_or_default(),
            other => other,
        };
        let listed =
            set.get("keys").and_then(Value::as_array).ok_or("expected a JWK set, with a list `keys`")?;
        if listed.iter().any(|key| key.get("d").is_some()) {
            return Err("this holds a private key; give the public one alone");
        }
        let is_for_signatures = |key: &Jwk| {
            key.common.public_key_use != Some(PublicKeyUse::Encryption)
                && !matches!(key.algorithm, AlgorithmParameters::OctetKey(_))
                && DecodingKey::from_jwk(key).is_ok()
        };
        let keys: Vec<_> =
            listed.iter().filter_map(|key| Jwk::deserialize(key).ok()).filter(is_for_signatures).collect();
        match keys.len() {
            1..=MAX_KEYS => Ok(Self { keys }),
            _ => Err("expected from 1 to 32 public signing keys, of the types RSA, EC or OKP"),
        }
    }
}

/// Why a JWT is refused. Each reads on from the name of the JWT.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unverified {
    #[error("is malformed, over 32 KiB, or not signed with a supported public-key algorithm")]
    Malformed,
    #[error("is not signed by any of the known keys")]
    Signature,
    #[error("has expired")]
    Expired,
    #[error("is not valid yet; check the clock")]
    Early,
}

/// A JWT whose signature holds, and whose times hold as far as it gives them.
pub struct Verified {
    pub header: Header,
    pub claims: Map<String, Value>,
}

impl KeySet {
    pub fn verify(&self, token: &str, now: Timestamp) -> Result<Verified, Unverified> {
        let header = jsonwebtoken::decode_header(token).ok().filter(|_| token.len() <= MAX_TOKEN_BYTES);
        let header = header.filter(|header| ALGORITHMS.contains(&header.alg) && header.crit.is_none());
        let header = header.ok_or(Unverified::Malformed)?;
        let fits = |key: &&Jwk| {
            key.common.key_id.as_ref().zip(header.kid.as_ref()).is_none_or(|(own, named)| own == named)
                && key
                    .common
                    .key_algorithm
                    .is_none_or(|own| serde_json::json!(own) == serde_json::json!(header.alg))
        };
        let validation = signature_only(header.alg);
        let decode = |key| jsonwebtoken::decode(token, &DecodingKey::from_jwk(key).ok()?, &validation).ok();
        let claims = self.keys.iter().filter(fits).find_map(decode).ok_or(Unverified::Signature)?.claims;
        let verified = Verified { header, claims };
        verified.check_times(now).map(|()| verified)
    }
}

/// Leaves the claims to the caller, who checks them against the server's own clock.
pub(super) fn signature_only(algorithm: Algorithm) -> Validation {
    let mut validation = Validation::new(algorithm);
    validation.required_spec_claims.clear();
    (validation.validate_exp, validation.validate_aud) = (false, false);
    validation
}

impl Verified {
    fn check_times(&self, now: Timestamp) -> Result<(), Unverified> {
        if ["exp", "nbf", "iat"]
            .into_iter()
            .any(|claim| self.claims.contains_key(claim) && self.time(claim).is_none())
        {
            Err(Unverified::Malformed)
        } else if self.time("exp").is_some_and(|end| end.saturating_add(LEEWAY) <= now) {
            Err(Unverified::Expired)
        } else if self.time("nbf").max(self.time("iat")).is_some_and(|start| start > now + LEEWAY) {
            Err(Unverified::Early)
        } else {
            Ok(())
        }
    }

    pub fn text(&self, claim: &str) -> Option<&str> {
        self.claims.get(claim)?.as_str()
    }

    /// A JWT's times may have fractions.
    pub fn time(&self, claim: &str) -> Option<Timestamp> {
        self.claims.get(claim)?.as_f64().map(|seconds| seconds as u64)
    }

    /// `aud`, which is one text or a list of them.
    pub fn audiences(&self) -> impl Iterator<Item = &str> {
        let listed = self.claims.get("aud").and_then(Value::as_array).into_iter().flatten();
        self.text("aud").into_iter().chain(listed.filter_map(Value::as_str))
    }

    /// Whether `typ` is this media type, whose `application/` may be left out (RFC 7515, section 4.1.9).
    pub fn has_type(&self, wanted: &str) -> bool {
        self.header
            .typ
            .as_ref()
            .is_some_and(|typ| typ.to_lowercase().trim_start_matches("application/") == wanted)
    }
}

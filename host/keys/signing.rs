//! One signing key, parsed once.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256, RsaKeyPair,
};
use data_encoding::BASE64URL_NOPAD;
use jsonwebtoken::jwk::{Jwk, ThumbprintHash};
use jsonwebtoken::{DecodingKey, crypto};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::verified::VerifiedTokens;
use super::{MasterKey, Sealed};
use crate::base::fault::{Fault, Result};

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema, JsonSchema,
)]
pub enum Algorithm {
    #[default]
    RS256,
    ES256,
}

impl Algorithm {
    pub const ALL: [Self; 2] = [Self::RS256, Self::ES256];
}

pub(super) const PURPOSE: &[&str] = &["signing key"];

enum Pair {
    Rsa(RsaKeyPair),
    Ecdsa(EcdsaKeyPair),
}

pub struct Key {
    pub id: String,
    algorithm: Algorithm,
    pair: Pair,
    pub public: Jwk,
    verifier: (DecodingKey, jsonwebtoken::Algorithm),
    verified: VerifiedTokens,
}

impl Key {
    /// A new private key, in PKCS #8 and sealed. RSA takes tens of milliseconds.
    pub fn generate(algorithm: Algorithm, master: &MasterKey) -> Result<Sealed> {
        match algorithm {
            Algorithm::RS256 => {
                master.seal(PURPOSE, RsaKeyPair::generate(KeySize::Rsa2048)?.as_der()?.as_ref())
            }
            Algorithm::ES256 => master.seal(
                PURPOSE,
                EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?.to_pkcs8v1()?.as_ref(),
            ),
        }
    }

    pub fn parse(kind: Algorithm, private: &Sealed, master: &MasterKey) -> Result<Self> {
        let private = master.open(PURPOSE, private)?;
        let encode = |bytes: &[u8]| BASE64URL_NOPAD.encode(bytes);
        let (pair, algorithm, public) = match kind {
            Algorithm::RS256 => {
                let pair = RsaKeyPair::from_pkcs8(&private).map_err(unusable)?;
                let n = encode(pair.public_key().modulus().big_endian_without_leading_zero());
                let e = encode(pair.public_key().exponent().big_endian_without_leading_zero());
                let public = json!({"kty": "RSA", "use": "sig", "alg": "RS256", "n": n, "e": e});
                (Pair::Rsa(pair), jsonwebtoken::Algorithm::RS256, public)
            }
            Algorithm::ES256 => {
                let pair =
                    EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &private).map_err(unusable)?;
                // An uncompressed point: the byte 4, then both coordinates.
                let mut point =
                    pair.public_key().as_ref().get(1..).unwrap_or_default().chunks(32).map(encode);
                let (x, y) = (point.next(), point.next());
                let public =
                    json!({"kty": "EC", "use": "sig", "alg": "ES256", "crv": "P-256", "x": x, "y": y});
                (Pair::Ecdsa(pair), jsonwebtoken::Algorithm::ES256, public)
            }
        };
        let mut public: Jwk = serde_json::from_value(public)?;
        let id = public.thumbprint(ThumbprintHash::SHA256).map_err(unusable)?;
        public.common.key_id = Some(id.clone());
        let verifier = (DecodingKey::from_jwk(&public).map_err(unusable)?, algorithm);
        Ok(Self { id, algorithm: kind, pair, public, verifier, verified: VerifiedTokens::default() })
    }

    /// Makes a JWT of the given `typ`. `jsonwebtoken::encode` would parse the private key each time.
    pub fn sign(
        &self,
        typ: &str,
        mut headers: Map<String, Value>,
        claims: &Map<String, Value>,
    ) -> Result<String> {
        headers.extend([
            ("alg".into(), json!(self.algorithm)),
            ("kid".into(), json!(self.id)),
            ("typ".into(), json!(typ)),
        ]);
        let mut token = BASE64URL_NOPAD.encode(&serde_json::to_vec(&headers)?);
        token.push('.');
        BASE64URL_NOPAD.encode_append(&serde_json::to_vec(claims)?, &mut token);
        let signature = self.signature(token.as_bytes())?;
        token.push('.');
        BASE64URL_NOPAD.encode_append(&signature, &mut token);
        Ok(token)
    }

    /// By this key's own algorithm, whatever the token's header says.
    pub fn has_signed(&self, token: &str) -> bool {
        let (key, algorithm) = &self.verifier;
        let holds = |(message, signature): (&str, &str)| {
            crypto::verify(signature, message.as_bytes(), key, *algorithm).unwrap_or(false)
        };
        self.verified.holds(token, || token.rsplit_once('.').is_some_and(holds))
    }

    fn signature(&self, message: &[u8]) -> Result<Vec<u8>> {
        match &self.pair {
            Pair::Rsa(pair) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), message, &mut signature)?;
                Ok(signature)
            }
            Pair::Ecdsa(pair) => Ok(pair.sign(&SystemRandom::new(), message)?.as_ref().to_vec()),
        }
    }
}

pub fn unusable(error: impl std::fmt::Display) -> Fault {
    Fault::Internal(format!("a signing key is unusable: {error}"))
}

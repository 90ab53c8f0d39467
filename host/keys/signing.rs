//! The keys that sign tokens. Each is parsed once, at start.

use aws_lc_rs::encoding::AsDer;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::KeySize;
use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair, RSA_PKCS1_SHA256, RsaKeyPair,
};
use data_encoding::BASE64URL_NOPAD;
use jsonwebtoken::jwk::{Jwk, JwkSet, ThumbprintHash};
use jsonwebtoken::{DecodingKey, Validation};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{MasterKey, Sealed};
use crate::clock::Timestamp;
use crate::fault::{Fault, Result};
use crate::store::{Record, Store};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Algorithm {
    #[default]
    RS256,
    ES256,
}

impl Algorithm {
    pub const ALL: [Self; 2] = [Self::RS256, Self::ES256];
}

/// All keys are one record, so that they change together.
#[derive(Serialize, Deserialize)]
struct StoredKeys(Vec<StoredKey>);

impl Record for StoredKeys {
    const TABLE: &'static str = "signing_keys";
}

#[derive(Serialize, Deserialize)]
struct StoredKey {
    algorithm: Algorithm,
    signs_from: Timestamp,
    /// PKCS #8.
    private: Sealed,
}

const PURPOSE: &[&str] = &["signing key"];

impl StoredKey {
    fn generate(algorithm: Algorithm, master: &MasterKey, signs_from: Timestamp) -> Result<Self> {
        let private = match algorithm {
            Algorithm::RS256 => {
                master.seal(PURPOSE, RsaKeyPair::generate(KeySize::Rsa2048)?.as_der()?.as_ref())?
            }
            Algorithm::ES256 => master.seal(
                PURPOSE,
                EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING)?.to_pkcs8v1()?.as_ref(),
            )?,
        };
        Ok(Self { algorithm, signs_from, private })
    }
}

enum Pair {
    Rsa(RsaKeyPair),
    Ecdsa(EcdsaKeyPair),
}

struct Key {
    id: String,
    algorithm: Algorithm,
    pair: Pair,
    public: Jwk,
    verifier: DecodingKey,
    validation: Validation,
}

impl Key {
    fn parse(stored: &StoredKey, master: &MasterKey) -> Result<Self> {
        let private = master.open(PURPOSE, &stored.private)?;
        let encode = |bytes: &[u8]| BASE64URL_NOPAD.encode(bytes);
        let (pair, algorithm, public) = match stored.algorithm {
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
        // The claims are the caller's to check, against the server's own clock.
        let mut validation = Validation::new(algorithm);
        validation.required_spec_claims.clear();
        (validation.validate_exp, validation.validate_aud) = (false, false);
        let verifier = DecodingKey::from_jwk(&public).map_err(unusable)?;
        Ok(Self { id, algorithm: stored.algorithm, pair, public, verifier, validation })
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>> {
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

fn unusable(error: impl std::fmt::Display) -> Fault {
    Fault::Internal(format!("a signing key is unusable: {error}"))
}

pub struct Keyring(Vec<Key>);

impl Keyring {
    pub async fn exists(store: &Store) -> Result<bool> {
        Ok(store.get::<StoredKeys>("").await?.is_some())
    }

    /// Reads the keys from the store, which gets one for each algorithm if it has none.
    pub async fn open(store: &Store, master: &MasterKey, now: Timestamp) -> Result<Self> {
        loop {
            if let Some(StoredKeys(keys)) = store.value("").await? {
                return Ok(Self(keys.iter().map(|key| Key::parse(key, master)).collect::<Result<_>>()?));
            }
            let keys = Algorithm::ALL.map(|algorithm| StoredKey::generate(algorithm, master, now));
            store.add("", &StoredKeys(keys.into_iter().collect::<Result<_>>()?), None).await?;
        }
    }

    pub fn public_keys(&self) -> JwkSet {
        JwkSet { keys: self.0.iter().map(|key| key.public.clone()).collect() }
    }

    /// Makes a JWT of the given `typ`. `jsonwebtoken::encode` would parse the private key each time.
    pub fn sign(
        &self,
        algorithm: Algorithm,
        typ: &str,
        mut headers: Map<String, Value>,
        claims: &Map<String, Value>,
    ) -> Result<String> {
        let key =
            self.0.iter().find(|key| key.algorithm == algorithm).ok_or_else(|| unusable("it is missing"))?;
        headers.extend([
            ("alg".into(), json!(algorithm)),
            ("kid".into(), json!(key.id)),
            ("typ".into(), json!(typ)),
        ]);
        let mut token = BASE64URL_NOPAD.encode(&serde_json::to_vec(&headers)?);
        token.push('.');
        BASE64URL_NOPAD.encode_append(&serde_json::to_vec(claims)?, &mut token);
        let signature = key.sign(token.as_bytes())?;
        token.push('.');
        BASE64URL_NOPAD.encode_append(&signature, &mut token);
        Ok(token)
    }

    /// The claims of a JWT of the given `typ` that one of these keys signed. They are not checked.
    pub fn verify<T: DeserializeOwned>(&self, token: &str, typ: &str) -> Option<T> {
        let header =
            jsonwebtoken::decode_header(token).ok().filter(|header| header.typ.as_deref() == Some(typ))?;
        let key = self.0.iter().find(|key| header.kid.as_ref() == Some(&key.id))?;
        Some(jsonwebtoken::decode(token, &key.verifier, &key.validation).ok()?.claims)
    }
}

//! A client's own key, and the JWTs that it signs.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use data_encoding::BASE64URL_NOPAD;
use portico::base::secret::{Digest, random_id};

use super::*;

pub struct Signer(EcdsaKeyPair);

/// A JSON object with changes; `null` removes a member.
pub fn patched(mut object: Value, changes: Value) -> Value {
    json_patch::merge(&mut object, &changes);
    object
}

pub fn hash_of(text: &str) -> String {
    BASE64URL_NOPAD.encode(Digest::of(text).bytes())
}

impl Signer {
    pub fn new() -> Self {
        Self(EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap())
    }

    /// With just the members of RFC 7638, which serde_json writes in its order.
    pub fn jwk(&self) -> Value {
        let point = self.0.public_key().as_ref();
        json!({"crv": "P-256", "kty": "EC", "x": BASE64URL_NOPAD.encode(&point[1..33]), "y": BASE64URL_NOPAD.encode(&point[33..])})
    }

    pub fn jwks(&self) -> Value {
        json!({"keys": [self.jwk()]})
    }

    pub fn thumbprint(&self) -> String {
        hash_of(&self.jwk().to_string())
    }

    pub fn sign(&self, header: Value, claims: Value) -> String {
        let parts = [patched(json!({"alg": "ES256"}), header), claims]
            .map(|part| BASE64URL_NOPAD.encode(part.to_string().as_bytes()));
        let signature = self.0.sign(&SystemRandom::new(), parts.join(".").as_bytes()).unwrap();
        format!("{}.{}", parts.join("."), BASE64URL_NOPAD.encode(signature.as_ref()))
    }

    pub fn assertion(&self, portico: &Portico, client: &str, changes: Value) -> String {
        let claims = json!({"iss": client, "sub": client, "aud": portico.issuer(), "jti": random_id(), "exp": portico.clock.now() + 60});
        self.sign(json!({}), patched(claims, changes))
    }

    pub fn request_object(&self, portico: &Portico, client: &Client, changes: Value) -> String {
        let claims = patched(
            client.parameters(&[]).into_iter().collect(),
            json!({"iss": client.id, "aud": portico.issuer()}),
        );
        self.sign(json!({"typ": "oauth-authz-req+jwt"}), patched(claims, changes))
    }

    /// A DPoP proof for a POST to `/token`, unless `changes` say otherwise.
    pub fn proof(&self, portico: &Portico, changes: Value) -> String {
        let claims = json!({"htm": "POST", "htu": portico.url("/token"), "jti": random_id(), "iat": portico.clock.now()});
        self.sign(json!({"typ": "dpop+jwt", "jwk": self.jwk()}), patched(claims, changes))
    }
}

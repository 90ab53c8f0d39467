//! The keys that the operator gives a plugin to sign with. They stay in the host.

use aws_lc_rs::hmac;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self, EcdsaKeyPair, Ed25519KeyPair, RsaEncoding, RsaKeyPair};
use data_encoding::{BASE64_NOPAD, BASE64URL_NOPAD};
use serde_json::{Map, Value};
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;

const MAX_BYTES: usize = 16 * 1024;
/// Standard Webhooks write a secret in the first way.
const ENCODED: [&str; 2] = ["whsec_", "base64:"];

pub enum NamedKey {
    Secret(Vec<u8>),
    Rsa(RsaKeyPair),
    /// With its algorithm.
    Ecdsa(EcdsaKeyPair, &'static str),
    Ed25519(Ed25519KeyPair),
}

fn rsa_encoding(algorithm: &str) -> Option<&'static dyn RsaEncoding> {
    Some(match algorithm {
        "RS256" => &signature::RSA_PKCS1_SHA256,
        "RS384" => &signature::RSA_PKCS1_SHA384,
        "RS512" => &signature::RSA_PKCS1_SHA512,
        "PS256" => &signature::RSA_PSS_SHA256,
        "PS384" => &signature::RSA_PSS_SHA384,
        "PS512" => &signature::RSA_PSS_SHA512,
        _ => return None,
    })
}

impl NamedKey {
    /// The error never quotes the key.
    pub fn parse(secret: Option<&str>, private_key: Option<&str>) -> Result<Self, &'static str> {
        match (secret, private_key) {
            _ if secret.or(private_key).is_some_and(|text| text.len() > MAX_BYTES) => {
                Err("it is over 16 KiB")
            }
            (Some(secret), None) => Self::secret(secret),
            (None, Some(pem)) => Self::private(pem).ok_or(
                "give an unencrypted private key in PEM: RSA of 2,048 bits or more, P-256, P-384 or Ed25519",
            ),
            _ => Err("give either `secret` or `private_key`"),
        }
    }

    fn secret(text: &str) -> Result<Self, &'static str> {
        let bytes = match ENCODED.iter().find_map(|mark| text.strip_prefix(mark)) {
            Some(encoded) => BASE64_NOPAD
                .decode(encoded.trim().trim_end_matches('=').as_bytes())
                .map_err(|_| "Base64 must follow `whsec_` and `base64:`; to use such a text as it is, encode all of it after `base64:`")?,
            None => text.into(),
        };
        if bytes.is_empty() { Err("the secret is empty") } else { Ok(Self::Secret(bytes)) }
    }

    fn private(pem: &str) -> Option<Self> {
        let key = PrivateKeyDer::from_pem_slice(pem.trim().as_bytes()).ok()?;
        let der = key.secret_der();
        let curves = [
            (&signature::ECDSA_P256_SHA256_FIXED_SIGNING, "ES256"),
            (&signature::ECDSA_P384_SHA384_FIXED_SIGNING, "ES384"),
        ];
        let on_curve =
            |(curve, name)| Some(Self::Ecdsa(EcdsaKeyPair::from_private_key_der(curve, der).ok()?, name));
        (RsaKeyPair::from_pkcs8(der).or_else(|_| RsaKeyPair::from_der(der)).ok().map(Self::Rsa))
            .or_else(|| curves.into_iter().find_map(on_curve))
            .or_else(|| Ed25519KeyPair::from_pkcs8_maybe_unchecked(der).ok().map(Self::Ed25519))
    }

    /// None unless it is a secret, and the hash is known.
    pub fn hmac(&self, hash: &str, data: &[u8]) -> Option<Vec<u8>> {
        let Self::Secret(secret) = self else { return None };
        let algorithm = match hash {
            "SHA-1" => hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY,
            "SHA-256" => hmac::HMAC_SHA256,
            "SHA-384" => hmac::HMAC_SHA384,
            "SHA-512" => hmac::HMAC_SHA512,
            _ => return None,
        };
        Some(hmac::sign(&hmac::Key::new(algorithm, secret), data).as_ref().into())
    }

    fn usual_algorithm(&self) -> &'static str {
        match self {
            Self::Secret(_) => "HS256",
            Self::Rsa(_) => "RS256",
            Self::Ecdsa(_, algorithm) => algorithm,
            Self::Ed25519(_) => "EdDSA",
        }
    }

    /// None if the header's `alg` does not fit the key.
    pub fn jwt(&self, mut header: Map<String, Value>, claims: &Value) -> Option<String> {
        header.entry("typ").or_insert("JWT".into());
        let algorithm = header.entry("alg").or_insert(self.usual_algorithm().into()).as_str()?.to_owned();
        let message = [&header.into(), claims]
            .map(|part| BASE64URL_NOPAD.encode(part.to_string().as_bytes()))
            .join(".");
        Some(format!(
            "{message}.{}",
            BASE64URL_NOPAD.encode(&self.signature(&algorithm, message.as_bytes())?)
        ))
    }

    fn signature(&self, algorithm: &str, message: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Secret(_) => {
                let bits = algorithm.strip_prefix("HS").filter(|bits| *bits != "1")?;
                self.hmac(&format!("SHA-{bits}"), message)
            }
            Self::Rsa(pair) => {
                let mut signature = vec![0; pair.public_modulus_len()];
                pair.sign(rsa_encoding(algorithm)?, &SystemRandom::new(), message, &mut signature).ok()?;
                Some(signature)
            }
            _ if algorithm != self.usual_algorithm() => None,
            Self::Ecdsa(pair, _) => Some(pair.sign(&SystemRandom::new(), message).ok()?.as_ref().into()),
            Self::Ed25519(pair) => Some(pair.sign(message).as_ref().into()),
        }
    }
}

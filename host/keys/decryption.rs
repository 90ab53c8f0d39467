//! The key that clients encrypt request objects to, and compact JWE (RFC 7516) over AWS-LC's ciphers.

use aws_lc_rs::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};
use aws_lc_rs::cipher::{self, DecryptionContext, PaddedBlockDecryptingKey, UnboundCipherKey};
use aws_lc_rs::hmac;
use aws_lc_rs::rsa::{
    OAEP_SHA1_MGF1SHA1, OAEP_SHA256_MGF1SHA256, OaepPrivateDecryptingKey, PrivateDecryptingKey,
};
use data_encoding::BASE64URL_NOPAD;
use jsonwebtoken::jwk::{Jwk, PublicKeyUse};
use serde::Deserialize;
use serde_json::Value;

use super::signing::{Key, PURPOSE, unusable};
use super::{Algorithm, MasterKey, Sealed};
use crate::base::fault::Result;
use crate::base::secret::{fill_random, same};

pub const KEY_ALGORITHMS: [&str; 2] = ["RSA-OAEP-256", "RSA-OAEP"];
pub const CONTENT_ALGORITHMS: [&str; 4] = ["A128GCM", "A256GCM", "A128CBC-HS256", "A256CBC-HS512"];

pub struct DecryptionKey {
    private: OaepPrivateDecryptingKey,
    pub public: Jwk,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    enc: String,
    kid: Option<String>,
    zip: Option<Value>,
    crit: Option<Value>,
}

/// An encrypted message, taken apart.
pub struct Jwe<'a> {
    header: Header,
    /// The header as it was sent, which the tag covers.
    protected: &'a str,
    wrapped_key: Vec<u8>,
    iv: Vec<u8>,
    ciphertext: Vec<u8>,
    tag: Vec<u8>,
}

impl<'a> Jwe<'a> {
    /// Compression is refused: a small message could unpack to any size.
    pub fn parse(text: &'a str) -> Option<Self> {
        let parts: [&str; 5] = text.splitn(6, '.').collect::<Vec<_>>().try_into().ok()?;
        let [header, wrapped_key, iv, ciphertext, tag] =
            parts.map(|part| BASE64URL_NOPAD.decode(part.as_bytes()).ok());
        let header: Header = serde_json::from_slice(&header?).ok()?;
        let is_plain = header.zip.is_none() && header.crit.is_none();
        let jwe = Self {
            header,
            protected: parts[0],
            wrapped_key: wrapped_key?,
            iv: iv?,
            ciphertext: ciphertext?,
            tag: tag?,
        };
        is_plain.then_some(jwe)
    }

    fn open_gcm(&self, algorithm: &'static aead::Algorithm, key: &[u8]) -> Option<Vec<u8>> {
        let key = LessSafeKey::new(UnboundKey::new(algorithm, key).ok()?);
        let nonce = Nonce::try_assume_unique_for_key(&self.iv)
            .ok()
            .filter(|_| self.tag.len() == algorithm.tag_len())?;
        let mut content = [&self.ciphertext[..], &self.tag].concat();
        Some(key.open_in_place(nonce, Aad::from(self.protected), &mut content).ok()?.to_vec())
    }

    /// RFC 7518, section 5.2.2.2. Nothing is decrypted before the tag has been checked.
    fn open_cbc(
        &self,
        cipher: &'static cipher::Algorithm,
        mac: hmac::Algorithm,
        key: &[u8],
    ) -> Option<Vec<u8>> {
        let (mac_key, cipher_key) = key.split_at(key.len() / 2);
        let header_bits = (self.protected.len() as u64 * 8).to_be_bytes();
        let covered = [self.protected.as_bytes(), &self.iv, &self.ciphertext, &header_bits].concat();
        if !same(
            hmac::sign(&hmac::Key::new(mac, mac_key), &covered).as_ref().get(..mac_key.len())?,
            &self.tag,
        ) {
            return None;
        }
        let key =
            PaddedBlockDecryptingKey::cbc_pkcs7(UnboundCipherKey::new(cipher, cipher_key).ok()?).ok()?;
        let (iv, mut content) = (self.iv.as_slice().try_into().ok()?, self.ciphertext.clone());
        Some(key.decrypt(&mut content, DecryptionContext::Iv128(iv)).ok()?.to_vec())
    }
}

impl DecryptionKey {
    pub fn generate(master: &MasterKey) -> Result<Sealed> {
        Key::generate(Algorithm::RS256, master)
    }

    pub fn parse(sealed: &Sealed, master: &MasterKey) -> Result<Self> {
        let mut public = Key::parse(Algorithm::RS256, sealed, master)?.public;
        (public.common.public_key_use, public.common.key_algorithm) = (Some(PublicKeyUse::Encryption), None);
        let private = PrivateDecryptingKey::from_pkcs8(&master.open(PURPOSE, sealed)?).map_err(unusable)?;
        Ok(Self { private: OaepPrivateDecryptingKey::new(private)?, public })
    }

    pub fn may_open(&self, jwe: &Jwe<'_>) -> bool {
        jwe.header.kid.is_none() || jwe.header.kid == self.public.common.key_id
    }

    pub fn open(&self, jwe: &Jwe<'_>) -> Option<Vec<u8>> {
        let key = |length| self.content_key(jwe, length);
        match jwe.header.enc.as_str() {
            "A128GCM" => jwe.open_gcm(&aead::AES_128_GCM, &key(16)?),
            "A256GCM" => jwe.open_gcm(&aead::AES_256_GCM, &key(32)?),
            "A128CBC-HS256" => jwe.open_cbc(&cipher::AES_128, hmac::HMAC_SHA256, &key(32)?),
            "A256CBC-HS512" => jwe.open_cbc(&cipher::AES_256, hmac::HMAC_SHA512, &key(64)?),
            _ => None,
        }
    }

    /// A key that does not unwrap is replaced by a random one, so that it fails just as a wrong tag
    /// does (RFC 7516, section 11.5).
    fn content_key(&self, jwe: &Jwe<'_>, length: usize) -> Option<Vec<u8>> {
        let padding = match jwe.header.alg.as_str() {
            "RSA-OAEP-256" => &OAEP_SHA256_MGF1SHA256,
            "RSA-OAEP" => &OAEP_SHA1_MGF1SHA1,
            _ => return None,
        };
        let (mut random, mut room) = (vec![0; length], vec![0; self.private.min_output_size()]);
        fill_random(&mut random);
        let unwrapped = self.private.decrypt(padding, &jwe.wrapped_key, &mut room, None).ok();
        Some(unwrapped.filter(|key| key.len() == length).map_or(random, |key| key.to_vec()))
    }
}

//! The master key. Every use gets its own key derived from it, named by a purpose.

use std::io::ErrorKind;
use std::path::Path;

use anyhow::Context;
use aws_lc_rs::aead::{AES_256_GCM_SIV, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use aws_lc_rs::hmac;
use data_encoding::{BASE64URL_NOPAD, HEXLOWER};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::clock::Timestamp;
use crate::base::fault::{Fault, Result};
use crate::base::files;
use crate::base::secret::{from_hex, random_bytes};
use crate::store::Unknown;

pub const MASTER_KEY_VARIABLE: &str = "PORTICO_MASTER_KEY";
pub const MASTER_KEY_FILE: &str = "master.key";

#[derive(Clone)]
pub struct MasterKey(hmac::Key);

/// Encrypted bytes, as URL-safe text.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Sealed(String);

impl MasterKey {
    pub fn new(bytes: &[u8; 32]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, bytes))
    }

    /// Takes the key from the environment, else from `master.key` in the data folder. Only a store
    /// that is still empty gets a new one.
    pub fn load(data_dir: &Path, may_create: bool) -> anyhow::Result<Self> {
        let path = data_dir.join(MASTER_KEY_FILE);
        let (text, source) = match (std::env::var(MASTER_KEY_VARIABLE), std::fs::read_to_string(&path)) {
            (Ok(text), _) => (text, MASTER_KEY_VARIABLE.to_owned()),
            (_, Ok(text)) => (text, path.display().to_string()),
            (_, Err(error)) if error.kind() == ErrorKind::NotFound && may_create => {
                let text = HEXLOWER.encode(&random_bytes::<32>());
                files::write_private(&path, format!("{text}\n").as_bytes())
                    .with_context(|| format!("cannot write {}", path.display()))?;
                (text, path.display().to_string())
            }
            (_, Err(error)) => anyhow::bail!(
                "cannot read the store's master key from {} ({error}); put the file back, or set {MASTER_KEY_VARIABLE}",
                path.display()
            ),
        };
        Self::parse(&text, &source)
    }

    /// The key of nodes that share a database.
    pub fn load_shared(data_dir: &Path) -> anyhow::Result<Self> {
        anyhow::ensure!(
            Self::is_given(data_dir),
            "with database_url, all nodes need the same master key; set {MASTER_KEY_VARIABLE} to it, or for a new \
             deployment to what `openssl rand -hex 32` prints"
        );
        Self::load(data_dir, false)
    }

    pub fn is_given(data_dir: &Path) -> bool {
        data_dir.join(MASTER_KEY_FILE).exists() || std::env::var_os(MASTER_KEY_VARIABLE).is_some()
    }

    pub fn parse(text: &str, source: &str) -> anyhow::Result<Self> {
        let bytes = from_hex(text.trim())
            .with_context(|| format!("{source} must hold 64 hex digits, as `openssl rand -hex 32` prints"))?;
        Ok(Self::new(&bytes))
    }

    /// Lengths go in too, so that no two lists of parts give the same input.
    fn derive(&self, usage: &str, parts: &[&str]) -> hmac::Tag {
        let mut context = hmac::Context::with_key(&self.0);
        for part in std::iter::once(&usage).chain(parts) {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part.as_bytes());
        }
        context.sign()
    }

    /// A value that only this server can compute from these parts, the first of which names its use.
    pub fn tag(&self, parts: &[&str]) -> String {
        BASE64URL_NOPAD.encode(self.derive("tag", parts).as_ref())
    }

    /// GCM-SIV, because random nonces stay safe with it for far more messages than with GCM.
    fn cipher(&self, purpose: &[&str]) -> Result<LessSafeKey> {
        Ok(LessSafeKey::new(UnboundKey::new(&AES_256_GCM_SIV, self.derive("seal", purpose).as_ref())?))
    }

    pub fn seal(&self, purpose: &[&str], data: &[u8]) -> Result<Sealed> {
        let (nonce, mut content) = (random_bytes::<NONCE_LEN>(), data.to_vec());
        self.cipher(purpose)?.seal_in_place_append_tag(
            Nonce::assume_unique_for_key(nonce),
            Aad::empty(),
            &mut content,
        )?;
        Ok(Sealed(BASE64URL_NOPAD.encode(&[&nonce[..], &content].concat())))
    }

    fn try_open(&self, purpose: &[&str], text: &str) -> Option<Vec<u8>> {
        let mut bytes = BASE64URL_NOPAD.decode(text.as_bytes()).ok()?;
        let (nonce, content) = bytes.split_first_chunk_mut()?;
        let nonce = Nonce::assume_unique_for_key(*nonce);
        Some(self.cipher(purpose).ok()?.open_in_place(nonce, Aad::empty(), content).ok()?.to_vec())
    }

    /// Opens what the store holds, where a failure means damage or the wrong key.
    pub fn open(&self, purpose: &[&str], sealed: &Sealed) -> Result<Vec<u8>> {
        self.try_open(purpose, &sealed.0).ok_or_else(|| {
            Fault::Internal(
                "the master key does not open the store's secrets; use the key that it was made with".into(),
            )
        })
    }

    pub fn seal_value(&self, purpose: &[&str], value: &impl Serialize) -> Result<Sealed> {
        self.seal(purpose, &serde_json::to_vec(value)?)
    }

    pub fn open_value<T: DeserializeOwned>(&self, purpose: &[&str], sealed: &Sealed) -> Result<T> {
        Ok(serde_json::from_slice(&self.open(purpose, sealed)?)?)
    }

    /// For a value that is changed and sealed again, with [`Unknown::write`].
    pub fn open_to_change<T: Serialize + DeserializeOwned>(
        &self,
        purpose: &[&str],
        sealed: &Sealed,
    ) -> Result<(T, Unknown)> {
        Unknown::read(&self.open(purpose, sealed)?)
    }

    /// Seals data that leaves the server and may come back until `expires`.
    pub fn seal_until(&self, purpose: &[&str], data: &[u8], expires: Timestamp) -> Result<String> {
        Ok(self.seal(purpose, &[&expires.to_be_bytes(), data].concat())?.0)
    }

    /// Opens what [`seal_until`](Self::seal_until) made; `None` if it is altered, expired or for another purpose.
    pub fn open_before(&self, purpose: &[&str], text: &str, now: Timestamp) -> Option<Vec<u8>> {
        let bytes = self.try_open(purpose, text)?;
        let (expires, data) = bytes.split_first_chunk()?;
        (now < u64::from_be_bytes(*expires)).then(|| data.to_vec())
    }
}

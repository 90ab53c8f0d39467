//! Random values, and the digests that are stored in their place.

use std::fmt;
use std::io::{self, Read};

use aws_lc_rs::digest::{Context, SHA256, digest};
use data_encoding::{BASE64URL_NOPAD, HEXLOWER, HEXLOWER_PERMISSIVE};
use serde::{Deserialize, Serialize};

/// Fills a buffer from the system's secure generator.
pub fn fill_random(bytes: &mut [u8]) {
    // AWS-LC aborts rather than return an error here. Should that change, going on would be worse.
    if aws_lc_rs::rand::fill(bytes).is_err() {
        std::process::abort();
    }
}

pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    fill_random(&mut bytes);
    bytes
}

/// 128 random bits, for an identifier.
pub fn random_id() -> String {
    HEXLOWER.encode(&random_bytes::<16>())
}

/// 256 random bits, as text that needs no encoding in a URL, a form or a header.
pub fn random_token() -> String {
    BASE64URL_NOPAD.encode(&random_bytes::<32>())
}

/// Compares in constant time.
pub fn same(left: impl AsRef<[u8]>, right: impl AsRef<[u8]>) -> bool {
    aws_lc_rs::constant_time::verify_slices_are_equal(left.as_ref(), right.as_ref()).is_ok()
}

/// Text that does not print.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Secret(..)")
    }
}

/// A SHA-256 digest, written as 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Digest([u8; 32]);

impl Digest {
    pub fn of(data: impl AsRef<[u8]>) -> Self {
        let mut bytes = [0; 32];
        bytes.copy_from_slice(digest(&SHA256, data.as_ref()).as_ref());
        Self(bytes)
    }

    /// Of all that can be read, with little memory.
    pub fn of_stream(mut stream: impl Read) -> io::Result<Self> {
        let (mut context, mut buffer) = (Context::new(&SHA256), vec![0; 64 << 10]);
        loop {
            match stream.read(&mut buffer)? {
                0 => return context.finish().as_ref().try_into().map(Self).map_err(io::Error::other),
                length => context.update(buffer.split_at(length).0),
            }
        }
    }

    /// Whether this is the digest of `data`, in constant time.
    pub fn matches(&self, data: impl AsRef<[u8]>) -> bool {
        same(self.0, Self::of(data).0)
    }

    pub fn bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// The first twelve digits, which are enough for people to tell versions apart.
    pub fn short(&self) -> String {
        HEXLOWER.encode(self.0.split_at(6).0)
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&HEXLOWER.encode(&self.0))
    }
}

impl fmt::Debug for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

impl From<Digest> for String {
    fn from(digest: Digest) -> Self {
        digest.to_string()
    }
}

impl TryFrom<String> for Digest {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        from_hex(&text).map(Self).ok_or("a SHA-256 digest has 64 hex digits")
    }
}

/// Reads exactly 64 hex digits.
pub fn from_hex(text: &str) -> Option<[u8; 32]> {
    HEXLOWER_PERMISSIVE.decode(text.as_bytes()).ok()?.try_into().ok()
}

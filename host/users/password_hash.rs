//! Stored password hashes: Portico's own Argon2id, and the kinds that imports bring.

use std::num::NonZeroU32;

use argon2::password_hash::phc;
use argon2::{Algorithm, Argon2, Block, Params, Version};
use aws_lc_rs::pbkdf2;
use data_encoding::{BASE64_NOPAD, HEXLOWER_PERMISSIVE};
use serde::{Deserialize, Serialize};

use crate::base::secret::{random_bytes, same};

/// OWASP's first choice: 19 MiB, two passes, one lane.
const OWN_PREFIX: &str = "$argon2id$v=19$m=19456,t=2,p=1$";
const UNSUPPORTED: &str = "this is no Argon2, bcrypt or PBKDF2 hash in a form that Portico reads; one starts like `$argon2id$`, `$2b$` or `$pbkdf2-sha256$`";
const MAX_ARGON2_KIB: u32 = 256 * 1024;
const MAX_ARGON2_WORK_KIB: u64 = 1024 * 1024;
const MAX_BCRYPT_COST: u32 = 15;
const MAX_PBKDF2_ROUNDS: u32 = 5_000_000;

/// A hash that this release can check, as it was given.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PasswordHash(String);

/// How to check a password against one hash.
pub enum Recipe {
    Argon2 { argon2: Box<Argon2<'static>>, salt: Vec<u8>, expected: Vec<u8> },
    Bcrypt(String),
    Pbkdf2 { algorithm: pbkdf2::Algorithm, rounds: NonZeroU32, salt: Vec<u8>, expected: Vec<u8> },
}

impl PasswordHash {
    /// Also takes a hash behind a label such as `{bcrypt}`, as Spring and OpenLDAP write them.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let text = text.trim();
        let (label, bare) =
            text.strip_prefix('{').and_then(|rest| rest.split_once('}')).unwrap_or(("", text));
        let hash = Self(if label.starts_with("PBKDF2") && !bare.starts_with('$') {
            format!("${}${bare}", label.to_lowercase())
        } else if let Some(django) = bare.strip_prefix("argon2$") {
            format!("${django}")
        } else {
            bare.strip_prefix("bcrypt$").unwrap_or(bare).into()
        });
        hash.recipe().map(|_| hash)
    }

    /// No password matches it.
    pub(super) fn blank() -> Self {
        Self(String::new())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_own(&self) -> bool {
        self.0.starts_with(OWN_PREFIX)
    }

    fn own(salt: &[u8], output: &[u8]) -> Self {
        Self(format!("{OWN_PREFIX}{}${}", BASE64_NOPAD.encode(salt), BASE64_NOPAD.encode(output)))
    }

    /// A hash that no password matches, and that takes as long to check as a real one.
    pub(super) fn decoy() -> Self {
        Self::own(&random_bytes::<16>(), &random_bytes::<32>())
    }

    pub(super) fn create(password: &str, memory: &mut Vec<Block>) -> Result<Self, &'static str> {
        let Recipe::Argon2 { argon2, salt, expected } = Self::decoy().recipe()? else {
            return Err(UNSUPPORTED);
        };
        Ok(Self::own(&salt, &run_argon2(&argon2, password, &salt, expected.len(), memory)?))
    }

    pub(super) fn recipe(&self) -> Result<Recipe, &'static str> {
        match self.0.split('$').collect::<Vec<_>>().as_slice() {
            ["", "2a" | "2b" | "2y", ..] => bcrypt_recipe(&self.0),
            ["", name, rounds, salt, hash] if name.starts_with("pbkdf2") => {
                pbkdf2_recipe(name, rounds, &base64(salt)?, hash)
            }
            // Django keeps the salt as text.
            [name, rounds, salt, hash] if name.starts_with("pbkdf2_") => {
                pbkdf2_recipe(name, rounds, salt.as_bytes(), hash)
            }
            // So does Werkzeug, which starts with `pbkdf2:sha256:ROUNDS`.
            [method, salt, hash] if method.starts_with("pbkdf2:") => {
                let (name, rounds) = method.rsplit_once(':').ok_or(UNSUPPORTED)?;
                pbkdf2_recipe(name, rounds, salt.as_bytes(), hash)
            }
            _ => argon2_recipe(&self.0),
        }
    }
}

impl Recipe {
    pub(super) fn matches(&self, password: &str, memory: &mut Vec<Block>) -> Result<bool, &'static str> {
        match self {
            Self::Argon2 { argon2, salt, expected } => {
                Ok(same(run_argon2(argon2, password, salt, expected.len(), memory)?, expected))
            }
            Self::Bcrypt(hash) => bcrypt::verify(password, hash).map_err(|_| UNSUPPORTED),
            Self::Pbkdf2 { algorithm, rounds, salt, expected } => {
                Ok(pbkdf2::verify(*algorithm, *rounds, salt, password.as_bytes(), expected).is_ok())
            }
        }
    }
}

fn run_argon2(
    argon2: &Argon2<'_>,
    password: &str,
    salt: &[u8],
    length: usize,
    memory: &mut Vec<Block>,
) -> Result<Vec<u8>, &'static str> {
    let mut output = vec![0; length];
    memory.resize(argon2.params().block_count(), Block::new());
    argon2
        .hash_password_into_with_memory(password.as_bytes(), salt, &mut output, memory)
        .map_err(|_| UNSUPPORTED)?;
    Ok(output)
}

fn argon2_recipe(text: &str) -> Result<Recipe, &'static str> {
    let parsed = phc::PasswordHash::new(text).map_err(|_| UNSUPPORTED)?;
    let algorithm = Algorithm::try_from(parsed.algorithm.as_str()).map_err(|_| UNSUPPORTED)?;
    let version = Version::try_from(parsed.version.unwrap_or(16)).map_err(|_| UNSUPPORTED)?;
    let params =
        Params::try_from(&parsed).ok().filter(|params| params.keyid().is_empty()).ok_or(UNSUPPORTED)?;
    if params.m_cost() > MAX_ARGON2_KIB
        || u64::from(params.m_cost()) * u64::from(params.t_cost()) > MAX_ARGON2_WORK_KIB
    {
        return Err("this hash costs too much to check: 256 MiB, and 1 GiB over all passes, is the most");
    }
    let (salt, expected) = parsed.salt.zip(parsed.hash).ok_or(UNSUPPORTED)?;
    let argon2 = Box::new(Argon2::new(algorithm, version, params));
    Ok(Recipe::Argon2 { argon2, salt: salt.as_ref().to_vec(), expected: expected.as_bytes().to_vec() })
}

fn bcrypt_recipe(text: &str) -> Result<Recipe, &'static str> {
    match text
        .parse::<bcrypt::HashParts>()
        .map_err(|_| "this bcrypt hash is damaged; a whole one has 60 characters")?
        .get_cost()
    {
        4..=MAX_BCRYPT_COST => Ok(Recipe::Bcrypt(text.into())),
        _ => Err("this hash costs too much to check, or too little: bcrypt's cost must be from 4 to 15"),
    }
}

/// The rounds are written as `29000` by passlib and Django, and as `i=29000,l=32` in the PHC format.
fn pbkdf2_recipe(name: &str, rounds: &str, salt: &[u8], hash: &str) -> Result<Recipe, &'static str> {
    let algorithm = match name.replace(['_', ':'], "-").as_str() {
        "pbkdf2" | "pbkdf2-sha1" => pbkdf2::PBKDF2_HMAC_SHA1,
        "pbkdf2-sha256" => pbkdf2::PBKDF2_HMAC_SHA256,
        "pbkdf2-sha512" => pbkdf2::PBKDF2_HMAC_SHA512,
        _ => return Err("PBKDF2 is supported with SHA-1, SHA-256 and SHA-512"),
    };
    let rounds: NonZeroU32 =
        rounds.split(',').find_map(|part| part.trim_start_matches("i=").parse().ok()).ok_or(UNSUPPORTED)?;
    if rounds.get() > MAX_PBKDF2_ROUNDS {
        return Err("this hash costs too much to check: 5,000,000 rounds is the most");
    }
    // Base64 of this length that has hex digits only does not occur by chance.
    let expected = Some(HEXLOWER_PERMISSIVE.decode(hash.as_bytes()).or_else(|_| base64(hash))?)
        .filter(|hash| (16..=64).contains(&hash.len()))
        .ok_or("this PBKDF2 hash is cut short, or too long")?;
    Ok(Recipe::Pbkdf2 { algorithm, rounds, salt: salt.into(), expected })
}

/// Padded or not, and with passlib's `.` for `+`.
fn base64(text: &str) -> Result<Vec<u8>, &'static str> {
    BASE64_NOPAD
        .decode(text.trim_end_matches('=').replace('.', "+").as_bytes())
        .map_err(|_| "this hash's Base64 is damaged")
}

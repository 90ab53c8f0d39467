//! Argon2id, off the async threads and with bounded memory.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use argon2::password_hash::phc;
use argon2::{Algorithm, Argon2, Block, Params, Version};
use data_encoding::BASE64_NOPAD;
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

use crate::fault::{Fault, Result};
use crate::gate::Gate;
use crate::secret::{Secret, random_bytes, same};

/// OWASP's first choice: 19 MiB, two passes, one lane.
const OWN: (u32, u32, u32) = (19_456, 2, 1);
const MAX_MEMORY_KIB: u32 = 256 * 1024;
const MAX_WORK_KIB: u64 = 1024 * 1024;
/// glibc keeps freed blocks of up to 32 MiB for the thread that used them. A larger reservation is
/// mapped by itself, costs only the pages that are touched, and goes back to the system when freed.
const RESERVED_BLOCKS: usize = 33 * 1024;
const QUEUE: usize = 256;
const PATIENCE: Duration = Duration::from_secs(4);

/// A hash in the PHC string format, which this release can check.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct PasswordHash(String);

struct Recipe {
    argon2: Argon2<'static>,
    salt: Vec<u8>,
    expected: Vec<u8>,
}

impl PasswordHash {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let hash = Self(text.trim().into());
        hash.recipe().map(|_| hash)
    }

    fn recipe(&self) -> Result<Recipe, &'static str> {
        const UNSUPPORTED: &str = "this is no Argon2 hash; one starts with `$argon2id$v=19$`";
        let parsed = phc::PasswordHash::new(&self.0).map_err(|_| UNSUPPORTED)?;
        let algorithm = Algorithm::try_from(parsed.algorithm.as_str()).map_err(|_| UNSUPPORTED)?;
        let version = Version::try_from(parsed.version.unwrap_or(16)).map_err(|_| UNSUPPORTED)?;
        let params = Params::try_from(&parsed).map_err(|_| UNSUPPORTED)?;
        if params.m_cost() > MAX_MEMORY_KIB
            || u64::from(params.m_cost()) * u64::from(params.t_cost()) > MAX_WORK_KIB
        {
            return Err("this hash costs too much to check: 256 MiB, and 1 GiB over all passes, is the most");
        }
        let (salt, expected) = parsed.salt.zip(parsed.hash).ok_or(UNSUPPORTED)?;
        let argon2 = Argon2::new(algorithm, version, params);
        Ok(Recipe { argon2, salt: salt.as_ref().to_vec(), expected: expected.as_bytes().to_vec() })
    }

    fn own(salt: &[u8], output: &[u8]) -> Self {
        let ((m, t, p), salt, output) = (OWN, BASE64_NOPAD.encode(salt), BASE64_NOPAD.encode(output));
        Self(format!("$argon2id$v=19$m={m},t={t},p={p}${salt}${output}"))
    }

    /// A hash that no password matches, and that takes as long to check as a real one.
    fn decoy() -> Self {
        Self::own(&random_bytes::<16>(), &random_bytes::<32>())
    }
}

/// Hashes one password at a time for each core.
#[derive(Clone)]
pub struct Hasher {
    gate: Arc<Gate>,
    /// Working memory between hashes. Mapping it afresh would add a third to each.
    spare: Arc<Mutex<Vec<Vec<Block>>>>,
    cores: usize,
}

impl Default for Hasher {
    fn default() -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self { gate: Arc::new(Gate::new("password hashing", cores, QUEUE)), spare: Arc::default(), cores }
    }
}

impl Hasher {
    pub fn cores(&self) -> usize {
        self.cores
    }

    pub async fn hash(&self, password: &Secret) -> Result<PasswordHash> {
        let recipe = PasswordHash::decoy().recipe().map_err(unusable)?;
        let salt = recipe.salt.clone();
        Ok(PasswordHash::own(&salt, &self.compute(recipe, password.expose().nfc().collect()).await?))
    }

    /// Checks a password. Without a hash the answer is no, and takes just as long.
    pub async fn verify(&self, password: &Secret, hash: Option<&PasswordHash>) -> Result<bool> {
        let hash = hash.cloned().unwrap_or_else(PasswordHash::decoy);
        // Keyboards differ in how they send an accented letter. Portico hashes the composed form;
        // an imported hash may be of the form that was typed.
        let mut forms = vec![password.expose().nfc().collect(), password.expose().to_owned()];
        forms.dedup();
        for form in forms {
            let recipe = hash.recipe().map_err(unusable)?;
            let expected = recipe.expected.clone();
            if same(self.compute(recipe, form).await?, expected) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    async fn compute(&self, recipe: Recipe, password: String) -> Result<Vec<u8>> {
        let place = self.gate.enter(PATIENCE).await?;
        let hasher = self.clone();
        tokio::task::spawn_blocking(move || {
            // The place moves in here, so that a caller who hangs up cannot free it early.
            let _place = place;
            let blocks = recipe.argon2.params().block_count();
            let mut memory = hasher.spare().pop().unwrap_or_else(|| Vec::with_capacity(RESERVED_BLOCKS));
            memory.resize(blocks, Block::new());
            let mut output = vec![0; recipe.expected.len()];
            let hashed = recipe.argon2.hash_password_into_with_memory(
                password.as_bytes(),
                &recipe.salt,
                &mut output,
                &mut memory,
            );
            if blocks <= RESERVED_BLOCKS {
                hasher.spare().push(memory);
            }
            hashed.map(|()| output).map_err(unusable)
        })
        .await?
    }

    /// Gives the working memory back to the system.
    pub fn release_memory(&self) {
        self.spare().clear();
    }

    fn spare(&self) -> MutexGuard<'_, Vec<Vec<Block>>> {
        self.spare.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn unusable(error: impl std::fmt::Display) -> Fault {
    Fault::Internal(format!("cannot hash a password: {error}"))
}

//! The signing keys over time.
//!
//! Keys come in generations, one key for each algorithm. The next generation is always published
//! already, so a rotation can take effect at once and still surprise no client. A generation that
//! has stopped signing stays published until the last token that it signed has expired.

use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use jsonwebtoken::jwk::{Jwk, JwkSet};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::decryption::{DecryptionKey, Jwe};
use super::foreign::jwt_part;
use super::signing::{Key, unusable};
use super::{Algorithm, MasterKey, Sealed};
use crate::base::clock::{DAY, MINUTE, Timestamp};
use crate::base::fault::Result;
use crate::locked;
use crate::store::{Batch, Change, Record, Store, Stored, Version};

/// Twice the time for which `/jwks` may be cached.
const PUBLISH_AHEAD: u64 = 10 * MINUTE;
/// An expired ID token still serves as a hint at logout, so its key stays known, though unpublished.
const KNOWN_FOR_HINTS: u64 = 90 * DAY;
const MAX_GENERATIONS: usize = 100;

#[derive(Clone, Serialize, Deserialize)]
struct Generation {
    keys: Vec<(Algorithm, Sealed)>,
    /// Made when a client first needs it, which most never do.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    decryption: Option<Sealed>,
    published_at: Timestamp,
    /// None while it is the next one, with no rotation asked for.
    signs_from: Option<Timestamp>,
    signs_until: Option<Timestamp>,
    /// No token that it signs lives longer than this.
    longest_lifetime: u64,
    /// What a later release has added.
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

/// The oldest first. They are one record, so that they change together.
#[derive(Clone, Serialize, Deserialize)]
struct Generations(Vec<Generation>);

impl Record for Generations {
    const TABLE: &'static str = "signing_keys";
}

impl Generation {
    async fn generate(master: &MasterKey, published_at: Timestamp) -> Result<Self> {
        let master = master.clone();
        let generate = move || {
            Algorithm::ALL
                .into_iter()
                .map(|algorithm| Ok((algorithm, Key::generate(algorithm, &master)?)))
                .collect::<Result<_>>()
        };
        let keys = tokio::task::spawn_blocking(generate).await??;
        Ok(Self {
            keys,
            decryption: None,
            published_at,
            signs_from: None,
            signs_until: None,
            longest_lifetime: DAY,
            unknown: Map::new(),
        })
    }

    fn published_until(&self) -> Option<Timestamp> {
        self.signs_until.map(|until| until + self.longest_lifetime)
    }

    fn state(&self, now: Timestamp) -> KeyState {
        if self.published_until().is_some_and(|until| until <= now) {
            KeyState::Withdrawn
        } else if self.signs_until.is_some_and(|until| until <= now) {
            KeyState::Retired
        } else if self.signs_from.is_some_and(|from| from <= now) {
            KeyState::Signing
        } else {
            KeyState::Next
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum KeyState {
    Signing,
    /// Published, and not yet signing.
    Next,
    /// Published until its tokens have expired.
    Retired,
    /// No longer published.
    Withdrawn,
}

#[derive(Serialize, ToSchema)]
pub struct KeyInfo {
    pub kid: String,
    pub algorithm: Algorithm,
    pub state: KeyState,
    #[schema(value_type = Option<u64>)]
    pub signs_from: Option<Timestamp>,
    #[schema(value_type = Option<u64>)]
    pub published_until: Option<Timestamp>,
}

/// A generation with its keys ready for use.
struct Parsed {
    generation: Generation,
    keys: Vec<(Algorithm, Key)>,
    decryption: Option<DecryptionKey>,
}

pub struct Keyring {
    parsed: ArcSwap<Vec<Parsed>>,
    /// Of the record that `parsed` came from.
    version: Mutex<Option<Version>>,
}

fn parse(Generations(generations): Generations, master: &MasterKey) -> Result<Vec<Parsed>> {
    let parse_one = |generation: Generation| {
        let keys = generation.keys.iter().map(|(kind, key)| Ok((*kind, Key::parse(*kind, key, master)?)));
        let decryption = generation.decryption.as_ref().map(|key| DecryptionKey::parse(key, master));
        Ok(Parsed { keys: keys.collect::<Result<_>>()?, decryption: decryption.transpose()?, generation })
    };
    generations.into_iter().map(parse_one).collect()
}

/// The first that has not stopped, so that a clock which jumps back finds a key too.
fn signing(parsed: &[Parsed], now: Timestamp) -> Option<&Parsed> {
    parsed.iter().find(|it| it.generation.signs_until.is_none_or(|until| now < until))
}

/// Two generations, the first of which signs. Nobody can hold an earlier list of keys.
async fn fresh_start(master: &MasterKey, now: Timestamp) -> Result<Generations> {
    let (first, next) = tokio::try_join!(Generation::generate(master, 0), Generation::generate(master, 0))?;
    Ok(Generations(vec![Generation { signs_from: Some(now), ..first }, next]))
}

impl Keyring {
    pub const TABLE: &str = Generations::TABLE;

    pub async fn exists(store: &Store) -> Result<bool> {
        Ok(store.get::<Generations>("").await?.is_some())
    }

    /// Reads the keys from the store, which gets its first ones if it has none.
    pub async fn open(store: &Store, master: &MasterKey, now: Timestamp) -> Result<Self> {
        if !Self::exists(store).await? {
            store.add("", &fresh_start(master, now).await?, None).await?;
        }
        let keyring = Self { parsed: ArcSwap::default(), version: Mutex::default() };
        keyring.catch_up(store, master).await.map(|()| keyring)
    }

    /// Takes over what another node has done to the keys.
    pub async fn catch_up(&self, store: &Store, master: &MasterKey) -> Result<()> {
        let _alone = store.lock("keyring", "").await;
        let known = *locked(&self.version);
        if known.is_some() && store.version::<Generations>("").await? == known {
            return Ok(());
        }
        let stored = store.get::<Generations>("").await?.ok_or_else(|| unusable("they are all gone"))?;
        self.parsed.store(Arc::new(parse(stored.value, master)?));
        *locked(&self.version) = Some(stored.version);
        Ok(())
    }

    /// Stores what `edit` does, if it says that it did something, and returns that.
    async fn change<F: Future<Output = Result<bool>>>(
        &self,
        store: &Store,
        master: &MasterKey,
        edit: impl Fn(&mut Vec<Generation>) -> bool,
        commit: impl Fn(Batch) -> F,
    ) -> Result<bool> {
        let decide = |found: Option<Stored<Generations>>| {
            let mut generations = found.ok_or_else(|| unusable("they are all gone"))?.value;
            Ok(if edit(&mut generations.0) {
                (Change::Put(generations, None), true)
            } else {
                (Change::Keep, false)
            })
        };
        let changed = store.update_through("", decide, commit).await?;
        self.catch_up(store, master).await.map(|()| changed)
    }

    /// Has the next generation take over, as soon as it has been published for long enough. Returns
    /// false, with nothing done, while an earlier rotation is still waiting for that, and to all but
    /// one of the nodes that rotate at once. Given `after_days`, it acts only on keys as old as that.
    pub async fn rotate<F: Future<Output = Result<bool>>>(
        &self,
        store: &Store,
        master: &MasterKey,
        now: Timestamp,
        after_days: Option<u32>,
        commit: impl Fn(Batch) -> F,
    ) -> Result<bool> {
        let _alone = store.lock("rotation", "").await;
        let seen = self.parsed.load_full();
        let latest = seen.iter().filter_map(|it| it.generation.signs_from).max().unwrap_or(now);
        if after_days.is_some_and(|days| now < latest + u64::from(days) * DAY) {
            return Ok(false);
        }
        let is_waiting = seen.iter().any(|it| it.generation.signs_from.is_some_and(|from| from > now));
        let published = seen.iter().filter(|it| it.generation.state(now) != KeyState::Withdrawn).count();
        if is_waiting || published >= MAX_GENERATIONS {
            return Ok(false);
        }
        let new = Generation::generate(master, now).await?;
        let edit = |generations: &mut Vec<Generation>| {
            let [.., signing, next] = generations.as_mut_slice() else { return false };
            if seen.last().is_none_or(|seen| seen.generation.keys != next.keys) {
                return false;
            }
            let switch = Some(now.max(next.published_at + PUBLISH_AHEAD));
            (signing.signs_until, next.signs_from, next.longest_lifetime) =
                (switch, switch, signing.longest_lifetime);
            let mut count = generations.len();
            generations.retain(|generation| {
                let grace = if count < MAX_GENERATIONS { KNOWN_FOR_HINTS } else { 0 };
                let stays = generation.published_until().is_none_or(|until| now < until + grace);
                count -= usize::from(!stays);
                stays
            });
            generations.push(new.clone());
            true
        };
        self.change(store, master, edit, commit).await
    }

    /// The public key that clients encrypt to. It is made now if the signing generation has none.
    pub async fn encryption_key(
        &self,
        store: &Store,
        master: &MasterKey,
        now: Timestamp,
    ) -> Result<Option<Jwk>> {
        let published = || Some(signing(&self.parsed.load(), now)?.decryption.as_ref()?.public.clone());
        let _alone = store.lock("encryption key", "").await;
        if published().is_none() {
            let owned = master.clone();
            let new = tokio::task::spawn_blocking(move || DecryptionKey::generate(&owned)).await??;
            let add = |generations: &mut Vec<Generation>| {
                let signing =
                    generations.iter_mut().find(|it| it.signs_until.is_none_or(|until| now < until));
                signing
                    .filter(|it| it.decryption.is_none())
                    .map(|it| it.decryption = Some(new.clone()))
                    .is_some()
            };
            self.change(store, master, add, |batch| store.commit(batch)).await?;
        }
        Ok(published())
    }

    /// Opens a JWE with the key that it names, or else with one of the latest two.
    pub fn decrypt(&self, text: &str, now: Timestamp) -> Option<Vec<u8>> {
        let (parsed, jwe) = (self.parsed.load(), Jwe::parse(text)?);
        let published = parsed.iter().rev().filter(|it| it.generation.state(now) != KeyState::Withdrawn);
        let keys = published.filter_map(|it| it.decryption.as_ref()).filter(|key| key.may_open(&jwe));
        keys.take(2).find_map(|key| key.open(&jwe))
    }

    /// Replaces all keys at once, after a leak. Every token that they signed stops working.
    pub async fn replace_all<F: Future<Output = Result<bool>>>(
        &self,
        store: &Store,
        master: &MasterKey,
        now: Timestamp,
        commit: impl Fn(Batch) -> F,
    ) -> Result<()> {
        let (_alone, Generations(new)) = (store.lock("rotation", "").await, fresh_start(master, now).await?);
        let published_now = |generation: &Generation| Generation { published_at: now, ..generation.clone() };
        let replace = |generations: &mut Vec<Generation>| {
            *generations = new.iter().map(published_now).collect();
            true
        };
        self.change(store, master, replace, commit).await.map(drop)
    }

    /// Makes sure that the keys stay published for tokens of this lifetime. It writes only the first
    /// time that a token outlives a day and all those before it.
    pub async fn cover(&self, store: &Store, master: &MasterKey, lifetime: u64) -> Result<()> {
        // The last three: the next one, the one that signs, and the one before while a rotation waits.
        let is_covered =
            self.parsed.load().iter().rev().take(3).all(|it| it.generation.longest_lifetime >= lifetime);
        if is_covered {
            return Ok(());
        }
        let extend = |generations: &mut Vec<Generation>| {
            for generation in generations.iter_mut().rev().take(3) {
                generation.longest_lifetime = generation.longest_lifetime.max(lifetime.next_multiple_of(DAY));
            }
            true
        };
        Box::pin(self.change(store, master, extend, |batch| store.commit(batch))).await.map(drop)
    }

    /// The published signing keys, those that sign now first.
    pub fn public_keys(&self, now: Timestamp) -> JwkSet {
        let parsed = self.parsed.load();
        let mut published: Vec<_> =
            parsed.iter().filter(|it| it.generation.state(now) != KeyState::Withdrawn).collect();
        published.sort_by_key(|it| it.generation.state(now));
        JwkSet {
            keys: published.into_iter().flat_map(|it| &it.keys).map(|(_, key)| key.public.clone()).collect(),
        }
    }

    /// The newest first.
    pub fn describe(&self, now: Timestamp) -> Vec<KeyInfo> {
        let parsed = self.parsed.load();
        let keys = parsed.iter().rev().flat_map(|it| it.keys.iter().map(|key| (&it.generation, key)));
        keys.map(|(generation, (algorithm, key))| KeyInfo {
            kid: key.id.clone(),
            algorithm: *algorithm,
            state: generation.state(now),
            signs_from: generation.signs_from,
            published_until: generation.published_until(),
        })
        .collect()
    }

    pub fn sign(
        &self,
        now: Timestamp,
        algorithm: Algorithm,
        typ: &str,
        headers: Map<String, Value>,
        claims: &Map<String, Value>,
    ) -> Result<String> {
        let parsed = self.parsed.load();
        let key = signing(&parsed, now).and_then(|it| it.keys.iter().find(|(kind, _)| *kind == algorithm));
        key.ok_or_else(|| unusable("it is missing"))?.1.sign(typ, headers, claims)
    }

    /// The claims of a JWT of the given `typ` that one of these keys signed. They are not checked.
    /// Given a time, only the keys that are published then count.
    pub fn verify<T: DeserializeOwned>(&self, token: &str, typ: &str, at: Option<Timestamp>) -> Option<T> {
        #[derive(Deserialize)]
        struct Header {
            kid: String,
            typ: String,
        }
        let header = jwt_part(token, 0).filter(|header: &Header| header.typ == typ)?;
        let parsed = self.parsed.load();
        let known = parsed
            .iter()
            .rev()
            .filter(|it| at.is_none_or(|at| it.generation.state(at) != KeyState::Withdrawn));
        let (_, key) = known.flat_map(|it| &it.keys).find(|(_, key)| header.kid == key.id)?;
        key.has_signed(token).then(|| jwt_part(token, 1))?
    }
}

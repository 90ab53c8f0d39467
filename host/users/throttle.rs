//! Counts wrong passwords and codes, and holds further tries back.
//!
//! Each address has a count, and so have all addresses together. An address from which the user has
//! given the right proof is judged by its own count alone, so strangers cannot lock the user out.
//!
//! A try is settled after it has been checked, in its turn. Right tries in parallel therefore all
//! pass, while a burst of guesses gets no more answers than the same guesses one by one.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::Username;
use crate::base::clock::{DAY, Timestamp};
use crate::base::fault::Result;
use crate::config::ThrottleSettings;
use crate::keys::MasterKey;
use crate::monitoring::audit::{Audit, Event};
use crate::store::{Batch, Change, Record, Store, Stored};

const FIRST_WAIT: u64 = 30;
const FAILURES_LAST: u64 = DAY;
const TRUST_LASTS: u64 = 30 * DAY;
const MAX_ADDRESSES: usize = 16;
const MAX_RECENT: usize = 50;

/// What is being guessed. Each has its own counts, so a right password resets no count of codes.
#[derive(Clone, Copy)]
pub enum Proof<'a> {
    Password,
    /// Whatever the plugin of this name asks for.
    Step(&'a str),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
    Stands,
    /// The try came during a wait. It is refused whether it was right or not, and not counted.
    Held {
        seconds: u32,
    },
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Count {
    failures: u32,
    last: Timestamp,
}

impl Count {
    fn add(&mut self, now: Timestamp) {
        let earlier = if now < self.last + FAILURES_LAST { self.failures } else { 0 };
        *self = Self { failures: earlier.saturating_add(1), last: now };
    }

    fn wait(self, free: u32, settings: &ThrottleSettings, now: Timestamp) -> u64 {
        let Some(beyond) = self.failures.checked_sub(free) else { return 0 };
        let pause = (FIRST_WAIT << beyond.min(20)).min(settings.max_wait_seconds.into());
        (self.last + pause).saturating_sub(now)
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Source {
    address: IpAddr,
    count: Count,
    trusted_until: Timestamp,
    /// What a later release has added.
    #[serde(flatten)]
    unknown: serde_json::Map<String, serde_json::Value>,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
struct Attempts {
    total: Count,
    /// The latest first.
    sources: Vec<Source>,
    /// When the latest failures were. A success does not erase them.
    recent: Vec<Timestamp>,
}

impl Record for Attempts {
    const TABLE: &'static str = "attempts";
}

/// The throttle as one caller meets it.
pub struct Throttle<'a> {
    pub store: &'a Store,
    pub audit: &'a Audit,
    pub master: &'a MasterKey,
    pub settings: ThrottleSettings,
    pub address: IpAddr,
    pub now: Timestamp,
}

impl Throttle<'_> {
    /// What stands for the user while nobody is named: the caller's address.
    pub fn stranger(&self) -> Username {
        Username::of_nobody(self.network())
    }

    /// How long this caller must wait before a try would count.
    pub async fn wait(&self, name: &Username, proof: Proof<'_>) -> Result<Option<u32>> {
        Ok(self
            .store
            .value(&self.key(name, proof))
            .await?
            .and_then(|attempts| self.wait_in(&attempts, proof)))
    }

    /// Records a try that has been checked, and says whether its result may be acted on.
    pub async fn settle(&self, name: &Username, proof: Proof<'_>, right: bool) -> Result<Verdict> {
        let decide = |found: Option<Stored<Attempts>>| {
            let before = found.map(|stored| stored.value).unwrap_or_default();
            if let Some(seconds) = self.wait_in(&before, proof) {
                return Ok((Change::Keep, Verdict::Held { seconds }));
            }
            // Trust is for users. An address with nothing against it needs no record.
            if right && before == Attempts::default() && *name == self.stranger() {
                return Ok((Change::Keep, Verdict::Stands));
            }
            let after = self.record(before.clone(), right);
            let expires = after
                .sources
                .iter()
                .map(|source| source.trusted_until)
                .fold(self.now + FAILURES_LAST, u64::max);
            Ok((
                if after == before { Change::Keep } else { Change::Put(after, Some(expires)) },
                Verdict::Stands,
            ))
        };
        let verdict = self.store.update(&self.key(name, proof), decide).await?;
        if !right && verdict == Verdict::Stands {
            // The name as typed may be a password, so only a known user's goes on record.
            let user = super::id_of(self.store, name).await?;
            let what = if let Proof::Step(plugin) = proof { plugin } else { "password" };
            self.audit
                .record(Event {
                    user,
                    ..Event::new("attempt.wrong", what).from(self.address).with("step", what)
                })
                .await?;
        }
        Ok(verdict)
    }

    /// Wrong tries at any proof in the last `seconds`.
    pub async fn recent_failures(&self, name: &Username, seconds: u32) -> Result<usize> {
        let window = u64::from(seconds).min(FAILURES_LAST);
        let records = self.store.scan::<Attempts>(&prefix(self.master, name), None, 64).await?;
        let times = records.iter().flat_map(|(_, attempts)| &attempts.recent);
        Ok(times.filter(|time| **time + window > self.now).count().min(MAX_RECENT))
    }

    fn wait_in(&self, attempts: &Attempts, proof: Proof<'_>) -> Option<u32> {
        let (settings, now) = (&self.settings, self.now);
        let source = attempts.sources.iter().find(|source| source.address == self.network());
        let own = source.map_or(0, |source| source.count.wait(settings.attempts, settings, now));
        let shared = match proof {
            _ if source.is_some_and(|source| source.trusted_until > now) => 0,
            Proof::Password => attempts.total.wait(settings.account_attempts, settings, now),
            Proof::Step(_) => attempts.total.wait(settings.attempts, settings, now),
        };
        u32::try_from(own.max(shared)).ok().filter(|seconds| *seconds > 0)
    }

    fn record(&self, mut attempts: Attempts, right: bool) -> Attempts {
        let (address, now) = (self.network(), self.now);
        let mut source = match attempts.sources.iter().position(|source| source.address == address) {
            Some(index) => attempts.sources.remove(index),
            None => {
                Source { address, count: Count::default(), trusted_until: 0, unknown: Default::default() }
            }
        };
        if right {
            (attempts.total, source.count) = Default::default();
            // In whole days, so that most right tries change nothing and need no write.
            source.trusted_until = now / DAY * DAY + TRUST_LASTS;
        } else {
            attempts.total.add(now);
            source.count.add(now);
            attempts.recent.insert(0, now);
            attempts.recent.truncate(MAX_RECENT);
        }
        attempts.sources.insert(0, source);
        // Trusted and other addresses each have their own room, so strangers cannot push the former out.
        let (mut trusted, mut others) = (0, 0);
        attempts.sources.retain(|source| {
            let seen = if source.trusted_until > now { &mut trusted } else { &mut others };
            *seen += 1;
            *seen <= MAX_ADDRESSES
        });
        attempts
    }

    fn network(&self) -> IpAddr {
        crate::request::rate::subscriber(self.address)
    }

    fn key(&self, name: &Username, proof: Proof<'_>) -> String {
        match proof {
            Proof::Password => prefix(self.master, name),
            Proof::Step(plugin) => format!("{} {plugin}", prefix(self.master, name)),
        }
    }
}

/// Forgets a user's wrong tries, so that they need not wait.
pub async fn clear(store: &Store, master: &MasterKey, name: &Username, batch: &mut Batch) -> Result<()> {
    let rows = store.scan::<Attempts>(&prefix(master, name), None, usize::MAX).await?;
    rows.iter().for_each(|(key, _)| batch.delete::<Attempts>(key));
    Ok(())
}

/// The same for wrong passwords alone. A new password must not earn new guesses at a second factor.
pub fn clear_passwords(master: &MasterKey, name: &Username, batch: &mut Batch) {
    batch.delete::<Attempts>(&prefix(master, name));
}

/// Names are stored as tags, because people type passwords into the username field.
fn prefix(master: &MasterKey, name: &Username) -> String {
    master.tag(&["throttle", name.as_str()])
}

//! Limits how often one address may do something that anyone can ask for. The counts are this
//! node's own, so that refusing a flood costs the store nothing.

use std::borrow::Cow;
use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Mutex;

use ipnet::Ipv6Net;

use crate::base::clock::{MINUTE, Timestamp};
use crate::locked;

/// Further addresses of the same minute share one count.
const MAX_COUNTS: usize = 50_000;

type Counts = HashMap<(Cow<'static, str>, Option<IpAddr>), u32>;

/// The present minute, and its counts.
#[derive(Default)]
pub struct Rates(Mutex<(u64, Counts)>);

impl Rates {
    /// Counts one try, and says whether it is within the limit of this minute.
    pub fn admit(
        &self,
        topic: impl Into<Cow<'static, str>>,
        address: IpAddr,
        per_minute: u32,
        now: Timestamp,
    ) -> bool {
        let (minute, counts) = &mut *locked(&self.0);
        if *minute < now / MINUTE {
            (*minute, *counts) = (now / MINUTE, Counts::new());
        }
        let own = (topic.into(), Some(subscriber(address)));
        let key = if counts.len() < MAX_COUNTS || counts.contains_key(&own) { own } else { (own.0, None) };
        let count = counts.entry(key).or_default();
        *count = count.saturating_add(1);
        *count <= per_minute
    }
}

/// Wrong secrets for one client from one address, in a minute.
const WRONG_SECRETS: u32 = 20;
/// For each client, the addresses that are remembered for a right secret, and those with a count.
const MAX_ADDRESSES: usize = 1024;

/// The wrong secrets that callers have sent, by client.
#[derive(Default)]
pub struct SecretGuesses(Mutex<HashMap<String, Guesses>>);

#[derive(Default)]
struct Guesses {
    minute: u64,
    /// Further addresses share the count under `None`.
    wrong: HashMap<Option<IpAddr>, u32>,
    /// Where the right secret has come from, the latest last.
    known: Vec<IpAddr>,
}

impl SecretGuesses {
    /// Records a secret that has been checked, and says whether the caller may learn the result.
    /// Past the limit even the right one is refused, or the refusals would tell a guesser as much as before.
    /// But it always passes from where it has passed before, so a stranger there cannot lock the client out.
    pub fn admit(&self, client: &str, address: IpAddr, is_right: bool, now: Timestamp) -> bool {
        let (mut clients, address) = (locked(&self.0), subscriber(address));
        if is_right && clients.get(client).is_some_and(|guesses| guesses.known.contains(&address)) {
            return true;
        }
        let Guesses { minute, wrong, known } = clients.entry(client.into()).or_default();
        if *minute < now / MINUTE {
            (*minute, *wrong) = (now / MINUTE, HashMap::new());
        }
        let key = Some(address).filter(|_| wrong.len() < MAX_ADDRESSES || wrong.contains_key(&Some(address)));
        if wrong.get(&key).is_some_and(|count| *count >= WRONG_SECRETS) {
            return false;
        } else if is_right {
            known.drain(..known.len().saturating_sub(MAX_ADDRESSES - 1));
            known.push(address);
        } else {
            *wrong.entry(key).or_default() += 1;
        }
        true
    }
}

/// One subscriber usually has a whole IPv6 /64.
pub fn subscriber(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) => Ipv6Net::new(address, 64).map_or(address, |net| net.network()).into(),
        address => address,
    }
}

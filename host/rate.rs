//! Limits how often one address may do something that anyone can ask for. The counts are this
//! node's own, so that refusing a flood costs the store nothing.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Mutex;

use ipnet::Ipv6Net;

use crate::clock::{MINUTE, Timestamp};
use crate::locked;

/// Further addresses of the same minute share one count.
const MAX_COUNTS: usize = 50_000;

type Counts = HashMap<(&'static str, Option<IpAddr>), u32>;

/// The present minute, and its counts.
#[derive(Default)]
pub struct Rates(Mutex<(u64, Counts)>);

impl Rates {
    /// Counts one try, and says whether it is within the limit of this minute.
    pub fn admit(&self, topic: &'static str, address: IpAddr, per_minute: u32, now: Timestamp) -> bool {
        let (minute, counts) = &mut *locked(&self.0);
        if *minute < now / MINUTE {
            (*minute, *counts) = (now / MINUTE, Counts::new());
        }
        let own = (topic, Some(subscriber(address)));
        let key = if counts.len() < MAX_COUNTS || counts.contains_key(&own) { own } else { (topic, None) };
        let count = counts.entry(key).or_default();
        *count = count.saturating_add(1);
        *count <= per_minute
    }
}

/// One subscriber usually has a whole IPv6 /64.
pub fn subscriber(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) => Ipv6Net::new(address, 64).map_or(address, |net| net.network()).into(),
        address => address,
    }
}

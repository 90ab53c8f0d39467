//! Remembers which tokens' signatures have held. An API shows the same token again and again, and
//! checking an ES256 signature costs more than all the rest of an introspection.

use std::collections::HashSet;
use std::sync::Mutex;

use crate::base::secret::Digest;
use crate::locked;

/// In each half. Together they take about 2 MB when full.
const CAPACITY: usize = 28_000;

/// The latest and those before. When the first half is full it becomes the second.
#[derive(Default)]
pub struct VerifiedTokens(Mutex<[HashSet<Digest>; 2]>);

impl VerifiedTokens {
    /// Asks `verify` about a token that it does not remember.
    pub fn holds(&self, token: &str, verify: impl FnOnce() -> bool) -> bool {
        let digest = Digest::of(token);
        if locked(&self.0).iter().any(|half| half.contains(&digest)) {
            return true;
        }
        let holds = verify();
        if holds {
            let [latest, before] = &mut *locked(&self.0);
            if latest.len() == CAPACITY {
                *before = std::mem::take(latest);
            }
            latest.insert(digest);
        }
        holds
    }
}

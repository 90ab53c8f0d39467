//! The time. Everything reads it from a [`Clock`], so that no test sleeps to see something expire.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// Seconds since 1970-01-01 00:00:00 UTC.
pub type Timestamp = u64;

pub const MINUTE: u64 = 60;
pub const HOUR: u64 = 60 * MINUTE;
pub const DAY: u64 = 24 * HOUR;

/// The system's clock, or one that moves only when it is told to. Clones share their time.
#[derive(Clone, Debug, Default)]
pub struct Clock(Option<Arc<AtomicU64>>);

impl Clock {
    pub fn system() -> Self {
        Self(None)
    }

    pub fn stopped_at(time: Timestamp) -> Self {
        Self(Some(Arc::new(AtomicU64::new(time))))
    }

    pub fn now(&self) -> Timestamp {
        self.precisely().as_secs()
    }

    /// Since 1970, with the parts of a second.
    pub fn precisely(&self) -> Duration {
        match &self.0 {
            Some(time) => Duration::from_secs(time.load(Ordering::Relaxed)),
            None => SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default(),
        }
    }

    /// Sets a stopped clock back.
    pub fn return_to(&self, earlier: Timestamp) {
        self.0.iter().for_each(|time| time.store(earlier, Ordering::Relaxed));
    }

    /// Moves a stopped clock forward. The system's clock is left alone.
    pub fn advance(&self, seconds: u64) {
        if let Some(time) = &self.0 {
            time.fetch_add(seconds, Ordering::Relaxed);
        }
    }
}

//! The contexts of the hooks that no person is in front of. An event's is the event itself.

use crate::base::clock::Timestamp;
use crate::services::mail::Letter;

pub struct ScheduledRun {
    pub last_success_at: Option<Timestamp>,
}

/// A letter on its way through the mail plugin.
pub struct Posted {
    pub id: String,
    pub letter: Letter,
}

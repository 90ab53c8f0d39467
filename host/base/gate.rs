//! Lets a bounded number of tasks in at once, a bounded number wait, and refuses the rest.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::base::fault::{Fault, Result};

pub struct Gate {
    name: String,
    places: Arc<Semaphore>,
    queue: Semaphore,
}

impl Gate {
    pub fn new(name: impl Into<String>, places: usize, queue: usize) -> Self {
        Self { name: name.into(), places: Arc::new(Semaphore::new(places)), queue: Semaphore::new(queue) }
    }

    /// Waits for a place, first come first served. It is held until the permit is dropped.
    pub async fn enter(&self, patience: Duration) -> Result<OwnedSemaphorePermit> {
        if let Ok(place) = self.places.clone().try_acquire_owned() {
            return Ok(place);
        }
        let busy = || Fault::Unavailable(format!("{} is overloaded", self.name));
        let _queued = self.queue.try_acquire().map_err(|_| busy())?;
        let place = tokio::time::timeout(patience, self.places.clone().acquire_owned()).await;
        place.ok().and_then(Result::ok).ok_or_else(busy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_full_queue_refuses_at_once_and_a_freed_place_is_passed_on() {
        let (gate, forever) = (Gate::new("the gate", 1, 1), Duration::from_secs(3600));
        let inside = gate.enter(forever).await.unwrap();
        let (waiting, refused) = tokio::join!(biased; gate.enter(forever), async {
            let refused = gate.enter(forever).await;
            drop(inside);
            refused
        });
        assert!(waiting.is_ok());
        assert_eq!(refused.unwrap_err().to_string(), "the gate is overloaded");
    }
}

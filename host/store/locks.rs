//! Fair locks by name, which exist only while someone holds or awaits them.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::OwnedMutexGuard;

type Name = (&'static str, String);

#[derive(Default)]
struct Lock {
    mutex: Arc<tokio::sync::Mutex<()>>,
    /// Its holder and those who wait.
    interested: usize,
}

#[derive(Default)]
pub struct Locks(Mutex<HashMap<Name, Lock>>);

pub struct Guard {
    locks: Arc<Locks>,
    name: Name,
    held: Option<OwnedMutexGuard<()>>,
}

impl Locks {
    pub async fn acquire(self: &Arc<Self>, topic: &'static str, key: &str) -> Guard {
        // The guard exists before the wait, so that a task that is dropped while waiting cleans up too.
        let mut guard = Guard { locks: self.clone(), name: (topic, key.to_owned()), held: None };
        let mutex = {
            let mut table = self.table();
            let lock = table.entry(guard.name.clone()).or_default();
            lock.interested += 1;
            lock.mutex.clone()
        };
        guard.held = Some(mutex.lock_owned().await);
        guard
    }

    fn table(&self) -> MutexGuard<'_, HashMap<Name, Lock>> {
        crate::locked(&self.0)
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.held = None;
        let mut table = self.locks.table();
        if let Some(lock) = table.get_mut(&self.name) {
            lock.interested -= 1;
            if lock.interested == 0 {
                table.remove(&self.name);
            }
        }
    }
}

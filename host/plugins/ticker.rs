//! Advances the engine's epoch, which interrupts guest code. It ticks from a thread of its own,
//! because a looping guest could hold up a task, and it rests while no plugin runs.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, Thread};
use std::time::Duration;

use wasmtime::Engine;

/// The unit of compute time.
const TICK: Duration = Duration::from_millis(1);
/// Going on for a while spares a steady trickle of calls a wake-up each.
const IDLE_TICKS: u32 = 200;

#[derive(Default)]
struct Shared {
    calls: AtomicUsize,
    resting: AtomicBool,
    stopped: AtomicBool,
}

pub struct Ticker {
    shared: Arc<Shared>,
    thread: Thread,
}

/// Keeps the ticker going until it is dropped.
pub struct Ticking<'a>(&'a Shared);

impl Ticker {
    pub fn start(engine: Engine) -> std::io::Result<Self> {
        let shared = Arc::new(Shared::default());
        let state = shared.clone();
        let thread = thread::Builder::new().name("epoch".into()).spawn(move || {
            while !state.stopped.load(SeqCst) {
                for _ in 0..IDLE_TICKS {
                    thread::sleep(TICK);
                    engine.increment_epoch();
                }
                // Either this thread sees the call, or the call sees `resting` and wakes it.
                state.resting.store(true, SeqCst);
                if state.calls.load(SeqCst) == 0 {
                    thread::park();
                }
                state.resting.store(false, SeqCst);
            }
        })?;
        Ok(Self { shared, thread: thread.thread().clone() })
    }

    pub fn keep_ticking(&self) -> Ticking<'_> {
        self.shared.calls.fetch_add(1, SeqCst);
        if self.shared.resting.load(SeqCst) {
            self.thread.unpark();
        }
        Ticking(&self.shared)
    }
}

impl Drop for Ticking<'_> {
    fn drop(&mut self) {
        self.0.calls.fetch_sub(1, SeqCst);
    }
}

impl Drop for Ticker {
    fn drop(&mut self) {
        self.shared.stopped.store(true, SeqCst);
        self.thread.unpark();
    }
}

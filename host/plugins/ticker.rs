//! Advances the engine's epoch, which interrupts guest code. It ticks from a thread of its own,
//! because a looping guest could hold up a task, and it rests while no guest code runs.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, Thread};
use std::time::Duration;

use wasmtime::Engine;

/// The unit of compute time.
const TICK: Duration = Duration::from_millis(1);
/// Going on for a while spares a steady stream of calls a wake-up each.
const IDLE_TICKS: u32 = 2;

#[derive(Default)]
struct Shared {
    /// Whether a call has run since the thread last looked.
    used: AtomicBool,
    /// The calls that are running, as opposed to waiting for the host.
    calls: AtomicUsize,
    resting: AtomicBool,
    stopped: AtomicBool,
}

pub struct Ticker {
    shared: Arc<Shared>,
    thread: Thread,
}

/// Keeps the ticker going until it is dropped.
struct Ticking<'a>(&'a Shared);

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
                if !state.used.swap(false, SeqCst) && state.calls.load(SeqCst) == 0 {
                    thread::park();
                }
                state.resting.store(false, SeqCst);
            }
        })?;
        Ok(Self { shared, thread: thread.thread().clone() })
    }

    /// Ticks whenever `call` is polled. While it waits, as for a password's hash, no guest code runs.
    pub async fn during<T>(&self, mut call: Pin<&mut impl Future<Output = T>>) -> T {
        poll_fn(|context| {
            let _ticking = self.keep_ticking();
            call.as_mut().poll(context)
        })
        .await
    }

    fn keep_ticking(&self) -> Ticking<'_> {
        self.shared.used.store(true, SeqCst);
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

//! WASI with no files, sockets, arguments or environment. Its clocks and its random numbers come through
//! the seam, and what it prints goes to the call's log.

use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use wasmtime_wasi::p2::pipe::MemoryOutputPipe;
use wasmtime_wasi::{HostMonotonicClock, HostWallClock, WasiCtx, WasiCtxView, WasiView};

use crate::base::secret::random_bytes;
use crate::plugins::budget::kib;
use crate::plugins::call::Call;
use crate::plugins::seam::{Read, Seam};

/// Made on first use, which most Rust plugins never come to.
struct Wasi {
    context: WasiCtx,
    printed: MemoryOutputPipe,
}

impl Wasi {
    /// Where the world refuses an answer, the default serves, and the call fails at its end.
    fn new(seam: &Seam, room: usize) -> Self {
        let seed = seam.ask(Read("wasi.random-seed"), &(), |_| Ok(random_bytes::<32>())).unwrap_or_default();
        let (mut secure, printed) = (StdRng::from_seed(seed), MemoryOutputPipe::new(room));
        let mut builder = WasiCtx::builder();
        builder.stdout(printed.clone()).stderr(printed.clone());
        builder.allow_tcp(false).allow_udp(false).allow_ip_name_lookup(false);
        builder.insecure_random_seed(secure.random()).insecure_random(StdRng::from_rng(&mut secure));
        builder.secure_random(secure).max_random_size(64 << 10);
        builder.wall_clock(WallClock(seam.clone())).monotonic_clock(Stopwatch(seam.clone(), Instant::now()));
        Self { context: builder.build(), printed }
    }
}

struct WallClock(Seam);

impl HostWallClock for WallClock {
    fn resolution(&self) -> Duration {
        Duration::from_nanos(1)
    }

    fn now(&self) -> Duration {
        self.0
            .ask(Read("wasi.wall-clock"), &(), |live| Ok(live.services.clock.precisely()))
            .unwrap_or_default()
    }
}

struct Stopwatch(Seam, Instant);

impl HostMonotonicClock for Stopwatch {
    fn resolution(&self) -> u64 {
        1
    }

    fn now(&self) -> u64 {
        self.0
            .ask(Read("wasi.monotonic-clock"), &(), |_| Ok(self.1.elapsed().as_nanos().try_into()?))
            .unwrap_or_default()
    }
}

impl WasiView for Call {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        let room = kib(self.plugin.settings.limits.output_kib);
        let wasi = self.states.entry().or_insert_with(|| Wasi::new(&self.seam, room));
        WasiCtxView { ctx: &mut wasi.context, table: &mut self.table }
    }
}

pub fn log_printed(call: &mut Call) -> wasmtime::Result<()> {
    let Some(Wasi { printed, .. }) = call.states.remove() else { return Ok(()) };
    String::from_utf8_lossy(&printed.contents()).lines().try_for_each(|line| call.write_log("info", line))
}

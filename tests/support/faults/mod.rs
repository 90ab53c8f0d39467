//! Faults that the tests run briefly and `bench/` at length. Each checks what must hold, and returns
//! what it saw.

mod balanced;
pub mod floods;
mod ledger;
mod outages;

pub use self::balanced::three_nodes;

pub use self::outages::{database_crashes, full_disk, kills};

/// Keeps a long run's log small.
pub const QUIET: &str = "export PORTICO_LOG=info";

/// SplitMix64, so that a run can be repeated.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, limit: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        (mixed ^ (mixed >> 31)) % limit
    }
}

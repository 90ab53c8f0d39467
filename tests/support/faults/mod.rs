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

//! What an operator can watch.

pub mod audit;
pub mod metrics;

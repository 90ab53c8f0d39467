//! The caller of a request: who it is, which language they read, and how often they have come.

pub mod messages;
pub mod rate;
pub mod visit;

//! Step-up authorization: an API asks whether a token may do something, and one token is elevated
//! for one action on one resource.

pub mod approvals;
pub mod challenge;
mod check;
mod elevation;
mod requirement;
mod seating;

pub use self::check::{check, drop_elevations, elevate};

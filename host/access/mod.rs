//! Step-up authorization: an API asks whether a token may do something, and one token is elevated
//! for one action on one resource.

mod api;
pub mod approvals;
pub mod challenge;
mod elevation;
mod requirement;
mod seating;

pub use self::api::{check, drop_elevations, elevate};

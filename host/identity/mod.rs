//! What users and clients are known by, and the types of what is said about them.

pub mod claims;
pub mod names;

//! One module for each capability that an operator can grant.

pub mod audit;
pub mod cache;
pub mod cookies;
pub mod geoip;
pub mod headers;
pub mod http;
pub mod jwt;
pub mod mail;
pub mod passwords;
pub mod profiles;
pub mod provision;
pub mod seal;
pub mod sessions;
pub mod sign;
pub mod user_secrets;
pub mod users;
pub mod webauthn;

//! Tests that drive the real server over HTTP, with real components. Each module is one feature.
//! Those that need outside programs are ignored by plain `cargo test`; `scripts/test` runs them.
#![allow(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::string_slice,
    clippy::unwrap_used
)]

mod support;

mod acr;
mod adaptive;
mod admin_api;
mod authoring;
mod authorize;
mod backchannel;
mod backup;
mod browsers;
mod capabilities;
mod cli;
mod configuration;
mod console;
mod contract;
mod deployment;
mod docs;
mod durability;
mod frozen;
mod hot_swap;
mod import;
mod keys;
mod logout;
mod monitoring;
mod otp;
mod outcomes;
mod outside_programs;
mod password_grant;
mod properties;
mod refresh;
mod revisions;
mod sandbox;
mod step_up;
mod store;
mod tenants;
mod throttle;
mod tls;
mod tokens;
mod update_token;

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

mod access;
mod access_matching;
mod account;
mod acr;
mod adaptive;
mod admin_api;
mod admission;
mod approvals;
mod apps;
mod audiences;
mod authoring;
mod authorize;
mod backchannel;
mod backchannel_logout;
mod backup;
mod basic_profile;
mod browsers;
mod bundled;
mod capabilities;
mod cli;
mod client_changes;
mod client_keys;
mod configuration;
mod consent;
mod console;
mod contract;
mod delivered_code;
mod deployment;
mod device;
mod docs;
mod dpop;
mod durability;
mod examples;
mod frozen;
mod fuzz;
mod hooks;
mod hot_swap;
mod import;
mod keys;
mod languages;
mod logout;
mod mail;
mod migration;
mod mixed_versions;
mod model;
mod monitoring;
mod one_time_links;
mod otp;
mod outbound;
mod outbox;
mod outcomes;
mod outside_programs;
mod passkeys;
mod password_grant;
mod password_reset;
mod properties;
mod refresh;
mod released;
mod responses;
mod revisions;
mod sandbox;
mod scripts;
mod seam;
mod single_sign_on;
mod step_up;
mod store;
mod tenants;
mod throttle;
mod tls;
mod tokens;
mod update_token;
mod upstream;
mod usernames;
mod voided_logins;

mod database;
mod faults;
mod nodes;
mod stored;
mod upgrade;

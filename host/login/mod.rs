//! The login engine. It runs an acr's steps through their plugins, keeps the state in the store
//! between requests, and enforces what no plugin may decide: who the user is, what counts as done,
//! and when a person has guessed too often.

mod browser;
mod conclusion;
mod engine;
mod guessing;
mod input;
mod outside;
mod reuse;
mod selection;
mod state;
mod storage;
pub mod trace;

pub use self::conclusion::Conclusion;
pub use self::input::Screen;
pub use self::outside::{login_of_return, receive_callback};
pub use self::selection::choose_acr;
pub use self::state::{LoginRequest, Reuse, Status};
pub use self::storage::{Missing, OpenLogin};

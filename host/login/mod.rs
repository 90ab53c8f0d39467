//! The login engine. It runs an acr's steps through their plugins, keeps the state in the store
//! between requests, and enforces what no plugin may decide: who the user is, what counts as done,
//! and when a person has guessed too often.

mod answer;
mod browser;
mod change;
mod claim;
mod conclusion;
mod engine;
mod errand;
mod freshness;
mod gates;
mod guessing;
mod input;
mod link;
mod outside;
mod own_pages;
mod reuse;
mod selection;
mod standing;
mod state;
mod storage;
pub mod trace;

pub use self::answer::{Answer, Caption, Link, Notice, NoticeKind};
pub use self::conclusion::Conclusion;
pub use self::errand::{Errand, Input, Purpose, start};
pub use self::input::Screen;
pub use self::link::follow_link;
pub use self::outside::{login_of_return, receive_callback};
pub use self::own_pages::{OwnPage, Visitor};
pub use self::selection::choose_acr;
pub use self::state::{Action, Course, LoginRequest, Reuse, Status};
pub use self::storage::{MAX_AGE, Missing, OpenLogin};

pub use self::browser::abandon_logins;

//! What a hook is given and what it answers, as plain data. The guest sees it through handles.

pub mod account;
pub mod change;
pub mod login;
pub mod page;
pub mod password;
pub mod route;
pub mod tokens;
pub mod unattended;
pub mod views;

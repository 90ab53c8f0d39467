//! What a hook is given and what it answers, as plain data. The guest sees it through handles.

pub mod account;
pub mod login;
pub mod page;
pub mod password;
pub mod tokens;
pub mod views;

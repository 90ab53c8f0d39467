//! A plugin's entries on a person's account page.

use std::sync::Arc;

use serde::Serialize;

use crate::users::User;

pub struct Listing {
    pub user: Arc<User>,
    pub entries: Vec<Entry>,
}

#[derive(Serialize)]
pub struct Entry {
    pub plugin: String,
    pub section: String,
    pub title: String,
    pub detail: String,
    pub actions: Vec<Action>,
}

#[derive(Serialize)]
pub struct Action {
    pub name: String,
    pub label: String,
    pub sensitive: bool,
}

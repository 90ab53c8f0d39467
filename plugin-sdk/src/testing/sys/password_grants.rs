//! The interface `password-grants`.

use std::cell::RefCell;
use std::collections::BTreeSet;

use super::context::{Client, Request};
use super::{add_amr, own_name, parse};
use crate::Capability::{Identify, Sessions};
use crate::testing::world::{Attributes, ensure, granted};

#[derive(Default)]
pub struct Recorded {
    pub named: BTreeSet<String>,
    pub amr: Vec<String>,
    pub grant_attributes: Attributes,
    pub session: Option<String>,
    pub session_attributes: Attributes,
}

pub struct PasswordGrant {
    pub username: String,
    pub password: String,
    pub recorded: RefCell<Recorded>,
}

impl PasswordGrant {
    pub fn username(&self) -> String {
        self.username.clone()
    }

    pub fn password(&self) -> String {
        self.password.clone()
    }

    pub fn client(&self) -> Client {
        Client::current()
    }

    pub fn request(&self) -> Request {
        Request::current()
    }

    pub fn identify(&self, user_id: &str) {
        granted(Identify, |_, _| self.recorded.borrow_mut().named.insert(user_id.into()));
    }

    pub fn add_amr(&self, method: &str) {
        add_amr(&mut self.recorded.borrow_mut().amr, method);
    }

    pub fn set_grant_attribute(&self, name: &str, value: &str) {
        self.recorded
            .borrow_mut()
            .grant_attributes
            .entry(own_name())
            .or_default()
            .insert(name.into(), parse(value));
    }

    pub fn start_session(&self) -> String {
        granted(Sessions, |world, _| {
            self.recorded.borrow_mut().session.get_or_insert_with(|| world.new_id()).clone()
        })
    }

    pub fn set_session_attribute(&self, name: &str, value: &str) {
        let mut recorded = self.recorded.borrow_mut();
        ensure(recorded.session.is_some(), "it set a session attribute before `start-session`");
        recorded.session_attributes.entry(own_name()).or_default().insert(name.into(), parse(value));
    }
}

//! The interface `account-pages`.

use super::context::User;
use crate::testing::TestUser;
use crate::testing::world::{ensure, is_token};

pub struct Listing(pub TestUser);

impl Listing {
    pub fn user(&self) -> User {
        User(self.0.clone())
    }

    pub fn entry(&self, _section: &str, _title: &str, _detail: &str) {}

    pub fn action(&self, name: &str, _label: &str, _sensitive: bool) {
        ensure(
            is_token(name),
            "it named an action with something other than printable ASCII without spaces or quotes",
        );
    }
}

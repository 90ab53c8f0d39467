//! The contexts of the hooks for events, changes, routes, mail and schedules.

use std::cell::RefCell;

use serde_json::{Map, Value, json};

use super::context::{Client, Request, User};
use super::{generated, parse};
use crate::Capability;
use crate::testing::world::{granted, with};
use crate::testing::{Mail, TestEvent, TestRequest, TestUser, changes};

pub mod events {
    use super::*;

    pub struct AuditEvent(pub TestEvent);

    impl AuditEvent {
        pub fn id(&self) -> String {
            self.0.id.clone()
        }

        pub fn kind(&self) -> String {
            self.0.kind.clone()
        }

        pub fn detail(&self) -> String {
            self.0.detail.clone()
        }

        pub fn at(&self) -> u64 {
            self.0.at
        }

        pub fn author(&self) -> Option<String> {
            self.0.author.clone()
        }

        pub fn user_id(&self) -> Option<String> {
            self.0.user_id.clone()
        }

        pub fn client_id(&self) -> Option<String> {
            self.0.client_id.clone()
        }

        pub fn user(&self) -> Option<User> {
            let is_shown =
                crate::host::granted(crate::Capability::Users) || !self.0.kind.starts_with("plugin.");
            with(|world, _| world.user(self.0.user_id.as_ref().filter(|_| is_shown)?)).map(User)
        }

        pub fn address(&self) -> Option<String> {
            Some(Request::current().address)
        }

        pub fn data(&self) -> String {
            json!(self.0.data).to_string()
        }
    }
}

pub mod schedules {
    pub struct ScheduledRun(pub Option<u64>);

    impl ScheduledRun {
        pub fn last_success_at(&self) -> Option<u64> {
            self.0
        }
    }
}

pub mod letters {
    use super::*;

    /// With its id.
    pub struct Letter(pub String, pub Mail);

    impl Letter {
        pub fn id(&self) -> String {
            self.0.clone()
        }

        pub fn to(&self) -> String {
            self.1.to.clone()
        }

        pub fn subject(&self) -> String {
            self.1.subject.clone()
        }

        pub fn text(&self) -> String {
            self.1.text.clone()
        }
    }
}

pub mod user_changes {
    pub use super::generated::user_changes::Rejection;
    use super::*;

    pub struct UserChange {
        pub source: String,
        pub before: Option<TestUser>,
        pub after: RefCell<TestUser>,
        pub password: Option<String>,
        pub claims: Map<String, Value>,
    }

    impl UserChange {
        pub fn kind(&self) -> String {
            match (&self.before, &self.password) {
                (None, _) => "create",
                (_, Some(_)) => "password",
                _ => "profile",
            }
            .into()
        }

        pub fn source(&self) -> String {
            self.source.clone()
        }

        pub fn before(&self) -> Option<User> {
            self.before.clone().map(User)
        }

        pub fn after(&self) -> User {
            User(self.after.borrow().clone())
        }

        pub fn password(&self) -> Option<String> {
            granted(Capability::Passwords, |_, _| self.password.clone())
        }

        pub fn claims(&self) -> String {
            json!(self.claims).to_string()
        }

        pub fn client(&self) -> Option<Client> {
            self.source.starts_with("plugin:").then(Client::current)
        }

        pub fn address(&self) -> Option<String> {
            Some(Request::current().address)
        }

        pub fn amend(&self, edit: &str) {
            changes::apply(&parse(edit), &mut self.after.borrow_mut());
        }
    }
}

pub mod routes {
    use super::*;

    pub struct RouteRequest(pub TestRequest);

    impl RouteRequest {
        pub fn method(&self) -> String {
            self.0.method.clone()
        }

        pub fn path(&self) -> String {
            self.0.path.clone()
        }

        pub fn query(&self) -> Vec<(String, String)> {
            self.0.query.clone()
        }

        pub fn body(&self) -> Vec<u8> {
            self.0.body.clone()
        }

        pub fn address(&self) -> String {
            Request::current().address
        }

        pub fn header(&self, name: &str) -> Option<String> {
            let name = Some(name.to_lowercase())
                .filter(|name| !matches!(name.as_str(), "cookie" | "proxy-authorization"))?;
            self.0.headers.iter().find(|(sent, _)| *sent == name).map(|(_, value)| value.clone())
        }

        pub fn token(&self) -> Option<Bearer> {
            let (username, scopes) = self.0.token.clone()?;
            let user = match username {
                Some(username) => Some(with(|world, _| world.user_named(&username))?),
                None => None,
            };
            Some(Bearer(user, scopes))
        }
    }

    pub struct Bearer(Option<TestUser>, Vec<String>);

    impl Bearer {
        pub fn user(&self) -> Option<User> {
            self.0.clone().map(User)
        }

        pub fn client(&self) -> Client {
            Client::current()
        }

        pub fn scopes(&self) -> Vec<String> {
            self.1.clone()
        }

        pub fn claims(&self) -> String {
            let client = self.client().id();
            let subject = self.0.as_ref().map_or(&client, |user| &user.id);
            json!({"sub": subject, "client_id": client, "scope": self.1.join(" ")}).to_string()
        }
    }
}

//! The hook that answers HTTP requests.

use std::net::IpAddr;

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::error::member;
use crate::sys::routes;
use crate::{Client, Fields, Plugin, Result, User};

/// Answers the requests under `/plugins/NAME/`, once the plugin has `routes = true`. It sees no cookies and sets none.
pub trait Route: Plugin {
    /// Answers one request. After an error the caller gets status 500 and a reference.
    fn route(&self, request: &RouteRequest) -> Result<Reply>;
}

/// What a route answers. A status is from 200 to 299, or from 400 to 599.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Reply {
    /// A status and JSON.
    Json(u16, Value),
    /// A status and plain text.
    Text(u16, String),
    /// Status 303, to a URL within the plugin's `redirect_origins`.
    Redirect(String),
}

/// A request to a route. Anyone can send one.
pub struct RouteRequest<'a>(pub(crate) &'a routes::RouteRequest);

impl RouteRequest<'_> {
    /// Such as `GET`.
    pub fn method(&self) -> String {
        self.0.method()
    }

    /// What follows `/plugins/NAME`, as it was sent, such as `/devices/7`.
    pub fn path(&self) -> String {
        self.0.path()
    }

    /// The body, of up to 64 KiB.
    pub fn body(&self) -> Vec<u8> {
        self.0.body()
    }

    /// Portico's access token in `Authorization`, if the host has found it good.
    pub fn token(&self) -> Option<Bearer> {
        self.0.token().map(Bearer)
    }

    /// The query's parameters.
    pub fn query(&self) -> Fields {
        Fields(self.0.query())
    }

    /// A header. `Cookie` is never shown, nor `Authorization` where it holds one of Portico's tokens.
    pub fn header(&self, name: &str) -> Option<String> {
        self.0.header(name)
    }

    /// The body, unless it is not JSON of this type.
    pub fn json<T: DeserializeOwned>(&self) -> Option<T> {
        serde_json::from_slice(&self.body()).ok()
    }

    /// The caller's address.
    pub fn address(&self) -> Result<IpAddr> {
        Ok(self.0.address().parse()?)
    }
}

/// An access token. It may be any client's, for any API: check its scopes.
pub struct Bearer(routes::Bearer);

impl Bearer {
    /// Whose it is; `None` for client credentials.
    pub fn user(&self) -> Option<User> {
        self.0.user().map(User)
    }

    /// Its scopes.
    pub fn scopes(&self) -> Vec<String> {
        self.0.scopes()
    }

    /// The client that it was issued to.
    pub fn client(&self) -> Client {
        Client(self.0.client())
    }

    /// Whether it has a scope.
    pub fn has_scope(&self, scope: &str) -> bool {
        self.scopes().iter().any(|held| held == scope)
    }

    /// One of its claims.
    pub fn claim<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        member(&self.0.claims(), name)
    }
}

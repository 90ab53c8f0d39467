//! A request to a plugin's route, and its answer.

use std::sync::Arc;

use bytes::Bytes;
use serde_json::{Map, Value};

use super::views::ClientView;
use crate::users::User;

pub struct RouteRequest {
    pub method: String,
    /// Below the plugin's own, as it was sent.
    pub path: String,
    pub query: Vec<(String, String)>,
    pub body: Bytes,
    pub bearer: Option<Bearer>,
    /// Whether `Authorization` holds a token that the server has issued, good or not.
    pub hides_authorization: bool,
}

/// An access token that the host has found good.
#[derive(Clone)]
pub struct Bearer {
    pub user: Option<Arc<User>>,
    pub client: ClientView,
    pub scopes: Vec<String>,
    pub claims: Map<String, Value>,
}

pub enum RouteReply {
    Json(u16, String),
    Text(u16, String),
    Redirect(String),
}

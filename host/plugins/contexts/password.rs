//! The context of the ropc hook, and its verdict.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::views::{ClientView, RequestView};
use crate::base::secret::Secret;
use crate::sessions::{Attributes, SessionId};
use crate::users::UserId;

/// A password grant, and what the client's plugins have recorded so far.
pub struct PasswordContext {
    pub username: String,
    pub password: Secret,
    pub client: ClientView,
    pub request: Arc<RequestView>,
    /// More than one means that the plugins disagree.
    pub named: BTreeSet<UserId>,
    pub amr: Vec<String>,
    pub grant_attributes: Attributes,
    /// The session is stored only together with the grant.
    pub session: Option<SessionId>,
    pub session_attributes: Attributes,
}

impl PasswordContext {
    pub fn new(username: &str, password: &Secret, client: ClientView, request: Arc<RequestView>) -> Self {
        let (username, password, amr) = (username.into(), password.clone(), vec!["pwd".into()]);
        let (named, grant_attributes, session, session_attributes) = Default::default();
        Self {
            username,
            password,
            client,
            request,
            named,
            amr,
            grant_attributes,
            session,
            session_attributes,
        }
    }
}

pub enum PasswordVerdict {
    Accept,
    Deny(String),
}

//! The context of the update-token hook: the tokens before they are made.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::views::{ClientView, RequestView};
use crate::sessions::Session;
use crate::standing::Authentication;
use crate::users::User;

/// What hooks have set and removed in one set of claims.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ClaimEdits {
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    pub(in crate::plugins) set: Map<String, Value>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(in crate::plugins) removed: Vec<String>,
}

impl ClaimEdits {
    pub fn apply_to(self, claims: &mut Map<String, Value>) {
        claims.retain(|name, _| !self.removed.contains(name));
        claims.extend(self.set);
    }
}

/// A token's lifetime, under the lowest cap that a hook has set.
#[derive(Clone, Copy, Default)]
pub struct Lifetime {
    pub(in crate::plugins) wanted: u32,
    pub(in crate::plugins) cap: Option<u32>,
}

impl Lifetime {
    pub fn of(seconds: u32) -> Self {
        Self { wanted: seconds, cap: None }
    }

    pub fn seconds(self) -> u32 {
        self.wanted.min(self.cap.unwrap_or(u32::MAX))
    }
}

/// One token, or userinfo, before it is made.
#[derive(Default)]
pub struct PerToken {
    /// The host's claims, as they stood before the hooks.
    pub claims: Map<String, Value>,
    pub edits: ClaimEdits,
    pub headers: Map<String, Value>,
    pub lifetime: Lifetime,
    /// The size of each edit and header.
    pub(in crate::plugins) sizes: BTreeMap<(bool, String), usize>,
}

impl PerToken {
    pub fn new(claims: Map<String, Value>, seconds: u32) -> Self {
        Self { claims, lifetime: Lifetime::of(seconds), ..Self::default() }
    }
}

/// What hooks can change.
pub struct TokenDraft {
    pub scopes: Vec<String>,
    pub access: PerToken,
    pub id: PerToken,
    pub userinfo: PerToken,
    pub refresh: Lifetime,
    pub withhold_refresh: bool,
}

pub struct TokenContext {
    pub grant_type: &'static str,
    pub client: ClientView,
    pub request: Arc<RequestView>,
    pub user: Option<Arc<User>>,
    pub session: Option<Arc<Session>>,
    pub authentication: Option<Authentication>,
    pub draft: TokenDraft,
}

pub enum Decision {
    Issue,
    Deny(String),
}

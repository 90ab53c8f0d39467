//! ID tokens that come back as `id_token_hint`.

use serde::Deserialize;

use super::OAuthError;
use crate::exchange::Exchange;
use crate::sessions::{SessionId, Tenant};
use crate::users::UserId;

pub const TYPE: &str = "JWT";

/// An ID token that this server signed. It may have expired: a hint grants nothing.
#[derive(Deserialize)]
pub struct IdTokenHint {
    iss: String,
    pub sub: String,
    pub aud: String,
    pub sid: Option<SessionId>,
    #[serde(default)]
    tenant: serde_json::Value,
}

impl IdTokenHint {
    pub fn user(&self) -> UserId {
        UserId::in_subject(&self.sub)
    }

    pub fn tenant(&self) -> Option<Tenant> {
        let in_subject = self.sub.split_once('@').map(|(_, tenant)| tenant);
        Some(Tenant {
            name: in_subject.or(self.tenant.as_str())?.into(),
            qualifies_subject: in_subject.is_some(),
        })
    }

    pub fn verify(exchange: &Exchange, token: &str, client: Option<&str>) -> Result<Self, OAuthError> {
        let hint = exchange.services().keys.verify::<Self>(token, TYPE, None);
        hint.filter(|hint| {
            hint.iss == exchange.issuer().as_str() && client.is_none_or(|client| client == hint.aud)
        })
        .ok_or_else(|| {
            OAuthError::invalid_request("The id_token_hint is no ID token that this server gave this client.")
        })
    }
}

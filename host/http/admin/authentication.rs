//! Who may call the admin API. A handler states the scope that it needs by the type of its first argument.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use http::request::Parts;

use crate::config::{ADMIN_READ, ADMIN_WRITE};
use crate::deployment::Deployments;
use crate::exchange::Exchange;
use crate::http::App;
use crate::monitoring::audit::Author;
use crate::oauth::{self, OAuthError, authorization, client_with_scope};
use crate::services::Services;

pub struct Admin<const WRITES: bool> {
    pub app: Arc<App>,
    pub exchange: Exchange,
    pub author: Author,
}

pub type Reader = Admin<false>;
pub type Writer = Admin<true>;

impl<const WRITES: bool> FromRequestParts<Arc<App>> for Admin<WRITES> {
    type Rejection = oauth::Error;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, oauth::Error> {
        let exchange = app.exchange(&parts.extensions, parts.headers.clone());
        let token = authorization(&exchange, "Bearer").ok_or_else(|| {
            OAuthError::new("invalid_token", "Send an access token as `Authorization: Bearer`.")
        })?;
        let name = match app.admin_token.matches(token) {
            true => "local".into(),
            false => format!(
                "client:{}",
                client_with_scope(&exchange, token, if WRITES { ADMIN_WRITE } else { ADMIN_READ }).await?
            ),
        };
        Ok(Self {
            author: Author { name, address: Some(exchange.visit().address) },
            app: app.clone(),
            exchange,
        })
    }
}

impl<const WRITES: bool> Admin<WRITES> {
    pub fn services(&self) -> &Services {
        self.exchange.services()
    }

    pub fn deployments(&self) -> &Deployments {
        &self.app.deployments
    }
}

//! OAuth 2.0 and OpenID Connect: one module for each endpoint, and what they share.

pub mod access_token;
pub mod authorize;
mod claims;
pub mod client_auth;
mod consent;
pub mod device;
pub mod discovery;
mod dpop;
mod error;
pub mod grant;
mod id_token;
pub mod introspection;
pub mod logout;
mod parameters;
pub mod plugin_route;
mod refresh_token;
pub mod relay;
mod resources;
pub mod revocation;
pub mod token;
pub mod userinfo;

pub use self::access_token::{client_with_scope, credential_tag};
pub use self::client_auth::authorization;
pub use self::error::{Error, OAuthError};
pub use self::parameters::Parameters;
use crate::config::ADMIN_SCOPE_PREFIX;

/// Adds parameters to a URI, and leaves the query that it was registered with exactly as it is.
fn with_query<'a>(uri: &str, parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let query = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish();
    match (query.is_empty(), uri.contains('?')) {
        (true, _) => uri.into(),
        (false, true) => format!("{uri}&{query}"),
        (false, false) => format!("{uri}?{query}"),
    }
}

//! The provider's metadata (OpenID Connect Discovery 1.0).

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::ADMIN_SCOPE_PREFIX;
use super::claims::SCOPE_CLAIMS;
use crate::config::GrantType;
use crate::deployment::Exchange;
use crate::keys::Algorithm;

pub fn metadata(exchange: &Exchange) -> Value {
    let (issuer, document) = (exchange.issuer(), exchange.document());
    let clients = || document.clients.values();
    let scopes = clients()
        .flat_map(|client| &client.scopes)
        .map(String::as_str)
        .filter(|scope| !scope.starts_with(ADMIN_SCOPE_PREFIX));
    let is_offered =
        |grant: &GrantType| *grant != GrantType::Password || clients().any(|client| client.may_use(*grant));
    let claims = SCOPE_CLAIMS.iter().flat_map(|(_, claims)| claims.iter().copied());
    let with_secret = ["client_secret_basic", "client_secret_post"];
    let any_client = ["client_secret_basic", "client_secret_post", "none"];
    json!({
        "issuer": issuer.as_str(),
        "authorization_endpoint": issuer.url("/authorize"),
        "token_endpoint": issuer.url("/token"),
        "userinfo_endpoint": issuer.url("/userinfo"),
        "jwks_uri": issuer.url("/jwks"),
        "introspection_endpoint": issuer.url("/introspect"),
        "revocation_endpoint": issuer.url("/revoke"),
        "end_session_endpoint": issuer.url("/end_session"),
        "scopes_supported": scopes.chain(exchange.state().guarded_scopes().map(String::as_str)).chain(["openid"]).collect::<BTreeSet<_>>(),
        "claims_supported": claims.chain(["sub", "iss", "acr", "amr", "auth_time", "sid"]).collect::<Vec<_>>(),
        "acr_values_supported": document.acr.keys().collect::<Vec<_>>(),
        "grant_types_supported": GrantType::ALL.into_iter().filter(is_offered).collect::<Vec<_>>(),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "subject_types_supported": ["public"],
        "code_challenge_methods_supported": ["S256"],
        "id_token_signing_alg_values_supported": Algorithm::ALL,
        "token_endpoint_auth_methods_supported": any_client,
        "revocation_endpoint_auth_methods_supported": any_client,
        "introspection_endpoint_auth_methods_supported": with_secret,
        "claims_parameter_supported": true,
        "request_parameter_supported": false,
        "request_uri_parameter_supported": false,
        "authorization_response_iss_parameter_supported": true,
    })
}

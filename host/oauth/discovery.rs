//! The provider's metadata (OpenID Connect Discovery 1.0, and RFC 8414), and its public keys.

use std::collections::BTreeSet;

use jsonwebtoken::jwk::JwkSet;
use serde_json::{Value, json};

use super::ADMIN_SCOPE_PREFIX;
use super::claims::SCOPE_CLAIMS;
use crate::base::fault::Result;
use crate::config::{Client, GrantType, ResponseType};
use crate::exchange::Exchange;
use crate::keys::{Algorithm, decryption, foreign};
use crate::services::Services;

pub fn metadata(exchange: &Exchange) -> Value {
    let issuer = exchange.issuer();
    let confidential = ["client_secret_basic", "client_secret_post", "private_key_jwt"];
    let any_client = [&confidential[..], &["none"]].concat();
    let mut metadata = json!({
        "issuer": issuer.as_str(),
        "authorization_endpoint": issuer.url("/authorize"),
        "token_endpoint": issuer.url("/token"),
        "userinfo_endpoint": issuer.url("/userinfo"),
        "jwks_uri": issuer.url("/jwks"),
        "introspection_endpoint": issuer.url("/introspect"),
        "revocation_endpoint": issuer.url("/revoke"),
        "end_session_endpoint": issuer.url("/end_session"),
        "pushed_authorization_request_endpoint": issuer.url("/par"),
        "device_authorization_endpoint": issuer.url("/device_authorization"),
        "response_modes_supported": ["query", "fragment", "form_post"],
        "subject_types_supported": ["public"],
        "code_challenge_methods_supported": ["S256"],
        "id_token_signing_alg_values_supported": Algorithm::ALL,
        "token_endpoint_auth_methods_supported": any_client,
        "token_endpoint_auth_signing_alg_values_supported": foreign::ALGORITHMS,
        "revocation_endpoint_auth_methods_supported": any_client,
        "revocation_endpoint_auth_signing_alg_values_supported": foreign::ALGORITHMS,
        "introspection_endpoint_auth_methods_supported": confidential,
        "introspection_endpoint_auth_signing_alg_values_supported": foreign::ALGORITHMS,
        "dpop_signing_alg_values_supported": foreign::ALGORITHMS,
        "request_object_signing_alg_values_supported": foreign::ALGORITHMS,
        "claims_parameter_supported": true,
        "request_parameter_supported": true,
        "request_uri_parameter_supported": false,
        "authorization_response_iss_parameter_supported": true,
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
    });
    json_patch::merge(&mut metadata, &configured(exchange));
    metadata
}

/// What depends on the configuration. What no client may use is not offered.
fn configured(exchange: &Exchange) -> Value {
    let document = exchange.document();
    let clients = || exchange.clients().all_configured();
    let scopes = clients()
        .flat_map(|client| &client.scopes)
        .chain(exchange.state().guarded_scopes())
        .map(String::as_str);
    let scopes: BTreeSet<_> =
        scopes.filter(|scope| !scope.starts_with(ADMIN_SCOPE_PREFIX)).chain(["openid"]).collect();
    let claims = SCOPE_CLAIMS.iter().flat_map(|(_, claims)| claims.iter().copied());
    let is_offered =
        |grant: &GrantType| *grant != GrantType::Password || clients().any(|client| client.may_use(*grant));
    let hybrid = ResponseType::CodeAndIdToken;
    let hybrid = clients().any(|client| client.response_types.contains(&hybrid)).then_some(hybrid);
    let encrypts = clients().any(Client::has_keys);
    json!({
        "scopes_supported": scopes,
        "claims_supported": claims.chain(["sub", "iss", "acr", "amr", "auth_time", "sid"]).collect::<Vec<_>>(),
        "acr_values_supported": document.acr.keys().collect::<Vec<_>>(),
        "grant_types_supported": GrantType::ALL.into_iter().filter(is_offered).collect::<Vec<_>>(),
        "response_types_supported": std::iter::once(ResponseType::Code).chain(hybrid).collect::<Vec<_>>(),
        "ui_locales_supported": exchange.services().messages.languages().collect::<Vec<_>>(),
        "request_object_encryption_alg_values_supported": encrypts.then_some(decryption::KEY_ALGORITHMS),
        "request_object_encryption_enc_values_supported": encrypts.then_some(decryption::CONTENT_ALGORITHMS),
    })
}

/// The key for encryption comes last, and only where a client could send a request object.
pub async fn public_keys(exchange: &Exchange) -> JwkSet {
    let (Services { keys, store, master, .. }, now) = (exchange.services(), exchange.now());
    let mut published = keys.public_keys(now);
    if exchange.clients().all_configured().any(Client::has_keys) {
        // Tokens must stay verifiable while the store takes no writes.
        let made: Result<_> = keys.encryption_key(store, master, now).await;
        published.keys.extend(made.inspect_err(|fault| _ = fault.report()).ok().flatten());
    }
    published
}

//! The demo app's API, with both kinds of step-up. One transfer needs the `otp` scope, and without it
//! the API challenges (RFC 9470). The other asks Portico about this one token.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use axum::{Json, Router};
use http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use http::{HeaderMap, StatusCode};
use serde_json::{Value, json};

use super::client::Client;

pub const TRANSFER: &str = "/demo/api/transfer";

const STEP_UP: &str = r#"Bearer error="insufficient_user_authentication", error_description="A transfer needs a one-time code", acr_values="otp", scope="otp""#;

pub fn routes(client: Arc<Client>) -> Router {
    Router::new()
        .route(TRANSFER, post(transfer))
        .route("/demo/api/accounts/{account}/transfers/{credits}", post(guarded_transfer))
        .with_state(client)
}

fn bearer(headers: &HeaderMap) -> Option<&str> {
    headers.get(AUTHORIZATION)?.to_str().ok()?.strip_prefix("Bearer ")
}

async fn guarded_transfer(
    State(client): State<Arc<Client>>,
    Path((account, credits)): Path<(String, u32)>,
    headers: HeaderMap,
) -> Response {
    let action = if credits > 1000 { "large transfer" } else { "transfer" };
    // The amount is part of the resource, so that what is approved is this transfer and no other.
    let resource = format!("accounts/{account}/transfers/{credits}");
    match client.check_access(bearer(&headers).unwrap_or("none"), &resource, action).await {
        Ok(answer) if answer.get("decision").is_some_and(|decision| decision == "allow") => {
            Json(json!({"transferred": credits})).into_response()
        }
        Ok(answer) => (StatusCode::FORBIDDEN, Json(answer)).into_response(),
        Err(_) => StatusCode::BAD_GATEWAY.into_response(),
    }
}

async fn transfer(State(client): State<Arc<Client>>, headers: HeaderMap) -> Response {
    let challenge = |challenge| (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, challenge)]).into_response();
    let Some(token) = bearer(&headers) else {
        return challenge("Bearer");
    };
    let Ok(token) = client.introspect(token).await else { return StatusCode::BAD_GATEWAY.into_response() };
    if token.get("active") != Some(&Value::Bool(true)) {
        challenge(r#"Bearer error="invalid_token""#)
    } else if token
        .get("scope")
        .and_then(Value::as_str)
        .is_some_and(|scopes| scopes.split(' ').any(|scope| scope == "otp"))
    {
        Json(json!({"transferred": 100, "acr": token.get("acr")})).into_response()
    } else {
        challenge(STEP_UP)
    }
}

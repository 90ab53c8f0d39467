//! The demo app's API. A transfer needs the `otp` scope, and without it the API challenges (RFC 9470).

use std::sync::Arc;

use axum::extract::State;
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
    Router::new().route(TRANSFER, post(transfer)).with_state(client)
}

async fn transfer(State(client): State<Arc<Client>>, headers: HeaderMap) -> Response {
    let challenge = |challenge| (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, challenge)]).into_response();
    let Some(token) =
        headers.get(AUTHORIZATION).and_then(|header| header.to_str().ok()?.strip_prefix("Bearer "))
    else {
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

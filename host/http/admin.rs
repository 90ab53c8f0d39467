//! `/admin`, for the command line on the server's own machine.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::AUTHORIZATION;

use super::extract::read_body;
use super::{App, api};
use crate::admin;
use crate::oauth::{Error, OAuthError};

const MAX_IMPORT_BYTES: usize = 512 << 20;

pub async fn import_users(State(app): State<Arc<App>>, request: Request) -> Result<Response, Response> {
    let token =
        request.headers().get(AUTHORIZATION).and_then(|header| header.as_bytes().strip_prefix(b"Bearer "));
    let refuse = |error: OAuthError| Error::from(error).into_response();
    if !token.is_some_and(|token| app.admin_token.matches(token)) {
        return Err(refuse(OAuthError::new(
            "invalid_token",
            "This needs the credential in the server's data folder.",
        )));
    }
    let body = read_body(request.into_body(), MAX_IMPORT_BYTES, Duration::from_secs(300)).await?;
    let import = serde_json::from_slice(&body)
        .map_err(|_| refuse(OAuthError::invalid_request("The body is no import.")))?;
    Ok(
        match admin::import_users(&app.services, import)
            .await
            .map_err(|fault| Error::from(fault).into_response())?
        {
            Ok(summary) => api::json(StatusCode::OK, &summary),
            Err(errors) => api::json(StatusCode::UNPROCESSABLE_ENTITY, &errors),
        },
    )
}

//! The endpoints that programs call, which answer in JSON.

use axum::Json;
use axum::extract::Path;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, PRAGMA, RETRY_AFTER, WWW_AUTHENTICATE};
use serde::Serialize;

use super::extract::Incoming;
use crate::fault::Fault;
use crate::login;
use crate::oauth::{self, Error, OAuthError};

const PUBLIC_CACHE: (http::HeaderName, &str) = (CACHE_CONTROL, "public, max-age=300");

pub async fn discovery(request: Incoming) -> Response {
    ([PUBLIC_CACHE], Json(oauth::discovery::metadata(&request.exchange))).into_response()
}

pub async fn jwks(request: Incoming) -> Response {
    ([PUBLIC_CACHE], Json(request.exchange.services().keys.public_keys(request.exchange.now())))
        .into_response()
}

pub async fn token(request: Incoming) -> Result<Response, Error> {
    let tokens = oauth::token::exchange(&request.exchange, &request.form()?).await?;
    // Plugins' headers go out with tokens only: one of them may itself be a credential.
    Ok(request.with_reply(([(PRAGMA, "no-cache")], Json(tokens)).into_response()))
}

pub async fn introspect(request: Incoming) -> Result<Response, Error> {
    Ok(json(StatusCode::OK, &oauth::introspection::introspect(&request.exchange, &request.form()?).await?))
}

pub async fn revoke(request: Incoming) -> Result<StatusCode, Error> {
    oauth::revocation::revoke(&request.exchange, &request.form()?).await.map(|()| StatusCode::OK)
}

pub async fn userinfo(request: Incoming) -> Result<Response, Error> {
    // With the token in the header, clients post all kinds of bodies.
    let form = request.form().unwrap_or_default();
    Ok(match oauth::userinfo::bearer_token(&request.exchange, &form)? {
        Some(token) => json(StatusCode::OK, &oauth::userinfo::claims_for(&request.exchange, token).await?),
        // RFC 6750, section 3.1: a request with no credentials gets no error code.
        None => (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")]).into_response(),
    })
}

pub async fn login_callback(Path(token): Path<String>, request: Incoming) -> Result<Response, Error> {
    let body = std::str::from_utf8(&request.body)
        .map_err(|_| OAuthError::invalid_request("Send the body in UTF-8."))?;
    Ok(match login::receive_callback(&request.exchange, &token, body).await? {
        true => StatusCode::NO_CONTENT.into_response(),
        false => json(
            StatusCode::NOT_FOUND,
            &OAuthError::invalid_request("This callback is unknown, already used or too late."),
        ),
    })
}

pub fn json(status: StatusCode, body: &impl Serialize) -> Response {
    (status, Json(body)).into_response()
}

/// Logs a fault, and gives `body` its reference. The status tells whether trying again can help.
pub fn failure(fault: &Fault, body: impl FnOnce(&str) -> Response) -> Response {
    let body = body(&fault.report());
    if fault.is_temporary() {
        (StatusCode::SERVICE_UNAVAILABLE, [(RETRY_AFTER, "2")], body).into_response()
    } else {
        (StatusCode::INTERNAL_SERVER_ERROR, body).into_response()
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let error = match self {
            Self::Refused(error) => error,
            Self::Fault(fault) => {
                let code = if fault.is_temporary() { "temporarily_unavailable" } else { "server_error" };
                return failure(&fault, |reference| {
                    Json(OAuthError::new(code, format!("Reference {reference}."))).into_response()
                });
            }
        };
        let bearer =
            format!("Bearer error=\"{}\", error_description=\"{}\"", error.error, error.error_description);
        let (status, challenge) = match error.error.as_str() {
            "invalid_client" => (StatusCode::UNAUTHORIZED, "Basic realm=\"portico\"".into()),
            "invalid_token" => (StatusCode::UNAUTHORIZED, bearer),
            "insufficient_scope" => (StatusCode::FORBIDDEN, bearer),
            _ => return json(StatusCode::BAD_REQUEST, &error),
        };
        (status, [(WWW_AUTHENTICATE, challenge)], Json(error)).into_response()
    }
}

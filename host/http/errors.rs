//! How refusals and faults look to a program.

use axum::Json;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{RETRY_AFTER, WWW_AUTHENTICATE};
use serde::Serialize;

use crate::base::fault::Fault;
use crate::oauth::{Error, OAuthError};

pub fn challenge(scheme: &str, OAuthError { error, error_description }: &OAuthError) -> String {
    format!("{scheme} error=\"{error}\", error_description=\"{error_description}\"")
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
        let bearer = challenge("Bearer", &error);
        let (status, challenge) = match error.error.as_str() {
            "invalid_client" => (StatusCode::UNAUTHORIZED, "Basic realm=\"portico\"".into()),
            "invalid_token" => (StatusCode::UNAUTHORIZED, bearer),
            "insufficient_scope" => (StatusCode::FORBIDDEN, bearer),
            "forbidden" => return json(StatusCode::FORBIDDEN, &error),
            "too_many_requests" => {
                return ([(RETRY_AFTER, "60")], json(StatusCode::TOO_MANY_REQUESTS, &error)).into_response();
            }
            _ => return json(StatusCode::BAD_REQUEST, &error),
        };
        (status, [(WWW_AUTHENTICATE, challenge)], Json(error)).into_response()
    }
}

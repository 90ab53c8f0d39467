//! The endpoints that programs call, which answer in JSON.

use axum::Json;
use axum::extract::Path;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{CACHE_CONTROL, PRAGMA, WWW_AUTHENTICATE};
use serde_json::Value;

use super::errors::{challenge, json};
use super::extract::Incoming;
use crate::keys::foreign::ALGORITHMS;
use crate::oauth::userinfo::{Presented, claims_for};
use crate::oauth::{self, Error, OAuthError};
use crate::{access, login};

const PUBLIC_CACHE: (http::HeaderName, &str) = (CACHE_CONTROL, "public, max-age=300");

pub async fn discovery(request: Incoming) -> Response {
    ([PUBLIC_CACHE], Json(oauth::discovery::metadata(&request.exchange))).into_response()
}

pub async fn jwks(request: Incoming) -> Response {
    ([PUBLIC_CACHE], Json(oauth::discovery::public_keys(&request.exchange).await)).into_response()
}

pub async fn token(request: Incoming) -> Result<Response, Error> {
    let tokens = oauth::token::exchange(&request.exchange, &request.form()?).await?;
    // Plugins' headers go out with tokens only: one of them may itself be a credential.
    Ok(request.with_reply(([(PRAGMA, "no-cache")], Json(tokens)).into_response()))
}

pub async fn push_request(request: Incoming) -> Result<Response, Error> {
    Ok(json(StatusCode::CREATED, &oauth::authorize::push(&request.exchange, &request.form()?).await?))
}

pub async fn authorize_device(request: Incoming) -> Result<Json<Value>, Error> {
    oauth::device::authorize(&request.exchange, &request.form()?).await.map(Json)
}

pub async fn check_access(request: Incoming) -> Result<Json<Value>, Error> {
    access::check(&request.exchange, &request.form_or_json()?).await.map(Json)
}

pub async fn elevate(request: Incoming) -> Result<Json<Value>, Error> {
    access::elevate(&request.exchange, &request.form_or_json()?).await.map(Json)
}

pub async fn drop_elevations(request: Incoming) -> Result<Json<Value>, Error> {
    access::drop_elevations(&request.exchange, &request.form_or_json()?).await.map(Json)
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
    let Some(token) = Presented::find(&request.exchange, &form)? else {
        // RFC 6750, section 3.1: a request with no credentials gets no error code.
        return Ok((StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")]).into_response());
    };
    match claims_for(&request.exchange, &token, if request.is_post { "POST" } else { "GET" }).await {
        Ok(claims) => Ok(json(StatusCode::OK, &claims)),
        // RFC 9449, section 7.1.
        Err(Error::Refused(error)) if token.with_proof => {
            let status = if error.error == "insufficient_scope" {
                StatusCode::FORBIDDEN
            } else {
                StatusCode::UNAUTHORIZED
            };
            let algorithms = ALGORITHMS.join(" ");
            let challenge = format!("{}, algs=\"{algorithms}\"", challenge("DPoP", &error));
            Ok((status, [(WWW_AUTHENTICATE, challenge)], Json(error)).into_response())
        }
        Err(error) => Err(error),
    }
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

//! `/plugins/NAME/`. What a plugin answers here can never run as a page or a script of the issuer's.

use std::collections::HashMap;

use axum::extract::Path;
use axum::response::{IntoResponse, Redirect, Response};
use http::header::{ALLOW, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use http::{Method, StatusCode, Uri};

use super::errors;
use super::extract::Incoming;
use crate::oauth::{Error, OAuthError, plugin_route};
use crate::plugins::{RouteReply, RouteRequest};

pub const METHODS: [Method; 5] = [Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE];
const POLICY: &str = "sandbox; default-src 'none'; frame-ancestors 'none'";
const MAX_PARAMETERS: usize = 200;

pub async fn answer(
    Path(named): Path<HashMap<String, String>>,
    method: Method,
    uri: Uri,
    request: Incoming,
) -> Result<Response, Error> {
    if !METHODS.contains(&method) {
        return Ok((
            StatusCode::METHOD_NOT_ALLOWED,
            [(ALLOW, METHODS.each_ref().map(Method::as_str).join(", "))],
        )
            .into_response());
    }
    let path =
        uri.path().strip_prefix("/plugins/").and_then(|rest| rest.split_once('/')).unwrap_or_default().1;
    let asked = RouteRequest {
        method: method.to_string(),
        path: format!("/{path}"),
        query: url::form_urlencoded::parse(request.query.as_bytes())
            .into_owned()
            .take(MAX_PARAMETERS)
            .collect(),
        body: request.body.clone(),
        bearer: None,
        hides_authorization: false,
    };
    let with_body = |status, kind, body: String| {
        let status = StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        (status, [(CONTENT_TYPE, kind)], body).into_response()
    };
    let response =
        match plugin_route::answer(&request.exchange, named.get("name").map_or("", String::as_str), asked)
            .await?
        {
            Some(RouteReply::Json(status, json)) => with_body(status, "application/json", json),
            Some(RouteReply::Text(status, text)) => with_body(status, "text/plain; charset=utf-8", text),
            Some(RouteReply::Redirect(url)) => Redirect::to(&url).into_response(),
            None => errors::json(
                StatusCode::NOT_FOUND,
                &OAuthError::new("not_found", "No plugin of this name has routes = true."),
            ),
        };
    Ok(([(CONTENT_SECURITY_POLICY, POLICY)], request.with_reply(response)).into_response())
}

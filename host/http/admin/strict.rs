//! Refuses a change that carries an option which its operation does not have. Ignoring a misspelt
//! `dry_run` or an `If-Match` would make the change that the caller meant to hold back.

use std::sync::Arc;

use axum::extract::{MatchedPath, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::header::IF_MATCH;
use serde_json::Value;

use crate::admin::Error;

/// The names of an operation's parameters in one place: `query` or `header`.
fn declared<'a>(operation: &'a Value, place: &str) -> Vec<&'a str> {
    let parameters = operation.get("parameters").and_then(Value::as_array).into_iter().flatten();
    let here = parameters.filter(|parameter| parameter.get("in").is_some_and(|found| found == place));
    here.filter_map(|parameter| parameter.get("name")?.as_str()).collect()
}

fn complaint(description: &Value, request: &Request) -> Option<String> {
    let (_, route) = request.extensions().get::<MatchedPath>()?.as_str().rsplit_once("/admin")?;
    let operation = description.get("paths")?.get(route)?.get(request.method().as_str().to_lowercase())?;
    if request.headers().contains_key(IF_MATCH) && !declared(operation, "header").contains(&"If-Match") {
        return Some("this operation takes no If-Match; leave it out".into());
    }
    let (known, query) = (declared(operation, "query"), request.uri().query()?);
    let (unknown, _) =
        url::form_urlencoded::parse(query.as_bytes()).find(|(name, _)| !known.contains(&&**name))?;
    Some(match known.as_slice() {
        [] => format!("unknown option `{unknown}`; this operation has none"),
        _ => format!("unknown option `{unknown}`; this operation has {}", known.join(", ")),
    })
}

pub async fn check_options(State(description): State<Arc<Value>>, request: Request, next: Next) -> Response {
    match (!request.method().is_safe()).then(|| complaint(&description, &request)).flatten() {
        Some(complaint) => Error::Invalid(complaint).into_response(),
        None => next.run(request).await,
    }
}

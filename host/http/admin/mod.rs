//! The admin API under `/admin`, and its OpenAPI description.

mod authentication;
mod backup;
mod config;
mod console;
mod history;
mod keys;
mod plugins;
mod strict;
mod users;

use std::sync::Arc;

use axum::extract::DefaultBodyLimit;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use http::StatusCode;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::{IntoParams, OpenApi, ToSchema};
use utoipa_axum::router::OpenApiRouter;

pub use self::authentication::Reader;
use super::{App, errors};
use crate::admin::Error;
use crate::config::{ADMIN_READ, ADMIN_WRITE, Issuer, Problem};
use crate::users::import::RowError;

const MAX_BODY_BYTES: usize = 16 << 20;

type Routes = OpenApiRouter<Arc<App>>;

/// Why a request failed. Nothing was changed.
#[derive(Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct Failure {
    pub error: String,
    pub error_description: String,
    /// For a configuration or a plugin that does not work.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub problems: Vec<Problem>,
    /// For an import.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub rows: Vec<RowError>,
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let mut failure = Failure { error_description: self.to_string(), ..Failure::default() };
        let (status, error) = match self {
            // Only operators get this far, and they should see the cause.
            Self::Fault(fault) => {
                let error = if fault.is_temporary() { "temporarily_unavailable" } else { "server_error" };
                return errors::failure(&fault, |reference| {
                    let error_description = format!("{fault} (reference {reference} in the server's log)");
                    Json(Failure { error: error.into(), error_description, ..failure }).into_response()
                });
            }
            Self::NotFound(_) => (StatusCode::NOT_FOUND, "not_found"),
            Self::Conflict(_) => (StatusCode::CONFLICT, "conflict"),
            Self::Stale { .. } => (StatusCode::PRECONDITION_FAILED, "stale_revision"),
            Self::Invalid(_) => (StatusCode::UNPROCESSABLE_ENTITY, "invalid"),
            Self::Problems(problems) => {
                failure.problems = problems.0;
                (StatusCode::UNPROCESSABLE_ENTITY, "invalid")
            }
            Self::Rows(rows) => {
                failure.rows = rows;
                (StatusCode::UNPROCESSABLE_ENTITY, "invalid")
            }
        };
        errors::json(status, &Failure { error: error.into(), ..failure })
    }
}

/// One page of a list.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Paging {
    /// The last entry of the page before: its `id`, or for users their `username`.
    after: Option<String>,
    /// 100 by default.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<usize>,
}

impl Paging {
    fn limit(&self) -> Result<usize, Error> {
        Some(self.limit.unwrap_or(100))
            .filter(|limit| (1..=1000).contains(limit))
            .ok_or(Error::Invalid("choose a limit from 1 to 1000".into()))
    }
}

#[derive(OpenApi)]
#[openapi(
    info(
        title = "Portico admin API",
        description = "Manages a running Portico server. Times are seconds since 1970."
    ),
    components(schemas(Failure))
)]
struct Description;

pub fn routes(issuer: &Issuer) -> Router<Arc<App>> {
    let parts = [
        config::routes,
        plugins::routes,
        users::routes,
        keys::routes,
        history::routes,
        backup::routes,
        console::routes,
    ];
    let described = Routes::with_openapi(Description::openapi());
    let (router, description) = parts.iter().fold(described, |all, part| all.merge(part())).split_for_parts();
    let description = complete(json!(description), issuer);
    router
        .route_layer(axum::middleware::from_fn_with_state(
            Arc::new(description.clone()),
            strict::check_options,
        ))
        .route("/openapi.json", get(Json(description)))
        .fallback(async || {
            Error::NotFound("there is no such operation; /admin/openapi.json lists them".into())
        })
        .layer(DefaultBodyLimit::max(MAX_BODY_BYTES))
        .layer(axum::middleware::map_response(as_failure))
}

/// Adds what holds for every operation: where it is, who may call it and how it fails.
fn complete(mut description: Value, issuer: &Issuer) -> Value {
    let failure = |text: &str| json!({"description": text, "content": {"application/json": {"schema": {"$ref": "#/components/schemas/Failure"}}}});
    let paths = description
        .get_mut("paths")
        .and_then(Value::as_object_mut)
        .into_iter()
        .flat_map(|paths| paths.values_mut());
    for (method, operation) in paths.filter_map(Value::as_object_mut).flatten() {
        let scope = if method == "get" { ADMIN_READ } else { ADMIN_WRITE };
        let responses = json!({
            "401": failure("The token is missing, expired or revoked"),
            "403": failure("The token lacks the scope"),
            "4XX": failure("The request is refused, and nothing is changed"),
            "503": failure("The server is overloaded, or its store is failing"),
        });
        json_patch::merge(operation, &json!({"security": [{"oauth": [scope]}], "responses": responses}));
    }
    let scopes = json!({ADMIN_READ: "Look at everything but hashes and secrets", ADMIN_WRITE: "Make changes, exports and backups"});
    let scheme = json!({"type": "oauth2", "flows": {"clientCredentials": {"tokenUrl": issuer.url("/token"), "scopes": scopes}}});
    let common = json!({"info": {"license": null}, "servers": [{"url": issuer.url("/admin")}], "components": {"securitySchemes": {"oauth": scheme}}});
    json_patch::merge(&mut description, &common);
    description
}

/// axum refuses a malformed path, query or body in plain text. Callers get one form of error.
async fn as_failure(response: Response) -> Response {
    if !response.status().is_client_error()
        || response.headers().get(CONTENT_TYPE).is_some_and(|kind| kind == "application/json")
    {
        return response;
    }
    let (mut parts, body) = response.into_parts();
    let text = axum::body::to_bytes(body, 4096).await.unwrap_or_default();
    let error_description =
        if text.is_empty() { parts.status.to_string() } else { String::from_utf8_lossy(&text).into() };
    parts.headers.remove(CONTENT_TYPE);
    parts.headers.remove(CONTENT_LENGTH);
    (parts, Json(Failure { error: "invalid_request".into(), error_description, ..Failure::default() }))
        .into_response()
}

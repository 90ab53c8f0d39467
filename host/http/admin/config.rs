//! `/admin/config`.

use axum::Json;
use axum::extract::{Path, Query};
use axum::response::IntoResponse;
use http::HeaderMap;
use http::header::{ETAG, IF_MATCH};
use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::authentication::{Reader, Writer};
use crate::admin::Result;
use crate::admin::config::{self, Applied, Conditions, Edit, RevisionInfo};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(read_config, replace_config, patch_config))
        .routes(routes!(apply_file))
        .routes(routes!(list_revisions))
        .routes(routes!(read_revision))
}

#[derive(Deserialize, IntoParams)]
struct Options {
    /// Checks the change and reports it, and stores nothing.
    #[serde(default)]
    dry_run: bool,
}

/// One operation of a JSON Patch (RFC 6902). Only the description uses this type.
#[derive(ToSchema)]
#[allow(dead_code)]
struct PatchOperation {
    #[schema(pattern = "^(add|remove|replace|move|copy|test)$")]
    op: String,
    path: String,
    from: Option<String>,
    value: Option<Value>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct ConfigurationFile {
    /// The file without its `server` table.
    #[schema(value_type = Object)]
    document: Map<String, Value>,
    /// Also undoes what was changed through the API.
    #[serde(default)]
    overwrite: bool,
}

fn tagged(revision: u64, body: impl serde::Serialize) -> impl IntoResponse {
    ([(ETAG, format!("\"{revision}\""))], Json(body))
}

async fn change(
    admin: Writer,
    edit: Edit,
    Options { dry_run }: Options,
    headers: &HeaderMap,
) -> Result<impl IntoResponse + use<>> {
    // A header that names no revision matches none, and never counts as absent.
    let tags: Vec<_> = headers
        .get_all(IF_MATCH)
        .iter()
        .flat_map(|line| line.to_str().unwrap_or("?").split(','))
        .map(str::trim)
        .collect();
    let revisions = tags.iter().filter_map(|tag| tag.trim_start_matches("W/").trim_matches('"').parse().ok());
    let expected = (!tags.is_empty() && !tags.contains(&"*")).then(|| revisions.collect());
    let applied =
        config::change(admin.deployments(), &admin.author, edit, Conditions { expected, dry_run }).await?;
    Ok(tagged(if dry_run { admin.exchange.revision() } else { applied.revision }, applied))
}

/// Read the configuration
///
/// Secrets are replaced by `{"redacted": TAG}`, which can be sent back in their place.
#[utoipa::path(get, path = "/config", tag = "config", responses((status = OK, description = "The document", body = Object, headers(("ETag" = String, description = "The revision")))))]
async fn read_config(admin: Reader) -> impl IntoResponse {
    tagged(admin.exchange.revision(), config::shown(admin.services(), admin.exchange.document()))
}

/// Replace the configuration
#[utoipa::path(put, path = "/config", tag = "config", request_body = Object,
    params(Options, ("If-Match" = Option<String>, Header, description = "The revision that the change builds on")),
    responses((status = OK, description = "What changed", body = Applied)))]
async fn replace_config(
    admin: Writer,
    Query(options): Query<Options>,
    headers: HeaderMap,
    Json(document): Json<Map<String, Value>>,
) -> Result<impl IntoResponse> {
    change(admin, Edit::Replace(document.into()), options, &headers).await
}

/// Change the configuration with a JSON Patch
#[utoipa::path(patch, path = "/config", tag = "config",
    request_body(content = Vec<PatchOperation>, content_type = "application/json-patch+json"),
    params(Options, ("If-Match" = Option<String>, Header, description = "The revision that the change builds on")),
    responses((status = OK, description = "What changed", body = Applied)))]
async fn patch_config(
    admin: Writer,
    Query(options): Query<Options>,
    headers: HeaderMap,
    Json(patch): Json<json_patch::Patch>,
) -> Result<impl IntoResponse> {
    change(admin, Edit::Patch(patch), options, &headers).await
}

/// Apply the configuration file
///
/// Takes over what the file changed since it was last applied, and keeps what was changed through the API.
#[utoipa::path(post, path = "/config/file", tag = "config",
    params(Options, ("If-Match" = Option<String>, Header, description = "The revision that the change builds on")),
    responses((status = OK, description = "What changed", body = Applied)))]
async fn apply_file(
    admin: Writer,
    Query(options): Query<Options>,
    headers: HeaderMap,
    Json(file): Json<ConfigurationFile>,
) -> Result<impl IntoResponse> {
    change(admin, Edit::File { document: file.document.into(), overwrite: file.overwrite }, options, &headers)
        .await
}

/// List the kept revisions
#[utoipa::path(get, path = "/config/revisions", tag = "config", responses((status = OK, description = "The newest first", body = Vec<RevisionInfo>)))]
async fn list_revisions(admin: Reader) -> Result<Json<Vec<RevisionInfo>>> {
    config::revisions(admin.services()).await.map(Json)
}

/// Read the configuration as it was at a revision
#[utoipa::path(get, path = "/config/revisions/{number}", tag = "config", responses((status = OK, description = "The document", body = Object)))]
async fn read_revision(admin: Reader, Path(number): Path<u64>) -> Result<Json<Value>> {
    config::at_revision(admin.services(), number).await.map(Json)
}

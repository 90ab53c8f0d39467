//! `/admin/plugins`.

use axum::Json;
use axum::extract::{DefaultBodyLimit, FromRequest, Path, Query, Request};
use bytes::Bytes;
use http::StatusCode;
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Routes;
use super::authentication::{Reader, Writer};
use crate::admin::backlog::{self, BacklogInfo};
use crate::admin::plugins::{self, PluginInfo, Push};
use crate::admin::{Error, Result};
use crate::config::Capability;
use crate::http::upload;
use crate::plugins::{LogEntry, MAX_COMPONENT_MIB, Upload};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(show_plugin, push_plugin, remove_plugin))
        .layer(DefaultBodyLimit::max((MAX_COMPONENT_MIB as usize) << 20))
        .routes(routes!(list_plugins))
        .routes(routes!(roll_back_plugin))
        .routes(routes!(disable_plugin))
        .routes(routes!(enable_plugin))
        .routes(routes!(read_plugin_log))
        .routes(routes!(show_backlog, discard_backlog))
        .routes(routes!(retry_backlog))
}

/// A WebAssembly component, or a script. Only the description uses this type.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[allow(dead_code)]
struct Component(Vec<u8>);

/// A component with its config. Only the description uses this type.
#[derive(ToSchema)]
#[allow(dead_code)]
struct PushForm {
    component: Component,
    /// A JSON object, to replace the plugin's config in the same step.
    config: Option<String>,
}

#[derive(Deserialize, IntoParams)]
struct PushOptions {
    /// Ends the logins that began on an earlier version, instead of letting them finish on it.
    #[serde(default)]
    now: bool,
    /// Capabilities to grant with this version, separated by commas.
    #[serde(default)]
    grant: String,
    /// A script's file name, such as `rule.ts`, which tells its language. A form's part carries its own.
    file: Option<String>,
}

#[derive(Deserialize, IntoParams)]
struct RollbackOptions {
    /// Ends the logins that began on the version that is left, and drops it from the history.
    #[serde(default)]
    now: bool,
    /// The start of the digest to return to; by default, the version before the active one.
    to: Option<String>,
}

#[derive(Deserialize, IntoParams)]
struct LogOptions {
    /// The number of the last line that the caller has.
    #[serde(default)]
    #[param(format = "int64", maximum = 4294967295_u32)]
    after: u32,
}

/// List the plugins
#[utoipa::path(get, path = "/plugins", tag = "plugins", responses((status = OK, description = "By name", body = Vec<PluginInfo>)))]
async fn list_plugins(admin: Reader) -> Json<Vec<PluginInfo>> {
    Json(plugins::list(admin.deployments()))
}

/// Show a plugin
#[utoipa::path(get, path = "/plugins/{name}", tag = "plugins", responses((status = OK, description = "The plugin", body = PluginInfo)))]
async fn show_plugin(admin: Reader, Path(name): Path<String>) -> Result<Json<PluginInfo>> {
    plugins::show(admin.deployments(), &name).map(Json)
}

/// Push a new version
///
/// It is checked and compiled first. Any failure leaves the old version serving.
#[utoipa::path(put, path = "/plugins/{name}", tag = "plugins", params(PushOptions),
    request_body(content((Component = "application/octet-stream"), (PushForm = "multipart/form-data"))),
    responses((status = OK, description = "The plugin, live", body = PluginInfo)))]
async fn push_plugin(
    admin: Writer,
    Path(name): Path<String>,
    Query(options): Query<PushOptions>,
    request: Request,
) -> Result<Json<PluginInfo>> {
    let (upload, config) = if upload::boundary(&request).is_some() {
        let (upload, mut parts) = upload::read_parts(request, &["config"]).await?;
        (upload, parts.remove("config"))
    } else {
        let unread = |_| Error::Invalid(format!("the upload broke off, or is over {MAX_COMPONENT_MIB} MiB"));
        (Upload::new(options.file.as_deref(), Bytes::from_request(request, &()).await.map_err(unread)?), None)
    };
    let config = config.map(|json| {
        serde_json::from_slice(&json).map_err(|_| Error::Invalid("the config must be a JSON object".into()))
    });
    let grants = Capability::list(&options.grant).map_err(Error::Invalid)?;
    let push = Push { upload, grants, config: config.transpose()?, now: options.now };
    plugins::push(admin.deployments(), &admin.author, &name, push).await.map(Json)
}

/// Remove a plugin that nothing uses
///
/// Under a bundled plugin's name, this brings the bundled one back.
#[utoipa::path(delete, path = "/plugins/{name}", tag = "plugins", responses((status = NO_CONTENT, description = "Removed")))]
async fn remove_plugin(admin: Writer, Path(name): Path<String>) -> Result<StatusCode> {
    plugins::remove(admin.deployments(), &admin.author, &name).await.map(|()| StatusCode::NO_CONTENT)
}

/// Return to an earlier version
#[utoipa::path(post, path = "/plugins/{name}/rollback", tag = "plugins", params(RollbackOptions), responses((status = OK, description = "The plugin", body = PluginInfo)))]
async fn roll_back_plugin(
    admin: Writer,
    Path(name): Path<String>,
    Query(options): Query<RollbackOptions>,
) -> Result<Json<PluginInfo>> {
    plugins::rollback(admin.deployments(), &admin.author, &name, options.to.as_deref(), options.now)
        .await
        .map(Json)
}

/// Disable a plugin
///
/// Whatever needs it fails closed from now on, logins in progress too.
#[utoipa::path(post, path = "/plugins/{name}/disable", tag = "plugins", responses((status = OK, description = "The plugin", body = PluginInfo)))]
async fn disable_plugin(admin: Writer, Path(name): Path<String>) -> Result<Json<PluginInfo>> {
    plugins::set_disabled(admin.deployments(), &admin.author, &name, true).await.map(Json)
}

/// Enable a plugin
#[utoipa::path(post, path = "/plugins/{name}/enable", tag = "plugins", responses((status = OK, description = "The plugin", body = PluginInfo)))]
async fn enable_plugin(admin: Writer, Path(name): Path<String>) -> Result<Json<PluginInfo>> {
    plugins::set_disabled(admin.deployments(), &admin.author, &name, false).await.map(Json)
}

/// Read a plugin's latest log lines
#[utoipa::path(get, path = "/plugins/{name}/log", tag = "plugins", params(LogOptions), responses((status = OK, description = "The oldest first", body = Vec<LogEntry>)))]
async fn read_plugin_log(
    admin: Reader,
    Path(name): Path<String>,
    Query(options): Query<LogOptions>,
) -> Result<Json<Vec<LogEntry>>> {
    plugins::log(admin.deployments(), &name, options.after.into()).map(Json)
}

/// Show the events that wait for a listener
#[utoipa::path(get, path = "/plugins/{name}/backlog", tag = "plugins", responses((status = OK, description = "The backlog", body = BacklogInfo)))]
async fn show_backlog(admin: Reader, Path(name): Path<String>) -> Result<Json<BacklogInfo>> {
    backlog::show(admin.deployments(), &name).await.map(Json)
}

/// Try all waiting events again now
#[utoipa::path(post, path = "/plugins/{name}/backlog/retry", tag = "plugins", responses((status = OK, description = "The backlog as it was", body = BacklogInfo)))]
async fn retry_backlog(admin: Writer, Path(name): Path<String>) -> Result<Json<BacklogInfo>> {
    backlog::retry(admin.deployments(), &admin.author, &name).await.map(Json)
}

/// Drop all waiting events
#[utoipa::path(delete, path = "/plugins/{name}/backlog", tag = "plugins", responses((status = OK, description = "The backlog as it was", body = BacklogInfo)))]
async fn discard_backlog(admin: Writer, Path(name): Path<String>) -> Result<Json<BacklogInfo>> {
    backlog::discard(admin.deployments(), &admin.author, &name).await.map(Json)
}

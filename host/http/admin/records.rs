//! The rest of the admin API: keys, login traces, the audit trail, backups and console links.

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query};
use axum::response::IntoResponse;
use http::header::CONTENT_TYPE;
use serde::Deserialize;
use tokio::io::AsyncReadExt;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::authentication::{Reader, Writer};
use super::{Paging, Routes};
use crate::admin::console::{self, ConsoleLink};
use crate::admin::{Error, Result, backup, keys};
use crate::audit::Event;
use crate::fault::Fault;
use crate::keys::KeyInfo;
use crate::login::trace::{self, Trace};

pub fn routes() -> Routes {
    Routes::new()
        .routes(routes!(list_keys))
        .routes(routes!(rotate_keys))
        .routes(routes!(list_logins))
        .routes(routes!(show_login))
        .routes(routes!(list_audit_events))
        .routes(routes!(take_backup))
        .routes(routes!(create_console_link))
}

#[derive(Deserialize, IntoParams)]
struct RotationOptions {
    /// Replaces every key at once. All tokens that they signed stop working.
    #[serde(default)]
    leaked: bool,
}

/// List the signing keys
#[utoipa::path(get, path = "/keys", tag = "keys", responses((status = OK, description = "The newest first", body = Vec<KeyInfo>)))]
async fn list_keys(admin: Reader) -> Json<Vec<KeyInfo>> {
    Json(admin.services().keys.describe(admin.exchange.now()))
}

/// Rotate the signing keys
#[utoipa::path(post, path = "/keys/rotate", tag = "keys", params(RotationOptions), responses((status = OK, description = "The keys afterwards", body = Vec<KeyInfo>)))]
async fn rotate_keys(admin: Writer, Query(options): Query<RotationOptions>) -> Result<Json<Vec<KeyInfo>>> {
    keys::rotate(admin.services(), &admin.author, options.leaked).await?;
    Ok(Json(admin.services().keys.describe(admin.services().clock.now())))
}

/// List the traces of recent logins
#[utoipa::path(get, path = "/logins", tag = "logins", params(Paging), responses((status = OK, description = "The newest first", body = Vec<Trace>)))]
async fn list_logins(admin: Reader, Query(page): Query<Paging>) -> Result<Json<Vec<Trace>>> {
    Ok(Json(trace::recent(&admin.services().store, page.after.as_deref(), page.limit()?).await?))
}

/// Show a login's trace, by its id or by the reference that the person saw
#[utoipa::path(get, path = "/logins/{id}", tag = "logins", responses((status = OK, description = "The trace", body = Trace)))]
async fn show_login(admin: Reader, Path(id): Path<String>) -> Result<Json<Trace>> {
    let missing = || {
        Error::NotFound(format!(
            "no kept login has the id or reference `{id}`; look for it in the server's log"
        ))
    };
    trace::find(&admin.services().store, &id).await?.map(Json).ok_or_else(missing)
}

/// Read the audit trail
#[utoipa::path(get, path = "/audit", tag = "audit", params(Paging), responses((status = OK, description = "The newest first", body = Vec<Event>)))]
async fn list_audit_events(admin: Reader, Query(page): Query<Paging>) -> Result<Json<Vec<Event>>> {
    Ok(Json(admin.services().audit.events(page.after.as_deref(), page.limit()?).await?))
}

/// Take a backup
#[utoipa::path(post, path = "/backup", tag = "backup", responses((status = OK, description = "The backup", content_type = "application/octet-stream")))]
async fn take_backup(admin: Writer) -> Result<impl IntoResponse> {
    // Through a nameless file, so that a slow download holds up neither changes nor memory.
    // The store's own disk may be full, which is when a copy is needed most.
    let has_room = admin.services().store.check().await.is_ok();
    let file = tempfile::tempfile_in(if has_room {
        admin.app.settings.data_dir.clone()
    } else {
        std::env::temp_dir()
    })
    .map_err(|error| Fault::Unavailable(format!("cannot write a backup: {error}")))?;
    let components_stay = admin.deployments().changing.lock().await;
    let file = tokio::fs::File::from_std(backup::write(admin.services(), &admin.author, file).await?);
    drop(components_stay);
    let chunks = futures_util::stream::try_unfold(file, async |mut file| {
        let mut chunk = Vec::with_capacity(256 << 10);
        Ok::<_, std::io::Error>((file.read_buf(&mut chunk).await? > 0).then_some((chunk, file)))
    });
    Ok(([(CONTENT_TYPE, "application/octet-stream")], Body::from_stream(chunks)))
}

/// Make a one-time link to the web console
#[utoipa::path(post, path = "/console-links", tag = "console", responses((status = OK, description = "The link", body = ConsoleLink)))]
async fn create_console_link(admin: Writer) -> Result<Json<ConsoleLink>> {
    Ok(Json(console::invite(&admin.exchange, &admin.author).await?))
}

//! A backup, as a download.

use axum::body::Body;
use axum::response::IntoResponse;
use http::header::CONTENT_TYPE;
use tokio::io::AsyncReadExt;
use utoipa_axum::routes;

use super::Routes;
use super::authentication::Writer;
use crate::admin::{Result, backup};
use crate::base::fault::Fault;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(take_backup))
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

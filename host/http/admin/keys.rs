//! The admin API's signing keys.

use axum::Json;
use axum::extract::Query;
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::Routes;
use super::authentication::{Reader, Writer};
use crate::admin::{Result, keys};
use crate::keys::KeyInfo;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_keys)).routes(routes!(rotate_keys))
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

//! The way from the admin API into the web console.

use axum::Json;
use utoipa_axum::routes;

use super::Routes;
use super::authentication::Writer;
use crate::admin::Result;
use crate::admin::console::{self, ConsoleLink};

pub fn routes() -> Routes {
    Routes::new().routes(routes!(create_console_link))
}

/// Make a one-time link to the web console
#[utoipa::path(post, path = "/console-links", tag = "console", responses((status = OK, description = "The link", body = ConsoleLink)))]
async fn create_console_link(admin: Writer) -> Result<Json<ConsoleLink>> {
    Ok(Json(console::invite(&admin.exchange, &admin.author).await?))
}

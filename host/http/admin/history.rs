//! What has happened: the traces of logins, and the audit trail.

use axum::Json;
use axum::extract::{Path, Query};
use utoipa_axum::routes;

use super::authentication::Reader;
use super::{Paging, Routes};
use crate::admin::{Error, Result};
use crate::login::trace::{self, Trace};
use crate::monitoring::audit::Event;

pub fn routes() -> Routes {
    Routes::new().routes(routes!(list_logins)).routes(routes!(show_login)).routes(routes!(list_audit_events))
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

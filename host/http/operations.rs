//! What a monitor reads: `/healthz`, `/readyz` and `/metrics`, and the counting behind the last.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::extract::{FromRequestParts, MatchedPath, Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::{CONTENT_TYPE, RETRY_AFTER};

use super::App;
use super::admin::Reader;
use crate::oauth;

pub async fn health() -> &'static str {
    "ok\n"
}

pub async fn readiness(State(app): State<Arc<App>>) -> Response {
    if let Some(plugin) = app.deployments.current().plugins.too_new() {
        let cause = format!("the plugin {plugin} needs a later release than this node's\n");
        return (StatusCode::SERVICE_UNAVAILABLE, [(RETRY_AFTER, "2")], cause).into_response();
    }
    let checks = async { tokio::try_join!(app.services.store.check(), app.deployments.be_current(false)) };
    match tokio::time::timeout(Duration::from_secs(2), checks).await {
        Ok(Ok(_)) => "ready\n".into_response(),
        _ => (
            StatusCode::SERVICE_UNAVAILABLE,
            [(RETRY_AFTER, "2")],
            "the store takes no writes, or a change is not loaded\n",
        )
            .into_response(),
    }
}

pub async fn metrics(State(app): State<Arc<App>>, request: Request) -> Result<Response, oauth::Error> {
    let (mut parts, _) = request.into_parts();
    let address = app.exchange(&parts.extensions, parts.headers.clone()).visit().address;
    // Through a proxy that is not trusted, everybody has the proxy's address.
    let is_disguised =
        parts.headers.contains_key("x-forwarded-for") && app.settings.trusted_proxies.is_empty();
    if is_disguised || !app.settings.metrics_from.iter().any(|network| network.contains(&address)) {
        Reader::from_request_parts(&mut parts, &app).await?;
    }
    Ok((
        [(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        app.services.metrics.render(),
    )
        .into_response())
}

/// Counts and logs a request under its route's pattern. Its path and query can hold secrets.
pub async fn observe(app: &App, request: Request, next: Next) -> Response {
    let (route, method, started) =
        (request.extensions().get::<MatchedPath>().cloned(), request.method().clone(), Instant::now());
    let response = next.run(request).await;
    let (status, duration) = (response.status().as_u16(), started.elapsed());
    let endpoint = route.as_ref().map_or("other", |route| {
        route.as_str().strip_prefix(app.services.issuer.path()).unwrap_or(route.as_str())
    });
    app.services.metrics.count_request(endpoint, status, duration);
    tracing::debug!(%method, endpoint, status, microseconds = duration.as_micros(), "request");
    response
}

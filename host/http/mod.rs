//! The HTTP layer. It parses requests and renders answers, and decides nothing.

mod admin;
mod api;
mod browser;
mod console;
mod cookies;
mod extract;
mod headers;
mod listener;
mod operations;
mod pages;
mod proxy;
mod tls;
mod upload;

use std::sync::Arc;

use axum::Router;
use axum::extract::Request;
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use tower_http::catch_panic::CatchPanicLayer;

pub use self::admin::Failure;
pub use self::listener::{Listener, Peer, connection_limit};
pub use self::pages::Pages;
pub use self::tls::Tls;
use crate::config::ServerSettings;
use crate::deployment::Deployments;
use crate::secret::Digest;
use crate::services::Services;
use crate::users::import::Progress;

pub struct App {
    pub settings: ServerSettings,
    pub services: Arc<Services>,
    pub deployments: Arc<Deployments>,
    pages: Pages,
    /// Built in, so that a mistake in the operator's own pages cannot break the console.
    console_pages: Pages,
    admin_token: Digest,
    importing: tokio::sync::Mutex<()>,
    import_progress: Progress,
}

impl App {
    pub fn new(
        settings: ServerSettings,
        pages: Pages,
        deployments: Arc<Deployments>,
        admin_token: Digest,
    ) -> anyhow::Result<Self> {
        let (services, console_pages) = (deployments.services.clone(), pages.extended(console::TEMPLATES)?);
        let (importing, import_progress) = Default::default();
        Ok(Self {
            settings,
            services,
            deployments,
            pages,
            console_pages,
            admin_token,
            importing,
            import_progress,
        })
    }
}

pub fn router(app: Arc<App>) -> Router {
    let public = Router::new()
        .route("/.well-known/openid-configuration", get(api::discovery))
        .route("/jwks", get(api::jwks))
        .route_layer(headers::any_origin());
    let for_clients = Router::new()
        .route("/token", post(api::token))
        .route("/userinfo", get(api::userinfo).post(api::userinfo))
        .route("/revoke", post(api::revoke))
        .route_layer(headers::client_origins(app.clone()));
    let moving_state = Router::new()
        .route("/login/{id}", get(browser::show_login).post(browser::submit_login))
        .route("/login/return", get(browser::resume_login).post(browser::resume_login))
        .route("/end_session", get(browser::end_session).post(browser::end_session))
        .nest("/admin", admin::routes(&app.services.issuer).nest("/console", console::routes()))
        .route_layer(middleware::from_fn(to_its_end));
    let monitoring = Router::new()
        .route("/healthz", get(operations::health))
        .route("/readyz", get(operations::readiness))
        .route("/metrics", get(operations::metrics));
    let routes = Router::new()
        .merge(public)
        .merge(for_clients)
        .merge(moving_state)
        .merge(monitoring.clone())
        .route("/introspect", post(api::introspect))
        .route("/authorize", get(browser::authorize).post(browser::authorize))
        .route("/login/callback/{token}", post(api::login_callback))
        .route("/signed_out", get(browser::signed_out))
        .route("/assets/{name}", get(browser::asset));
    let routes = match app.services.issuer.path() {
        "" => routes,
        path => monitoring.nest(path, routes),
    };
    routes
        .fallback(browser::not_found)
        .layer(CatchPanicLayer::new())
        .layer(middleware::map_response_with_state(app.services.issuer.is_https(), headers::protect))
        .layer(middleware::from_fn_with_state(app.clone(), operations::observe))
        .with_state(app)
}

/// Runs a request to its end even if the caller hangs up, as a browser does at a double click.
/// Otherwise a one-time code could be spent and its login not moved, or a revision stored and not live.
async fn to_its_end(request: Request, next: Next) -> Response {
    tokio::spawn(next.run(request))
        .await
        .unwrap_or_else(|error| crate::oauth::Error::Fault(error.into()).into_response())
}

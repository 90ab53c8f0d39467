//! The HTTP layer. It parses requests and renders answers, and decides nothing.

mod admin;
mod answers;
mod api;
mod browser;
mod console;
mod cookies;
mod errors;
mod extract;
mod headers;
mod listener;
mod operations;
mod pages;
mod plugin_routes;
mod proxy;
mod speculation;
mod tls;
mod upload;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{any, get, post};
use http::Method;
use tower_http::catch_panic::CatchPanicLayer;

pub use self::admin::Failure;
pub use self::listener::{Listener, Peer, WRITE_TIME, connection_limit, listen};
pub use self::pages::Pages;
pub use self::tls::Tls;
use crate::base::secret::Digest;
use crate::config::ServerSettings;
use crate::deployment::Deployments;
use crate::services::Services;
use crate::users::import::Progress;

const SERVER_METADATA: &str = "/.well-known/oauth-authorization-server";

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
        .route(SERVER_METADATA, get(api::discovery))
        .route("/jwks", get(api::jwks))
        .route_layer(headers::any_origin());
    let for_clients = Router::new()
        .route("/token", post(api::token))
        .route("/userinfo", get(api::userinfo).post(api::userinfo))
        .route("/revoke", post(api::revoke))
        .route("/par", post(api::push_request))
        .route("/device_authorization", post(api::authorize_device))
        .route("/access/drop", post(api::drop_elevations))
        .route_layer(headers::client_origins(app.clone(), &[Method::GET, Method::POST]));
    let of_plugins = Router::new()
        .route("/plugins/{name}", any(plugin_routes::answer))
        .route("/plugins/{name}/", any(plugin_routes::answer))
        .route("/plugins/{name}/{*path}", any(plugin_routes::answer))
        .route_layer(middleware::from_fn(to_its_end))
        .route_layer(headers::client_origins(app.clone(), &plugin_routes::METHODS));
    let moving_state = Router::new()
        .route("/login/{id}", get(browser::show_login).post(browser::submit_login))
        .route("/login/return", get(browser::resume_login).post(browser::resume_login))
        .route("/account", get(browser::account).post(browser::account))
        .route("/end_session", get(browser::end_session).post(browser::end_session))
        .route_layer(middleware::from_fn(to_its_end));
    let for_people = Router::new()
        .merge(moving_state)
        .route("/authorize", get(browser::authorize).post(browser::authorize))
        .route("/device", get(browser::enter_device_code).post(browser::enter_device_code))
        .route("/access/challenge/{challenge}", get(browser::open_challenge))
        .route("/access/approvals", get(browser::list_approvals))
        .route("/access/approvals/{id}", get(browser::review_request).post(browser::review_request))
        .route("/account/password", get(browser::change_password).post(browser::change_password))
        .route_layer(middleware::from_fn(speculation::only_for_people));
    let for_operators = Router::new()
        .nest("/admin", admin::routes(&app.services.issuer).nest("/console", console::routes()))
        .route_layer(middleware::from_fn(to_its_end));
    let monitoring = Router::new()
        .route("/healthz", get(operations::health))
        .route("/readyz", get(operations::readiness))
        .route("/metrics", get(operations::metrics));
    let routes = Router::new()
        .merge(public)
        .merge(for_clients)
        .merge(of_plugins)
        .merge(for_people)
        .merge(for_operators)
        .merge(monitoring.clone())
        .route("/introspect", post(api::introspect))
        .route("/login/callback/{token}", post(api::login_callback))
        .route("/login/link/{token}", get(browser::follow_link).post(browser::follow_link))
        .route("/access/check", post(api::check_access))
        .route("/access/elevate", post(api::elevate))
        .route("/account/forgot", get(browser::forgot_password).post(browser::forgot_password))
        .route("/account/reset/{token}", get(browser::reset_password).post(browser::reset_password))
        .route("/signed_out", get(browser::signed_out))
        .route("/assets/{name}", get(browser::asset));
    let routes = match app.services.issuer.path() {
        "" => routes,
        // RFC 8414, section 3.1, puts the issuer's path after the well-known one.
        path => monitoring
            .nest(path, routes)
            .route(&format!("{SERVER_METADATA}{path}"), get(api::discovery).layer(headers::any_origin())),
    };
    routes
        .fallback(browser::not_found)
        // As one layer, since every request pays for a copy of each.
        .layer((middleware::from_fn_with_state(app.clone(), surround), CatchPanicLayer::new()))
        .with_state(app)
}

async fn surround(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    headers::protect(app.services.issuer.is_https(), operations::observe(&app, request, next).await)
}

/// Runs a request to its end even if the caller hangs up, as a browser does at a double click.
/// Otherwise a one-time code could be spent and its login not moved, or a revision stored and not live.
async fn to_its_end(request: Request, next: Next) -> Response {
    tokio::spawn(next.run(request))
        .await
        .unwrap_or_else(|error| crate::oauth::Error::Fault(error.into()).into_response())
}

//! The HTTP layer. It parses requests and renders answers, and decides nothing.

mod admin;
mod api;
mod browser;
mod cookies;
mod extract;
mod headers;
mod listener;
mod pages;
mod proxy;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use ipnet::IpNet;
use tower_http::catch_panic::CatchPanicLayer;

pub use self::listener::{Peer, serve};
pub use self::pages::Pages;
use crate::deployment::Deployment;
use crate::secret::Digest;
use crate::services::Services;

pub struct App {
    pub services: Arc<Services>,
    pub deployment: Arc<Deployment>,
    pub pages: Pages,
    pub trusted_proxies: Vec<IpNet>,
    pub admin_token: Digest,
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
    let routes = Router::new()
        .merge(public)
        .merge(for_clients)
        .route("/introspect", post(api::introspect))
        .route("/authorize", get(browser::authorize).post(browser::authorize))
        .route("/login/{id}", get(browser::show_login).post(browser::submit_login))
        .route("/login/return", get(browser::resume_login).post(browser::resume_login))
        .route("/login/callback/{token}", post(api::login_callback))
        .route("/end_session", get(browser::end_session).post(browser::end_session))
        .route("/signed_out", get(browser::signed_out))
        .route("/assets/{name}", get(browser::asset))
        .route("/admin/users/import", post(admin::import_users));
    let routes = match app.services.issuer.path() {
        "" => routes,
        path => Router::new().nest(path, routes),
    };
    routes
        .fallback(browser::not_found)
        .layer(CatchPanicLayer::new())
        .layer(axum::middleware::map_response_with_state(app.services.issuer.is_https(), headers::protect))
        .with_state(app)
}

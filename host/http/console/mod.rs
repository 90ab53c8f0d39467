//! The web console under `/admin/console`: pages and forms over the same operations as the admin API.

mod actions;
mod views;

use std::sync::Arc;

use axum::Router;
use axum::extract::FromRequestParts;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use http::StatusCode;
use http::request::Parts;
use serde_json::{Value, json};

use super::extract::Incoming;
use super::{App, errors};
use crate::admin::console::{self, Operator};
use crate::admin::{Error, Result};
use crate::exchange::Exchange;
use crate::oauth::Parameters;

macro_rules! built_in {
    ($($name:literal),*) => { &[$((concat!("console/", $name), include_str!(concat!("../../../templates/console/", $name)))),*] };
}

pub const TEMPLATES: &[(&str, &str)] = built_in![
    "layout.html",
    "parts.html",
    "closed.html",
    "enter.html",
    "error.html",
    "plugins.html",
    "plugin.html",
    "logins.html",
    "login.html",
    "users.html",
    "user.html",
    "clients.html",
    "audit.html"
];

pub fn routes() -> Router<Arc<App>> {
    Router::new()
        .route("/", get(views::plugins))
        .route("/enter", get(offer_entry).post(enter))
        .route("/leave", post(actions::leave))
        .route("/upload", post(actions::upload))
        .route("/plugins/{name}", get(views::plugin).post(actions::on_plugin))
        .route("/logins", get(views::logins))
        .route("/logins/{id}", get(views::login))
        .route("/users", get(views::users))
        .route("/user", get(views::user).post(actions::on_user))
        .route("/clients", get(views::clients))
        .route("/audit", get(views::audit))
}

/// A request from an operator who has entered the console.
pub struct Console {
    app: Arc<App>,
    exchange: Exchange,
    operator: Operator,
    query: Parameters,
}

fn closed(app: &App, status: StatusCode) -> Response {
    app.console_pages.render(status, "console/closed.html", &json!({}))
}

impl FromRequestParts<Arc<App>> for Console {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Response> {
        let exchange = app.exchange(&parts.extensions, parts.headers.clone());
        let operator =
            console::operator(&exchange).await.map_err(|fault| Error::from(fault).into_response())?;
        let query = Parameters::parse(parts.uri.query().unwrap_or_default().as_bytes());
        Ok(Self {
            operator: operator.ok_or_else(|| closed(app, StatusCode::FORBIDDEN))?,
            app: app.clone(),
            exchange,
            query,
        })
    }
}

/// Opening a link spends nothing, since a chat's preview does that too.
async fn offer_entry(request: Incoming) -> Result<Response> {
    let query = request.parameters().unwrap_or_default();
    let (exchange, token) = (&request.exchange, query.get("token").unwrap_or_default());
    let context =
        json!({"action": format!("{}/admin/console/enter", exchange.issuer().path()), "token": token});
    Ok(match console::is_invited(exchange, token).await? {
        true => request.app.console_pages.render(StatusCode::OK, "console/enter.html", &context),
        false => closed(&request.app, StatusCode::FORBIDDEN),
    })
}

async fn enter(request: Incoming) -> Result<Response> {
    let form = request.posted().unwrap_or_default();
    Ok(match console::enter(&request.exchange, form.get("token").unwrap_or_default()).await? {
        true => {
            request.with_reply(Redirect::to(&request.exchange.issuer().url("/admin/console")).into_response())
        }
        false => closed(&request.app, StatusCode::FORBIDDEN),
    })
}

impl Console {
    /// Draws a page, or the reason why there is none.
    fn show(&self, template: &str, context: Result<Value>) -> Response {
        let render = |status, template, mut context: Value| {
            let root = format!("{}/admin/console", self.exchange.issuer().path());
            let common = json!({"root": root, "form_token": self.operator.form_token, "done": self.query.get("done"), "revision": self.exchange.revision()});
            json_patch::merge(&mut context, &common);
            self.app.console_pages.render(status, &format!("console/{template}.html"), &context)
        };
        let problem = |status, message: String| render(status, "error", json!({"message": message}));
        match context {
            Ok(context) => render(StatusCode::OK, template, context),
            Err(Error::Fault(fault)) => errors::failure(&fault, |reference| {
                problem(StatusCode::OK, format!("The server failed. Reference {reference}."))
            }),
            Err(error @ Error::NotFound(_)) => problem(StatusCode::NOT_FOUND, error.to_string()),
            Err(error) => problem(StatusCode::UNPROCESSABLE_ENTITY, error.to_string()),
        }
    }
}

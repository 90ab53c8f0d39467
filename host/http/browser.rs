//! The endpoints that browsers visit, which answer with pages and redirects.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::response::{IntoResponse, Redirect, Response};
use data_encoding::BASE64URL_NOPAD;
use http::StatusCode;
use http::header::REFRESH;
use serde_json::json;

use super::extract::Incoming;
use super::{App, api};
use crate::fault::{Fault, Result};
use crate::login::Missing;
use crate::oauth::authorize::{self, Answer};
use crate::oauth::{OAuthError, Parameters, logout};
use crate::sessions;

const MAX_FIELDS: usize = 200;

pub async fn authorize(request: Incoming) -> Response {
    match request.top_level_parameters("/authorize") {
        Ok(parameters) => request.answer(authorize::start(&request.exchange, &parameters).await),
        Err(response) => *response,
    }
}

pub async fn show_login(Path(id): Path<String>, request: Incoming) -> Response {
    request.answer(authorize::show(&request.exchange, &id).await)
}

pub async fn submit_login(Path(id): Path<String>, request: Incoming) -> Response {
    let fields = url::form_urlencoded::parse(&request.body).into_owned().take(MAX_FIELDS).collect();
    request.answer(authorize::submit(&request.exchange, &id, fields).await)
}

pub async fn resume_login(request: Incoming) -> Response {
    match request.top_level_parameters("/login/return") {
        Ok(parameters) => request.answer(authorize::resume(&request.exchange, &parameters).await),
        Err(response) => *response,
    }
}

pub async fn end_session(request: Incoming) -> Response {
    let parameters = match request.top_level_parameters("/end_session") {
        Ok(parameters) => parameters,
        Err(response) => return *response,
    };
    request.respond(logout::end_session(&request.exchange, &parameters).await.map(|answer| match answer {
        logout::Answer::Confirm(confirmation) => {
            request.app.pages.render(StatusCode::OK, "logout.html", &confirmation)
        }
        logout::Answer::Redirect(url) => Redirect::to(&url).into_response(),
        logout::Answer::Invalid(error) => request.invalid(&error),
    }))
}

pub async fn signed_out(State(app): State<Arc<App>>) -> Response {
    app.pages.render(StatusCode::OK, "notice.html", &json!({"notice": "signed_out"}))
}

pub async fn asset(State(app): State<Arc<App>>, Path(name): Path<String>) -> Response {
    match app.pages.asset(&name) {
        Some(asset) => asset,
        None => not_found(State(app)).await,
    }
}

pub async fn not_found(State(app): State<Arc<App>>) -> Response {
    app.pages.render(StatusCode::NOT_FOUND, "notice.html", &json!({"notice": "not_found"}))
}

fn fault_page(app: &App, fault: &Fault, restart: Option<String>) -> Response {
    let notice = if fault.is_temporary() { "busy" } else { "fault" };
    api::failure(fault, |reference| {
        app.pages.render(
            StatusCode::OK,
            "notice.html",
            &json!({"notice": notice, "reference": reference, "restart": restart}),
        )
    })
}

impl Incoming {
    /// A cross-site POST comes without the `SameSite=Lax` cookies. The same request as a GET has them.
    fn top_level_parameters(&self, route: &str) -> Result<Parameters, Box<Response>> {
        let parameters = self.parameters().map_err(|error| self.invalid(&error))?;
        if self.is_post
            && self.exchange.visit().cookie(sessions::COOKIE).is_none()
            && parameters.check().is_ok()
        {
            let url = self.exchange.issuer().url(&format!("{route}?{}", parameters.to_query()));
            return Err(Redirect::to(&url).into_response().into());
        }
        Ok(parameters)
    }

    fn answer(&self, answer: Result<Answer>) -> Response {
        self.respond(answer.map(|answer| self.render(answer)))
    }

    fn respond(&self, response: Result<Response>) -> Response {
        match response {
            Ok(response) => self.with_reply(response),
            Err(fault) => fault_page(&self.app, &fault, self.restart_url()),
        }
    }

    /// The authorization request that a login's URL carries. It is read again like any other, so
    /// forging one gains nothing.
    fn restart_url(&self) -> Option<String> {
        let query =
            BASE64URL_NOPAD.decode(Parameters::parse(self.query.as_bytes()).get("again")?.as_bytes()).ok()?;
        Some(self.exchange.issuer().url(&format!("/authorize?{}", Parameters::parse(&query).to_query())))
    }

    fn invalid(&self, error: &OAuthError) -> Response {
        let context = json!({"notice": "invalid", "error": error.error, "message": error.error_description});
        self.app.pages.render(StatusCode::BAD_REQUEST, "notice.html", &context)
    }

    fn render(&self, answer: Answer) -> Response {
        let (pages, restart) = (&self.app.pages, self.restart_url());
        let (status, context) = match answer {
            Answer::Redirect(url) => return Redirect::to(&url).into_response(),
            Answer::Invalid(error) => return self.invalid(&error),
            Answer::Screen { screen, client, url } => {
                let refresh = screen.waiting.then_some([(REFRESH, "2")]);
                let page = pages.render(
                    StatusCode::OK,
                    "login.html",
                    &json!({"screen": screen, "client": client, "action": url}),
                );
                return (refresh, page).into_response();
            }
            Answer::Refused { message, client, back } => (
                StatusCode::FORBIDDEN,
                json!({"notice": "refused", "message": message, "client": client, "back": back, "restart": restart}),
            ),
            Answer::Faulted { reference, client, back } => (
                StatusCode::INTERNAL_SERVER_ERROR,
                json!({"notice": "fault", "reference": reference, "client": client, "back": back, "restart": restart}),
            ),
            Answer::Missing(Missing::Gone) => {
                (StatusCode::BAD_REQUEST, json!({"notice": "expired", "restart": restart}))
            }
            Answer::Missing(Missing::OtherBrowser) => {
                (StatusCode::FORBIDDEN, json!({"notice": "other_browser", "restart": restart}))
            }
        };
        pages.render(status, "notice.html", &context)
    }
}

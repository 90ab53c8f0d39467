//! The endpoints that browsers visit, which answer with pages and redirects.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::response::{IntoResponse, Response};
use http::StatusCode;

use super::App;
use super::extract::Incoming;
use crate::access::{approvals, challenge};
use crate::account;
use crate::base::fault::Result;
use crate::exchange::Exchange;
use crate::login::{self, Answer, Input, NoticeKind, OpenLogin, OwnPage, Purpose};
use crate::oauth::{Parameters, authorize, device, logout, relay};
use crate::sessions;

const MAX_FIELDS: usize = 200;

pub async fn authorize(request: Incoming) -> Response {
    request.answer(match request.top_level_parameters("/authorize").await {
        Ok(Ok(parameters)) => authorize::start(&request.exchange, &parameters).await,
        Ok(Err(answer)) => Ok(answer),
        Err(fault) => Err(fault),
    })
}

async fn visit_login(exchange: &Exchange, id: &str, input: Input<'_>) -> Result<Answer> {
    let login = match OpenLogin::open(exchange, id).await? {
        Ok(login) => login,
        Err(missing) => return Ok(missing.into()),
    };
    match login.request().errand {
        Purpose::Authorization => Box::pin(login.visit::<authorize::Authorization>(input)).await,
        Purpose::Device => Box::pin(login.visit::<device::Connection>(input)).await,
        Purpose::Challenge => Box::pin(login.visit::<challenge::Verification>(input)).await,
        Purpose::AccountChange => Box::pin(login.visit::<account::Change>(input)).await,
        Purpose::OwnPage => Box::pin(login.visit::<OwnPage>(input)).await,
    }
}

pub async fn show_login(Path(id): Path<String>, request: Incoming) -> Response {
    request.answer(visit_login(&request.exchange, &id, Input::Nothing).await)
}

pub async fn submit_login(Path(id): Path<String>, request: Incoming) -> Response {
    let fields = url::form_urlencoded::parse(&request.body).into_owned().take(MAX_FIELDS).collect();
    request.answer(visit_login(&request.exchange, &id, Input::Form(fields)).await)
}

/// Takes the browser back from an outside site. A stale `state` only shows where the login stands.
pub async fn resume_login(request: Incoming) -> Response {
    let resume = async {
        let parameters = match request.top_level_parameters("/login/return").await? {
            Ok(parameters) => parameters,
            Err(answer) => return Ok(answer),
        };
        let state = match parameters.check().and_then(|()| parameters.require("state")) {
            Ok(state) => state,
            Err(error) => return Ok(error.into()),
        };
        let parameters = parameters.iter().map(|(name, value)| (name.into(), value.into())).collect();
        visit_login(&request.exchange, login::login_of_return(state), Input::Return { state, parameters })
            .await
    };
    request.answer(resume.await)
}

pub async fn follow_link(Path(token): Path<String>, request: Incoming) -> Response {
    let form = request.posted();
    let typed = form.as_ref().map(|form| form.get("code").unwrap_or_default());
    request.answer(login::follow_link(&request.exchange, &token, typed).await)
}

pub async fn end_session(request: Incoming) -> Response {
    request.answer(match request.top_level_parameters("/end_session").await {
        Ok(Ok(parameters)) => logout::end_session(&request.exchange, &parameters).await,
        Ok(Err(answer)) => Ok(answer),
        Err(fault) => Err(fault),
    })
}

pub async fn enter_device_code(request: Incoming) -> Response {
    let parameters = request.parameters().unwrap_or_default();
    request.answer(device::enter_code(&request.exchange, parameters.get("user_code")).await)
}

pub async fn open_challenge(Path(challenge): Path<String>, request: Incoming) -> Response {
    request.answer(challenge::open(&request.exchange, &challenge).await)
}

pub async fn list_approvals(request: Incoming) -> Response {
    request.answer(approvals::list(&request.exchange).await)
}

pub async fn review_request(Path(id): Path<String>, request: Incoming) -> Response {
    request.answer(approvals::review(&request.exchange, &id, request.posted().as_ref()).await)
}

pub async fn signed_out(request: Incoming) -> Response {
    request.answer(Ok(logout::signed_out(&request.exchange, &request.parameters().unwrap_or_default())))
}

pub async fn account(request: Incoming) -> Response {
    request.answer(match request.posted() {
        Some(form) => account::act(&request.exchange, &form).await,
        None => account::show(&request.exchange).await,
    })
}

pub async fn change_password(request: Incoming) -> Response {
    request.answer(account::password::change(&request.exchange, request.posted().as_ref()).await)
}

pub async fn forgot_password(request: Incoming) -> Response {
    request.exchange.visit().prefer_languages(request.parameters().unwrap_or_default().get("ui_locales"));
    request.answer(account::reset::ask(&request.exchange, request.posted().as_ref()).await)
}

pub async fn reset_password(Path(token): Path<String>, request: Incoming) -> Response {
    request.answer(account::reset::follow(&request.exchange, &token, request.posted().as_ref()).await)
}

pub async fn asset(State(app): State<Arc<App>>, Path(name): Path<String>) -> Response {
    app.pages.asset(&name).unwrap_or_else(|| StatusCode::NOT_FOUND.into_response())
}

pub async fn not_found(request: Incoming) -> Response {
    request.answer(Ok(NoticeKind::NotFound.into()))
}

impl Incoming {
    /// The form of a POST. One that cannot be read counts as empty, and so does nothing.
    pub(super) fn posted(&self) -> Option<Parameters> {
        self.is_post.then(|| self.form().unwrap_or_default())
    }

    /// The parameters of a page that other sites send browsers to, or the answer that comes first.
    async fn top_level_parameters(&self, route: &str) -> Result<Result<Parameters, Answer>> {
        let (exchange, sent) = match self.parameters() {
            Ok(sent) => (&self.exchange, sent),
            Err(error) => return Ok(Err(error.into())),
        };
        if self.is_post && exchange.visit().cookie(sessions::COOKIE).is_none() && sent.check().is_ok() {
            return relay::as_get(exchange, route, &sent).await.map(Err);
        }
        let parameters = relay::unfold(exchange, route, sent).await?;
        parameters
            .iter()
            .for_each(|parameters| exchange.visit().prefer_languages(parameters.get("ui_locales")));
        Ok(parameters.ok_or(NoticeKind::Expired.into()))
    }
}

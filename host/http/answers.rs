//! Draws what the layers below answer a browser.

use axum::response::{IntoResponse, Redirect, Response};
use data_encoding::BASE64URL_NOPAD;
use http::StatusCode;
use http::header::{REFRESH, RETRY_AFTER};
use serde_json::{Value, json};

use super::extract::Incoming;
use super::{errors, headers};
use crate::base::fault::{Fault, Result};
use crate::login::{Answer, Link, Notice, NoticeKind};
use crate::oauth::Parameters;

/// Sends a `form_post` response on. Without scripts, the page's button does.
const SUBMIT: &str = "document.forms[0].submit()";
/// The pages that a "start again" link may lead to, beside `/authorize`.
const RESTARTS: [&str; 3] = ["/account", "/access/", "/device"];

impl Incoming {
    /// A fault's page carries none of the cookies that were set on the way to it.
    pub(super) fn answer(&self, answer: Result<Answer>) -> Response {
        match answer {
            Ok(answer) => self.with_reply(self.draw(answer)),
            Err(fault) => self.fault_page(&fault),
        }
    }

    fn page(&self, status: StatusCode, template: &str, context: &Value) -> Response {
        self.app.pages.render_in(self.exchange.translator(), status, template, context)
    }

    fn draw(&self, answer: Answer) -> Response {
        match answer {
            Answer::Leave(Link { url, fields: None }) => Redirect::to(&url).into_response(),
            Answer::Leave(Link { url, fields }) => {
                let page = self.page(
                    StatusCode::OK,
                    "post.html",
                    &json!({"action": url, "fields": fields, "script": SUBMIT}),
                );
                (headers::allowing_scripts([SUBMIT]), page).into_response()
            }
            Answer::View { template, context } => self.page(StatusCode::OK, template, &context),
            Answer::Notice(notice) => self.notice(notice),
            Answer::Screen { screen, caption, url } => {
                let refresh = screen.waiting.then_some([(REFRESH, "2")]);
                let sources = || screen.scripts.iter().map(|script| script.source.as_str());
                let policy = (!screen.scripts.is_empty()).then(|| headers::allowing_scripts(sources()));
                let wider = (!screen.captcha_sources.is_empty())
                    .then(|| headers::allowing_captcha(&screen.captcha_sources, sources()));
                let context = json!({"screen": screen, "client": caption.client, "access": caption.access, "action": url});
                (refresh, policy, wider, self.page(StatusCode::OK, "login.html", &context)).into_response()
            }
        }
    }

    fn notice(&self, Notice { kind, message, error, reference, client, username, back }: Notice) -> Response {
        let (status, may_restart) = match kind {
            NoticeKind::Invalid => (StatusCode::BAD_REQUEST, false),
            NoticeKind::Expired => (StatusCode::BAD_REQUEST, true),
            NoticeKind::Refused | NoticeKind::OtherBrowser => (StatusCode::FORBIDDEN, true),
            NoticeKind::Fault | NoticeKind::Busy => (StatusCode::INTERNAL_SERVER_ERROR, true),
            NoticeKind::TooMany => (StatusCode::TOO_MANY_REQUESTS, false),
            NoticeKind::NotFound | NoticeKind::LinkOver => (StatusCode::NOT_FOUND, false),
            NoticeKind::SignedOut
            | NoticeKind::DeviceConnected
            | NoticeKind::Confirmed
            | NoticeKind::ResetSent
            | NoticeKind::PasswordChanged => (StatusCode::OK, false),
        };
        let (back, back_fields) = back.map(|Link { url, fields }| (url, fields)).unzip();
        let context = json!({
            "notice": kind, "message": message, "error": error, "reference": reference, "client": client, "username": username,
            "back": back, "back_fields": back_fields, "restart": self.restart_url().filter(|_| may_restart),
        });
        let retry = (kind == NoticeKind::TooMany).then_some([(RETRY_AFTER, "60")]);
        (retry, self.page(status, "notice.html", &context)).into_response()
    }

    fn fault_page(&self, fault: &Fault) -> Response {
        let kind = if fault.is_temporary() { NoticeKind::Busy } else { NoticeKind::Fault };
        errors::failure(fault, |reference| {
            self.notice(Notice { reference: Some(reference.into()), ..Notice::new(kind) })
        })
    }

    /// The request that a login's URL carries. It is read again like any other, so forging one gains nothing.
    fn restart_url(&self) -> Option<String> {
        let again =
            BASE64URL_NOPAD.decode(Parameters::parse(self.query.as_bytes()).get("again")?.as_bytes()).ok()?;
        let again = String::from_utf8(again).ok()?;
        let is_plain = again.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/-_.".contains(&byte))
            && !again.contains("..");
        Some(match is_plain && RESTARTS.iter().any(|start| again.starts_with(start)) {
            true => self.exchange.issuer().url(&again),
            false => self
                .exchange
                .issuer()
                .url(&format!("/authorize?{}", Parameters::parse(again.as_bytes()).to_query())),
        })
    }
}

//! The demo app: one page for each flow, and the buttons on them.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard};

use anyhow::{Context, bail};
use axum::extract::{Path, Request, State};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use axum::{Extension, Router};
use cookie::Cookie;
use http::header::{COOKIE, REFRESH, SET_COOKIE, WWW_AUTHENTICATE};
use http::{HeaderMap, StatusCode};
use serde_json::{Value, json};

use super::client::{Client, Pending, Tokens, claims_of};
use super::{api, people};
use crate::base::clock::Clock;
use crate::base::secret::random_token;
use crate::http::{Pages, Peer};
use crate::oauth::Parameters;
use crate::services::Services;

pub const TEMPLATES: &[(&str, &str)] = &[
    ("demo/app.html", include_str!("../../templates/demo/app.html")),
    ("demo/authenticator.html", include_str!("../../templates/demo/authenticator.html")),
    ("demo/mailbox.html", include_str!("../../templates/demo/mailbox.html")),
];

const SCOPE: &str = "openid profile email";
const MAX_VISITORS: usize = 100;

/// What the app keeps for one browser.
#[derive(Clone, Default)]
struct Visitor {
    id: String,
    /// The page that the last button was on.
    flow: String,
    pending: Vec<Pending>,
    tokens: Option<Tokens>,
    /// Shown once: an error, or what the API answered.
    news: Value,
    /// The credits of a transfer that waits to be approved.
    waiting: Option<u32>,
}

/// Where the app's pages are.
#[derive(Clone, serde::Serialize)]
pub struct Site {
    pub origin: String,
    pub passkeys_origin: Option<String>,
    /// The plugin that is being written, if one is.
    pub plugin: Option<String>,
}

struct App {
    client: Arc<Client>,
    pages: Pages,
    site: Site,
    /// For the mail that the server keeps.
    services: Arc<Services>,
    visitors: Mutex<VecDeque<Visitor>>,
}

pub fn routes(client: Arc<Client>, pages: Pages, site: Site, services: Arc<Services>) -> Router {
    let first = match () {
        () if site.plugin.is_some() => "plugin",
        () if site.origin != client.origin => "passkey",
        () => "step-up",
    };
    Router::new()
        .route("/", get(Redirect::to("/demo")))
        .route("/demo", get(move |app, headers| page(app, Path(first.into()), headers)))
        .route("/demo/{flow}", get(page))
        .route("/demo/{flow}/{action}", post(act))
        .route("/demo/callback", get(callback))
        .route("/demo/authenticator", get(authenticator))
        .route("/demo/mailbox", get(mailbox))
        .with_state(Arc::new(App { client, pages, site, services, visitors: Mutex::default() }))
}

fn acr_of(app: &App, flow: &str) -> Option<&'static str> {
    let flows = [
        ("step-up", "password"),
        ("backchannel", "backchannel-authentication"),
        ("tenants", "tenant"),
        ("adaptive", "adaptive"),
        ("approval", "password"),
        ("email", "email"),
        ("passkey", "passkey"),
    ];
    let own = app.site.plugin.as_ref().map(|_| ("plugin", super::PLUGIN_ACR));
    flows.into_iter().chain(own).find(|(name, _)| *name == flow).map(|(_, acr)| acr)
}

async fn page(State(app): State<Arc<App>>, Path(flow): Path<String>, headers: HeaderMap) -> Response {
    if acr_of(&app, &flow).is_none() {
        return Redirect::to("/demo").into_response();
    }
    let mut visitor = app.visitor(&headers);
    if let Some(credits) = visitor.waiting.take().filter(|_| flow == "approval")
        && let Err(error) = app.guarded_transfer(&mut visitor, credits).await
    {
        visitor.news = json!({"error": error.to_string()});
    }
    let refresh = visitor.waiting.map(|_| [(REFRESH, "2")]);
    let decoded = |token: &str| serde_json::to_string_pretty(&claims_of(token)).unwrap_or_default();
    let signed_in = visitor.tokens.as_ref().map(|tokens| {
        json!({
            "id": claims_of(&tokens.id_token), "access": claims_of(&tokens.access_token),
            "id_token": decoded(&tokens.id_token), "access_token": decoded(&tokens.access_token),
        })
    });
    let context = json!({"flow": flow, "site": app.site, "user": signed_in, "news": visitor.news.take(), "password": people::PASSWORD});
    app.keep(visitor, (refresh, app.pages.render(StatusCode::OK, "demo/app.html", &context)).into_response())
}

async fn mailbox(State(app): State<Arc<App>>) -> Response {
    let context = json!({"letters": app.services.mail.kept_letters()});
    ([(REFRESH, "5")], app.pages.render(StatusCode::OK, "demo/mailbox.html", &context)).into_response()
}

async fn authenticator(State(app): State<Arc<App>>) -> Response {
    (
        [(REFRESH, "5")],
        app.pages.render(StatusCode::OK, "demo/authenticator.html", &people::codes(Clock::system().now())),
    )
        .into_response()
}

async fn act(
    State(app): State<Arc<App>>,
    Path((flow, action)): Path<(String, String)>,
    Extension(peer): Extension<Peer>,
    headers: HeaderMap,
    form: axum::body::Bytes,
) -> Response {
    let Some(acr) = acr_of(&app, &flow) else { return StatusCode::NOT_FOUND.into_response() };
    let mut visitor = Visitor { flow, ..app.visitor(&headers) };
    let result = match action.as_str() {
        // Single sign-on would skip the step that the author wants to see.
        "sign-in" if acr == super::PLUGIN_ACR => {
            app.authorize(&mut visitor, &[("acr_values", acr), ("scope", SCOPE), ("prompt", "login")])
        }
        "sign-in" => app.authorize(&mut visitor, &[("acr_values", acr), ("scope", SCOPE)]),
        "enrol" => app.authorize(&mut visitor, &[("acr_values", "password-and-passkey"), ("scope", SCOPE)]),
        // The page sends it, and again at each reload until it is allowed or denied.
        "small" | "large" | "give-up" => {
            visitor.waiting = [("small", 100), ("large", 10_000)]
                .into_iter()
                .find(|(name, _)| *name == action)
                .map(|(_, credits)| credits);
            Ok(None)
        }
        "own-form" => app.own_form(&mut visitor, acr, &Parameters::parse(&form), peer).await,
        "transfer" => app.transfer(&mut visitor).await.map(|()| None),
        "step-up" => app.step_up(&mut visitor),
        "refresh" => app.refresh(&mut visitor).await.map(|()| None),
        "sign-out" => app.client.logout_url(visitor.tokens.take().as_ref()).map(|url| Some(url.into())),
        _ => return StatusCode::NOT_FOUND.into_response(),
    };
    app.go_on(visitor, result)
}

async fn callback(State(app): State<Arc<App>>, request: Request) -> Response {
    let mut visitor = app.visitor(request.headers());
    let parameters = Parameters::parse(request.uri().query().unwrap_or_default().as_bytes());
    let result = app.finish(&mut visitor, &parameters).await;
    app.go_on(visitor, result.map(|()| None))
}

impl App {
    fn authorize(
        &self,
        visitor: &mut Visitor,
        parameters: &[(&str, &str)],
    ) -> anyhow::Result<Option<String>> {
        let (url, pending) = self.client.authorization_url(parameters)?;
        visitor.pending.insert(0, pending);
        visitor.pending.truncate(8);
        Ok(Some(url.into()))
    }

    fn step_up(&self, visitor: &mut Visitor) -> anyhow::Result<Option<String>> {
        let claims = claims_of(&visitor.tokens.as_ref().context("Sign in first.")?.id_token);
        let hint = claims.get("step_up_hint").and_then(Value::as_str).unwrap_or_default();
        let scope = format!("{SCOPE} otp");
        self.authorize(
            visitor,
            &[("acr_values", "otp"), ("prompt", "login"), ("login_hint", hint), ("scope", &scope)],
        )
    }

    async fn own_form(
        &self,
        visitor: &mut Visitor,
        acr: &str,
        form: &Parameters,
        peer: Peer,
    ) -> anyhow::Result<Option<String>> {
        let field = |name| form.get(name).unwrap_or_default();
        let token = self
            .client
            .backchannel_token(field("username"), field("password"), &peer.0.ip().to_string())
            .await?;
        self.authorize(visitor, &[("acr_values", acr), ("bcAuthnToken", &token), ("scope", SCOPE)])
    }

    async fn finish(&self, visitor: &mut Visitor, response: &Parameters) -> anyhow::Result<()> {
        let is_ours = |pending: &Pending| {
            response.get("state") == Some(&pending.state) && response.get("iss") == Some(&self.client.origin)
        };
        let pending = visitor
            .pending
            .iter()
            .position(is_ours)
            .context("That sign-in was already finished, or not started here.")?;
        let pending = visitor.pending.remove(pending);
        let Some(code) = response.get("code") else {
            bail!(
                "{} ({})",
                response.get("error_description").unwrap_or_default(),
                response.get("error").unwrap_or_default()
            );
        };
        visitor.tokens = Some(self.client.redeem(code, &pending).await?);
        Ok(())
    }

    async fn refresh(&self, visitor: &mut Visitor) -> anyhow::Result<()> {
        let old = visitor.tokens.take().context("Sign in first.")?;
        visitor.tokens = Some(self.client.refresh(&old).await?);
        Ok(())
    }

    /// Posts to the API, with a refreshed token if the old one has expired.
    async fn call_api(&self, visitor: &mut Visitor, route: &str) -> anyhow::Result<reqwest::Response> {
        let expires = claims_of(&visitor.tokens.as_ref().context("Sign in first.")?.access_token)
            .get("exp")
            .and_then(Value::as_u64);
        if expires <= Some(Clock::system().now()) {
            self.refresh(visitor).await?;
        }
        let token = visitor.tokens.as_ref().map_or("", |tokens| &tokens.access_token);
        Ok(self.client.http.post(format!("{}{route}", self.client.origin)).bearer_auth(token).send().await?)
    }

    async fn guarded_transfer(&self, visitor: &mut Visitor, credits: u32) -> anyhow::Result<()> {
        let claims = claims_of(&visitor.tokens.as_ref().context("Sign in first.")?.id_token);
        let account = claims.get("preferred_username").and_then(Value::as_str).unwrap_or_default();
        let response =
            self.call_api(visitor, &format!("/demo/api/accounts/{account}/transfers/{credits}")).await?;
        let (status, answer) = (response.status(), response.json::<Value>().await?);
        visitor.waiting = answer.get("challenge_url").map(|_| credits);
        visitor.news = match (status.is_success(), visitor.waiting) {
            (true, _) => json!({"status": status.to_string(), "body": answer.to_string()}),
            (false, Some(_)) => json!({"waiting": answer}),
            (false, None) => {
                json!({"error": format!("The transfer was denied: {}.", answer.get("reason").and_then(Value::as_str).unwrap_or_default())})
            }
        };
        Ok(())
    }

    async fn transfer(&self, visitor: &mut Visitor) -> anyhow::Result<()> {
        let response = self.call_api(visitor, api::TRANSFER).await?;
        let challenge = response
            .headers()
            .get(WWW_AUTHENTICATE)
            .and_then(|header| header.to_str().ok())
            .map(str::to_owned);
        visitor.news = json!({"status": response.status().to_string(), "challenge": challenge, "body": response.text().await?});
        Ok(())
    }

    /// Sends the browser where an action says, or else back to its page.
    fn go_on(&self, mut visitor: Visitor, result: anyhow::Result<Option<String>>) -> Response {
        let next = result.unwrap_or_else(|error| {
            visitor.news = json!({"error": error.to_string()});
            None
        });
        let next = next.unwrap_or_else(|| format!("/demo/{}", visitor.flow));
        self.keep(visitor, Redirect::to(&next).into_response())
    }

    fn visitor(&self, headers: &HeaderMap) -> Visitor {
        let line =
            headers.get(COOKIE).map(|line| String::from_utf8_lossy(line.as_bytes())).unwrap_or_default();
        let cookie = Cookie::split_parse(line).flatten().find(|cookie| cookie.name() == "demo");
        let known = cookie
            .and_then(|cookie| self.visitors().iter().find(|visitor| visitor.id == cookie.value()).cloned());
        known.unwrap_or_else(|| Visitor { id: random_token(), flow: "step-up".into(), ..Visitor::default() })
    }

    fn keep(&self, visitor: Visitor, response: Response) -> Response {
        let cookie = format!("demo={}; Path=/demo; HttpOnly; SameSite=Lax", visitor.id);
        let mut visitors = self.visitors();
        visitors.retain(|known| known.id != visitor.id);
        visitors.push_front(visitor);
        visitors.truncate(MAX_VISITORS);
        ([(SET_COOKIE, cookie)], response).into_response()
    }

    fn visitors(&self) -> MutexGuard<'_, VecDeque<Visitor>> {
        crate::locked(&self.visitors)
    }
}

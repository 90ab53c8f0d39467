//! An OAuth client, as plain as can be.

use std::collections::BTreeMap;

use data_encoding::BASE64URL_NOPAD;
use reqwest::header::HeaderMap;
use serde_json::Value;
use url::Url;

use super::{Browser, Page, password_of};

#[derive(Clone)]
pub struct Client {
    pub server: String,
    pub http: reqwest::Client,
    pub id: String,
    pub secret: Option<String>,
    pub redirect_uri: String,
    /// Sent with every POST.
    pub dpop: Option<String>,
}

#[derive(Debug)]
pub struct Answer {
    /// 0 if none came.
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Value,
}

/// A successful token response.
pub struct Tokens(pub Value);

fn part_of(token: &str, index: usize) -> Value {
    serde_json::from_slice(&BASE64URL_NOPAD.decode(token.split('.').nth(index).unwrap().as_bytes()).unwrap())
        .unwrap()
}

pub fn header_of(token: &str) -> Value {
    part_of(token, 0)
}

pub fn claims_of(token: &str) -> Value {
    part_of(token, 1)
}

/// The status, the headers and the body. A connection that fails gives the status 0 and its error.
pub(super) async fn exchange(request: reqwest::RequestBuilder) -> (u16, HeaderMap, String) {
    let whole = async {
        let response = request.send().await?;
        reqwest::Result::Ok((response.status().as_u16(), response.headers().clone(), response.text().await?))
    };
    whole.await.unwrap_or_else(|error| (0, HeaderMap::new(), Value::from(format!("{error:?}")).to_string()))
}

impl Answer {
    pub async fn of(request: reqwest::RequestBuilder) -> Self {
        let (status, headers, body) = exchange(request).await;
        Self { status, headers, body: serde_json::from_str(&body).unwrap_or_default() }
    }

    #[track_caller]
    pub fn tokens(self) -> Tokens {
        assert_eq!(self.status, 200, "{}", self.body);
        Tokens(self.body)
    }

    #[track_caller]
    pub fn error(&self) -> &str {
        assert!(self.status >= 400 && self.body.get("access_token").is_none(), "{self:?}");
        self.body["error"].as_str().unwrap()
    }

    pub fn description(&self) -> &str {
        self.body["error_description"].as_str().unwrap()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}

impl Tokens {
    #[track_caller]
    pub fn text(&self, name: &str) -> &str {
        self.0[name].as_str().unwrap_or_else(|| panic!("no {name} in {}", self.0))
    }

    pub fn id(&self) -> Value {
        claims_of(self.text("id_token"))
    }

    pub fn access(&self) -> Value {
        claims_of(self.text("access_token"))
    }

    /// Whether the access token has a scope, which the response must then report too.
    pub fn has_scope(&self, scope: &str) -> bool {
        assert_eq!(self.access()["scope"].as_str().unwrap_or_default(), self.text("scope"));
        self.text("scope").split(' ').any(|granted| granted == scope)
    }

    pub fn hint(&self) -> String {
        self.id()["step_up_hint"].as_str().unwrap().into()
    }
}

impl Client {
    pub fn new(server: String, id: &str, secret: Option<String>, redirect_uri: String) -> Self {
        Self { server, http: super::http(), id: id.into(), secret, redirect_uri, dpop: None }
    }

    pub fn proving(&self, proof: String) -> Self {
        Self { dpop: Some(proof), ..self.clone() }
    }

    /// A valid request, in which `changes` add or replace parameters.
    pub fn parameters<'a>(&'a self, changes: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
        let usual = [
            ("response_type", "code"),
            ("client_id", &self.id),
            ("redirect_uri", &self.redirect_uri),
            ("scope", "openid"),
            ("state", "s"),
        ];
        usual.into_iter().chain(changes.iter().copied()).collect::<BTreeMap<_, _>>().into_iter().collect()
    }

    pub fn authorization_url(&self, changes: &[(&str, &str)]) -> String {
        Url::parse_with_params(&format!("{}/authorize", self.server), self.parameters(changes))
            .unwrap()
            .into()
    }

    pub async fn authorize(&self, browser: &Browser, changes: &[(&str, &str)]) -> Page {
        browser.get(&self.authorization_url(changes)).await
    }

    pub async fn ask_for(&self, browser: &Browser, acr: &str) -> Page {
        self.authorize(browser, &[("acr_values", acr)]).await
    }

    /// Signs a user in with a password, and redeems the code.
    pub async fn sign_in(&self, browser: &Browser, username: &str, changes: &[(&str, &str)]) -> Tokens {
        self.finish(&self.authorize(browser, changes).await.sign_in(username).await).await
    }

    pub async fn finish(&self, page: &Page) -> Tokens {
        self.redeem(&page.code(), &[]).await.tokens()
    }

    pub async fn redeem(&self, code: &str, more: &[(&str, &str)]) -> Answer {
        self.token(
            &[
                &[("grant_type", "authorization_code"), ("code", code), ("redirect_uri", &self.redirect_uri)],
                more,
            ]
            .concat(),
        )
        .await
    }

    pub async fn refresh(&self, tokens: &Tokens) -> Answer {
        self.token(&[("grant_type", "refresh_token"), ("refresh_token", tokens.text("refresh_token"))]).await
    }

    pub async fn credentials(&self, more: &[(&str, &str)]) -> Answer {
        self.token(&[&[("grant_type", "client_credentials")], more].concat()).await
    }

    pub async fn password_grant(&self, username: &str, more: &[(&str, &str)]) -> Answer {
        self.try_password(username, &password_of(username), more).await
    }

    pub async fn try_password(&self, username: &str, password: &str, more: &[(&str, &str)]) -> Answer {
        self.token(
            &[
                &[
                    ("grant_type", "password"),
                    ("username", username),
                    ("password", password),
                    ("scope", "openid"),
                ],
                more,
            ]
            .concat(),
        )
        .await
    }

    pub async fn token(&self, form: &[(&str, &str)]) -> Answer {
        self.post("/token", form).await
    }

    pub async fn introspect(&self, token: &str) -> Value {
        self.post("/introspect", &[("token", token)]).await.body
    }

    pub async fn is_active(&self, tokens: &Tokens) -> bool {
        self.introspect(tokens.text("access_token")).await["active"].as_bool().unwrap()
    }

    pub async fn userinfo(&self, token: &str) -> Answer {
        Answer::of(self.http.get(format!("{}/userinfo", self.server)).bearer_auth(token)).await
    }

    pub async fn log_out(&self, browser: &Browser, parameters: &[(&str, &str)]) -> Page {
        browser
            .get(
                Url::parse_with_params(&format!("{}/end_session", self.server), parameters).unwrap().as_str(),
            )
            .await
    }

    pub async fn post(&self, route: &str, form: &[(&str, &str)]) -> Answer {
        let request = self.http.post(format!("{}{route}", self.server));
        let request = self.dpop.iter().fold(request, |request, proof| request.header("dpop", proof));
        Answer::of(match &self.secret {
            Some(secret) => request.basic_auth(&self.id, Some(secret)).form(form),
            None => request.form(&[form, &[("client_id", &self.id)]].concat()),
        })
        .await
    }
}

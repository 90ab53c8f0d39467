//! The demo's side of OpenID Connect.

use anyhow::{Context, bail};
use data_encoding::BASE64URL_NOPAD;
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use crate::base::secret::{Digest, Secret, random_token};

const CLIENT_ID: &str = "demo";

pub struct Client {
    pub origin: String,
    pub http: reqwest::Client,
    secret: Secret,
}

#[derive(Clone, Deserialize)]
pub struct Tokens {
    pub access_token: String,
    pub refresh_token: String,
    pub id_token: String,
}

/// What the app remembers while the browser is away.
#[derive(Clone)]
pub struct Pending {
    pub state: String,
    nonce: String,
    verifier: String,
}

/// A JWT's claims, unchecked. These tokens came straight from the token endpoint.
pub fn claims_of(token: &str) -> Value {
    jsonwebtoken::dangerous::insecure_decode_claims(token).unwrap_or_default()
}

impl Client {
    pub fn new(origin: &str, secret: Secret) -> anyhow::Result<Self> {
        Ok(Self {
            origin: origin.into(),
            secret,
            http: reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?,
        })
    }

    fn redirect_uri(&self) -> String {
        format!("{}/demo/callback", self.origin)
    }

    pub fn authorization_url(&self, parameters: &[(&str, &str)]) -> anyhow::Result<(Url, Pending)> {
        let pending = Pending { state: random_token(), nonce: random_token(), verifier: random_token() };
        let standard = [
            ("response_type", "code"),
            ("client_id", CLIENT_ID),
            ("redirect_uri", &self.redirect_uri()),
            ("state", &pending.state),
            ("nonce", &pending.nonce),
            ("code_challenge", &BASE64URL_NOPAD.encode(Digest::of(&pending.verifier).bytes())),
            ("code_challenge_method", "S256"),
        ];
        Ok((
            Url::parse_with_params(&format!("{}/authorize", self.origin), standard.iter().chain(parameters))?,
            pending,
        ))
    }

    pub fn logout_url(&self, tokens: Option<&Tokens>) -> anyhow::Result<Url> {
        let (hint, home) = (tokens.map_or("", |tokens| &tokens.id_token), format!("{}/demo", self.origin));
        let parameters =
            [("client_id", CLIENT_ID), ("id_token_hint", hint), ("post_logout_redirect_uri", &home)];
        Ok(Url::parse_with_params(&format!("{}/end_session", self.origin), parameters)?)
    }

    pub async fn redeem(&self, code: &str, pending: &Pending) -> anyhow::Result<Tokens> {
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &self.redirect_uri()),
            ("code_verifier", &pending.verifier),
        ];
        let tokens: Tokens = self.post(CLIENT_ID, "/token", &form).await?.json().await?;
        if claims_of(&tokens.id_token).get("nonce").is_none_or(|nonce| *nonce != pending.nonce) {
            bail!("The ID token is for another sign-in.");
        }
        Ok(tokens)
    }

    pub async fn refresh(&self, tokens: &Tokens) -> anyhow::Result<Tokens> {
        let form = [("grant_type", "refresh_token"), ("refresh_token", &tokens.refresh_token)];
        Ok(self.post(CLIENT_ID, "/token", &form).await?.json().await?)
    }

    /// Sends a password grant, and returns the one-time token for the browser.
    pub async fn backchannel_token(
        &self,
        username: &str,
        password: &str,
        browser_ip: &str,
    ) -> anyhow::Result<String> {
        let form = [
            ("grant_type", "password"),
            ("username", username),
            ("password", password),
            ("browser_ip", browser_ip),
            ("custom1", "from the app's own form"),
        ];
        let response = self.post(CLIENT_ID, "/token", &form).await?;
        Ok(response
            .headers()
            .get("Bc-Authn-Token")
            .context("The one-time token is missing.")?
            .to_str()?
            .into())
    }

    pub async fn introspect(&self, token: &str) -> anyhow::Result<Value> {
        Ok(self.post("demo-api", "/introspect", &[("token", token)]).await?.json().await?)
    }

    pub async fn check_access(&self, token: &str, resource: &str, action: &str) -> anyhow::Result<Value> {
        let form = [("token", token), ("resource", resource), ("action", action)];
        Ok(self.post("demo-api", "/access/check", &form).await?.json().await?)
    }

    async fn post(
        &self,
        client: &str,
        route: &str,
        form: &[(&str, &str)],
    ) -> anyhow::Result<reqwest::Response> {
        let request =
            self.http.post(format!("{}{route}", self.origin)).basic_auth(client, Some(self.secret.expose()));
        let response = request.form(form).send().await?;
        if response.status().is_success() {
            return Ok(response);
        }
        let error: Value = response.json().await?;
        bail!("{}", error.get("error_description").and_then(Value::as_str).unwrap_or("The server refused."))
    }
}

//! The code flow towards one provider: what OpenID Connect and plain OAuth 2 share.

use std::collections::BTreeMap;

use data_encoding::{BASE64, BASE64URL_NOPAD};
use percent_encoding::percent_decode_str;
use portico_sdk::http::{Incoming, Outgoing, SendError};
use portico_sdk::prelude::*;
use sha2::{Digest, Sha256};

use crate::claims::Claims;
use crate::preset::Preset;
use crate::settings::{ClientAuthentication, Provider};

/// With these, all that a return hands the host stays within a plugin's usual limits.
const MAX_TOKEN_RESPONSE_KIB: usize = 192;
const MAX_HINT_BYTES: usize = 256;

/// What a return is checked against.
#[derive(Serialize, Deserialize)]
pub struct Pending {
    pub provider: String,
    pub nonce: String,
    verifier: String,
    /// The earliest `auth_time` that will do.
    pub not_before: Option<u64>,
}

/// What the provider is asked to do with a person who is signed in there.
#[derive(Default)]
pub struct Demand {
    pub max_age: Option<u64>,
    selects_account: bool,
    /// Whether the answer must show that `max_age` was met.
    pub is_checked: bool,
}

impl Demand {
    pub fn of(login: &Login) -> Self {
        let prompt = login.request().parameter("prompt").unwrap_or_default();
        let has = |wanted| prompt.split(' ').any(|value| value == wanted);
        let max_age = login.max_age().filter(|_| has("login") || !has("select_account"));
        Self { max_age, selects_account: has("select_account"), is_checked: max_age.is_some() }
    }

    /// The person has just proved who they are here. They should only not connect an account by accident.
    pub fn to_connect() -> Self {
        Self { max_age: Some(0), ..Self::default() }
    }

    fn prompt(&self, preset: Option<Preset>) -> Option<&'static str> {
        let (can_select, can_verify) =
            (preset.is_none_or(Preset::selects_accounts), preset.is_none_or(Preset::verifies_anew));
        let asks_person = self.selects_account || self.max_age == Some(0);
        asks_person.then_some(if can_select && self.selects_account || !can_verify {
            "select_account"
        } else {
            "login"
        })
    }
}

/// Whom the provider has signed in.
pub struct Answer {
    pub issuer: String,
    pub claims: Claims,
    pub auth_time: Option<u64>,
    pub id_token: Option<String>,
}

pub fn excerpt(text: &str) -> String {
    format!("{:?}", text.chars().take(300).collect::<String>())
}

impl Provider {
    /// Where to send the browser.
    pub fn authorize(&self, name: &str, login: &Login, demand: &Demand) -> Result<(String, Pending)> {
        let pending = Pending {
            provider: name.into(),
            nonce: host::random_token(),
            verifier: host::random_token(),
            not_before: demand
                .max_age
                .filter(|_| demand.is_checked)
                .map(|age| host::now().saturating_sub(age)),
        };
        let plain = self.plain();
        let is_openid = plain.is_none();
        let endpoint = match plain {
            Some(plain) => plain.authorization,
            None => self.metadata()?.authorization_endpoint,
        };
        let prompt = demand.prompt(self.preset).or(self.parameters.get("prompt").map(String::as_str));
        let short = |hint: Option<String>| hint.filter(|hint| hint.len() <= MAX_HINT_BYTES);
        // Entra refuses the two together.
        let hint = short(login.option("login_hint")?.or_else(|| login.login_hint()))
            .filter(|_| prompt != Some("select_account"));
        let own = [
            ("response_type", Some("code".into())),
            ("client_id", Some(self.client_id.clone())),
            ("redirect_uri", Some(login.return_url())),
            ("scope", Some(self.scopes().join(" ")).filter(|scope| !scope.is_empty())),
            ("state", Some(login.return_state())),
            ("nonce", is_openid.then(|| pending.nonce.clone())),
            ("code_challenge", Some(BASE64URL_NOPAD.encode(&Sha256::digest(&pending.verifier)))),
            ("code_challenge_method", Some("S256".into())),
            ("max_age", demand.max_age.filter(|_| is_openid).map(|age| age.to_string())),
            ("prompt", prompt.map(Into::into)),
            (if self.preset == Some(Preset::Github) { "login" } else { "login_hint" }, hint),
            ("ui_locales", short(login.request().parameter("ui_locales"))),
        ];
        let configured = self.parameters.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let own = own.iter().filter_map(|(name, value)| Some((*name, value.as_deref()?)));
        let parameters: BTreeMap<_, _> = configured.chain(own).collect();
        Ok((http::with_query(&endpoint, &Vec::from_iter(parameters)), pending))
    }

    /// What the provider says of the person who came back with these parameters.
    pub fn answer(&self, login: &Login, pending: &Pending, response: &Fields) -> Result<Answer> {
        match self.plain() {
            Some(plain) => self.plain_answer(&plain, login, pending, response),
            None => self.openid_answer(login, pending, response),
        }
    }

    /// `what` names the endpoint in an error.
    pub fn send(&self, what: &str, request: Outgoing, max_kib: usize) -> Result<Incoming> {
        match request.header("accept", "application/json").timeout_ms(self.timeout_ms).send() {
            Ok(answer) if answer.body.len() <= max_kib * 1024 => Ok(answer),
            Ok(_) => Err(Error::new(format!("{what} answered with more than {max_kib} KiB"))),
            Err(SendError::TimedOut) => Err(Error::new(format!(
                "{what} timed out; raise the provider's `timeout_ms`, and the plugin's `limits.wall_ms` above it"
            ))),
            Err(other) => Err(Error::new(format!("{what} cannot be reached: {other}"))),
        }
    }

    pub fn read_with(&self, what: &str, url: &str, access_token: &str) -> Result<Incoming> {
        self.send(what, http::get(url).header("authorization", &format!("Bearer {access_token}")), 1024)
    }

    /// The token response, which has `wanted` in it.
    pub fn redeem(
        &self,
        (endpoint, usual): (&str, ClientAuthentication),
        (login, pending): (&Login, &Pending),
        code: &str,
        wanted: &str,
    ) -> Result<Claims> {
        let (redirect_uri, mut request) = (login.return_url(), http::post(endpoint));
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &redirect_uri),
            ("code_verifier", &pending.verifier),
        ];
        match (&self.client_secret, self.client_authentication.unwrap_or(usual)) {
            (Some(secret), ClientAuthentication::Basic) => {
                let credentials = format!("{}:{}", http::encode(&self.client_id), http::encode(secret));
                request = request
                    .header("authorization", &format!("Basic {}", BASE64.encode(credentials.as_bytes())));
            }
            (Some(secret), _) => {
                form.extend([("client_id", self.client_id.as_str()), ("client_secret", secret)])
            }
            (None, _) => form.push(("client_id", &self.client_id)),
        }
        let answer = self.send("the token endpoint", request.form(&form), MAX_TOKEN_RESPONSE_KIB)?;
        let tokens = serde_json::from_slice(&answer.body).unwrap_or_else(|_| from_form(&answer.body));
        // GitHub refuses with the status 200.
        if (200..300).contains(&answer.status) && tokens.text(wanted).is_some() {
            return Ok(tokens);
        }
        let [error, description] =
            ["error", "error_description"].map(|name| excerpt(&tokens.text(name).unwrap_or_default()));
        Err(Error::new(format!(
            "the token endpoint gave no {wanted}: status {}, error {error}, {description}",
            answer.status
        )))
    }
}

/// Some providers answer so, whatever they are asked for.
fn from_form(body: &[u8]) -> Claims {
    let decode = |text: &str| percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
    let pairs = std::str::from_utf8(body)
        .unwrap_or_default()
        .trim()
        .split('&')
        .filter_map(|pair| pair.split_once('='));
    Claims(pairs.map(|(name, value)| (decode(name), decode(value).into())).collect())
}

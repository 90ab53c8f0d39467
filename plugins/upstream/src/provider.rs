//! One outside provider: its settings, and the client's side of OpenID Connect towards it.

use std::collections::BTreeMap;

use data_encoding::{BASE64, BASE64URL_NOPAD};
use portico_sdk::prelude::*;
use serde_json::Map;
use sha2::{Digest, Sha256};

const CACHE_SECONDS: u32 = 3600;
/// A return makes up to four requests, and the call has five seconds.
const TIMEOUT_MS: u32 = 2000;
const LEEWAY: u64 = 60;

pub type Claims = Map<String, Value>;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Provider {
    /// Exactly as the provider's ID tokens have it.
    pub issuer: String,
    client_id: String,
    /// None for a public client.
    client_secret: Option<String>,
    /// What people read; by default the name of this table.
    pub title: Option<String>,
    /// The scopes to ask for.
    #[serde(default = "default_scopes")]
    scopes: Vec<String>,
    /// Further parameters of the authorization request.
    #[serde(default)]
    parameters: BTreeMap<String, String>,
    /// Claims that must have one of these values, such as the domain of a workspace.
    #[serde(default)]
    pub require_claims: BTreeMap<String, Vec<Value>>,
    /// Whether the first login of an unknown person creates an account.
    #[serde(default = "yes")]
    pub provision: bool,
    /// What a created account's name starts with; by default this table's name and a colon.
    pub username_prefix: Option<String>,
    /// The claim that ends the name; by default `preferred_username`, `email` or `sub`.
    pub username_claim: Option<String>,
    /// Attributes, `roles` and `groups` of created accounts, each with the claim that it is copied from.
    pub profile: Option<BTreeMap<String, String>>,
    /// Whether only `auth_time` shows that a login is fresh. Otherwise one without it counts as fresh.
    #[serde(default = "yes")]
    pub require_auth_time: bool,
    /// Whether a logout passes through the provider's.
    #[serde(default)]
    pub log_out: bool,
}

/// When the person was verified at the latest: the provider's clock may be behind.
pub fn auth_time(claims: &Claims) -> Option<u64> {
    Some(claims.get("auth_time")?.as_u64()?.saturating_add(LEEWAY))
}

fn default_scopes() -> Vec<String> {
    ["openid", "profile", "email"].map(Into::into).into()
}

fn yes() -> bool {
    true
}

#[derive(Serialize, Deserialize)]
struct Metadata {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    jwks_uri: String,
    userinfo_endpoint: Option<String>,
    end_session_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    #[serde(default)]
    authorization_response_iss_parameter_supported: bool,
}

/// What a return is checked against.
#[derive(Serialize, Deserialize)]
pub struct Pending {
    pub provider: String,
    nonce: String,
    verifier: String,
    /// The earliest `auth_time` that will do.
    not_before: Option<u64>,
}

#[derive(Deserialize)]
struct Tokens {
    id_token: String,
    access_token: String,
}

impl Provider {
    pub fn check(&self, key: &str) -> Result<(), ConfigError> {
        let own = [
            "client_id",
            "code_challenge",
            "code_challenge_method",
            "max_age",
            "nonce",
            "redirect_uri",
            "response_type",
            "scope",
            "state",
        ];
        let is_loopback = ["http://127.0.0.1", "http://localhost", "http://[::1]"].iter().any(|start| {
            self.issuer
                .strip_prefix(start)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with([':', '/']))
        });
        let problem = if !self.issuer.starts_with("https://") && !is_loopback {
            ("issuer", "use https; plain http is for loopback only")
        } else if !http::allows(&self.issuer) {
            ("issuer", "add its origin to the plugin's `http_origins` and `redirect_origins`")
        } else if !self.scopes.iter().any(|scope| scope == "openid") {
            ("scopes", "include \"openid\"")
        } else if self.parameters.keys().any(|name| own.contains(&name.as_str())) {
            ("parameters", "one of these is the plugin's own to send; remove it")
        } else {
            return Ok(());
        };
        Err(ConfigError::new(format!("{key}.{}", problem.0), problem.1))
    }

    fn metadata(&self) -> Result<Metadata> {
        if let Some(known) = cache::get(&self.issuer)? {
            return Ok(known);
        }
        let url = format!("{}/.well-known/openid-configuration", self.issuer.trim_end_matches('/'));
        let metadata: Metadata = http::get(&url).timeout_ms(TIMEOUT_MS).send()?.json()?;
        if metadata.issuer != self.issuer {
            return Err(Error::new(format!(
                "the provider calls itself {:?}; write its `issuer` so",
                metadata.issuer
            )));
        }
        cache::set(&self.issuer, &metadata, CACHE_SECONDS).map(|()| metadata)
    }

    /// Where to send the browser.
    pub fn authorize(&self, name: &str, login: &Login) -> Result<(String, Pending)> {
        let not_before = login.max_age().map(|age| host::now().saturating_sub(age));
        let pending = Pending {
            provider: name.into(),
            nonce: host::random_token(),
            verifier: host::random_token(),
            not_before,
        };
        let own = [
            ("response_type", Some("code".into())),
            ("client_id", Some(self.client_id.clone())),
            ("redirect_uri", Some(login.return_url())),
            ("scope", Some(self.scopes.join(" "))),
            ("state", Some(login.return_state())),
            ("nonce", Some(pending.nonce.clone())),
            ("code_challenge", Some(BASE64URL_NOPAD.encode(&Sha256::digest(&pending.verifier)))),
            ("code_challenge_method", Some("S256".into())),
            ("max_age", login.max_age().map(|age| age.to_string())),
            ("prompt", (login.max_age() == Some(0)).then(|| "login".into())),
            ("login_hint", login.login_hint()),
            ("ui_locales", login.request().parameter("ui_locales")),
        ];
        let configured = self.parameters.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        let own = own.iter().filter_map(|(name, value)| Some((*name, value.as_deref()?)));
        let parameters: BTreeMap<_, _> = configured.chain(own).collect();
        Ok((http::with_query(&self.metadata()?.authorization_endpoint, &Vec::from_iter(parameters)), pending))
    }

    /// What the provider says of the person who came back with these parameters.
    pub fn claims_for(&self, login: &Login, pending: &Pending, response: &Fields) -> Result<Claims> {
        let metadata = self.metadata()?;
        // RFC 9207: all providers return to one URL, and a code must not go to another than its own.
        if (response.has("iss") || metadata.authorization_response_iss_parameter_supported)
            && response.get("iss") != self.issuer
        {
            return Err(Error::new("the response's `iss` is not the provider's"));
        }
        let tokens = self.redeem(&metadata, login, pending, response.get("code"))?;
        let claims = self.verify(&metadata, &tokens.id_token)?;
        self.check_claims(&claims, pending)?;
        let Some(endpoint) = &metadata.userinfo_endpoint else { return Ok(claims) };
        let request = http::get(endpoint).header("authorization", &format!("Bearer {}", tokens.access_token));
        let mut profile: Claims = request.timeout_ms(TIMEOUT_MS).send()?.json()?;
        if profile.get("sub") != claims.get("sub") {
            return Err(Error::new("userinfo is about another `sub` than the ID token"));
        }
        profile.extend(claims);
        Ok(profile)
    }

    fn redeem(&self, metadata: &Metadata, login: &Login, pending: &Pending, code: &str) -> Result<Tokens> {
        let (redirect_uri, mut request) = (login.return_url(), http::post(&metadata.token_endpoint));
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("redirect_uri", &redirect_uri),
            ("code_verifier", &pending.verifier),
        ];
        let methods = metadata.token_endpoint_auth_methods_supported.as_ref();
        match &self.client_secret {
            Some(secret)
                if methods
                    .is_none_or(|methods| methods.iter().any(|method| method == "client_secret_basic")) =>
            {
                let credentials = format!("{}:{}", http::encode(&self.client_id), http::encode(secret));
                request = request
                    .header("authorization", &format!("Basic {}", BASE64.encode(credentials.as_bytes())));
            }
            Some(secret) => form.extend([("client_id", self.client_id.as_str()), ("client_secret", secret)]),
            None => form.push(("client_id", &self.client_id)),
        }
        let answer = request.form(&form).timeout_ms(TIMEOUT_MS).send()?;
        answer.json().map_err(|_| {
            let error =
                serde_json::from_slice::<Claims>(&answer.body).ok().and_then(|mut body| body.remove("error"));
            Error::new(format!(
                "the token endpoint gave no ID token: status {}, error {}",
                answer.status,
                json!(error)
            ))
        })
    }

    /// Keys that do not fit are fetched again, since the provider may have changed them.
    fn verify(&self, metadata: &Metadata, id_token: &str) -> Result<Claims> {
        let verify = |keys: &Value| jwt::verify(id_token, keys, &self.issuer, &self.client_id);
        let key = format!("keys of {}", self.issuer);
        if let Some(Ok(claims)) = cache::get(&key)?.as_ref().map(verify) {
            return Ok(claims);
        }
        let keys = http::get(&metadata.jwks_uri).timeout_ms(TIMEOUT_MS).send()?.json()?;
        cache::set(&key, &keys, CACHE_SECONDS)?;
        verify(&keys)
    }

    /// OpenID Connect Core, section 3.1.3.7.
    fn check_claims(&self, claims: &Claims, pending: &Pending) -> Result<()> {
        let text = |name| claims.get(name).and_then(Value::as_str);
        let is_shared =
            claims.get("aud").and_then(Value::as_array).is_some_and(|audiences| audiences.len() > 1);
        let is_fresh = |earliest| auth_time(claims).map_or(!self.require_auth_time, |at| at >= earliest);
        Err(Error::new(if text("nonce") != Some(&pending.nonce) {
            "the ID token has another `nonce`"
        } else if text("sub").is_none_or(str::is_empty) {
            "the ID token has no `sub`"
        } else if text("azp").map_or(is_shared, |party| party != self.client_id) {
            "the ID token was issued to another client"
        } else if !pending.not_before.is_none_or(is_fresh) {
            "the ID token's `auth_time` is missing or too old; for a provider that ignores `max_age`, see `require_auth_time`"
        } else {
            return Ok(());
        }))
    }

    pub fn logout_url(&self, logout: &Logout) -> Result<Option<String>> {
        let back = format!("{}/signed_out", host::issuer().trim_end_matches('/'));
        let parameters = [
            ("client_id", self.client_id.as_str()),
            ("post_logout_redirect_uri", &back),
            ("state", &logout.return_state()),
        ];
        Ok(self.metadata()?.end_session_endpoint.map(|endpoint| http::with_query(&endpoint, &parameters)))
    }
}

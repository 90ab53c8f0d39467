//! What the operator says of one provider, with what its preset fills in.

use std::collections::{BTreeMap, BTreeSet};

use portico_sdk::prelude::*;

use crate::preset::{self, Preset};

/// Stands in an issuer for the `tid` of each ID token.
pub const ANY_TENANT: &str = "{tenantid}";
const OWN_PARAMETERS: &str =
    "client_id code_challenge code_challenge_method max_age nonce redirect_uri response_type scope state";

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Provider {
    /// Fills in what is known of a provider.
    pub preset: Option<Preset>,
    /// With the preset "entra": the directory's id, or "organizations", "common" or "consumers".
    tenant: Option<String>,
    /// Exactly as the provider's ID tokens have it.
    issuer: Option<String>,
    /// Where its discovery document is, if not under the issuer.
    discovery_url: Option<String>,
    /// For plain OAuth 2: where the browser goes.
    authorization_url: Option<String>,
    /// For plain OAuth 2: where the code is redeemed.
    token_url: Option<String>,
    /// For plain OAuth 2: what tells who the person is, in JSON.
    profile_url: Option<String>,
    pub client_id: String,
    /// None for a public client.
    pub client_secret: Option<String>,
    /// How the secret is sent; by default as the provider's discovery document says, or else in the form.
    pub client_authentication: Option<ClientAuthentication>,
    /// What people read; by default the preset's, or the name of this table.
    title: Option<String>,
    /// The scopes to ask for. Plain OAuth 2 has none by default.
    #[schemars(extend("default" = ["openid", "profile", "email"]))]
    scopes: Option<Vec<String>>,
    /// Further parameters of the authorization request.
    #[serde(default)]
    pub parameters: BTreeMap<String, String>,
    /// Whether claims are read from userinfo too.
    userinfo: Option<bool>,
    /// For how long each request may take.
    #[serde(default = "two_seconds")]
    pub timeout_ms: u32,
    /// Claims that must have one of these values, such as the domain of a workspace.
    #[serde(default)]
    pub require_claims: BTreeMap<String, Vec<Value>>,
    /// Whether the first login of an unknown person creates an account.
    #[serde(default = "yes")]
    pub provision: bool,
    /// The claim that tells people apart for ever; by default `sub`, or `id` in plain OAuth 2.
    subject_claim: Option<String>,
    /// What a created account's name starts with; by default this table's name and a colon.
    pub username_prefix: Option<String>,
    /// The claim that ends the name; by default `preferred_username`, `email` or the subject.
    pub username_claim: Option<String>,
    /// Attributes, `roles` and `groups` of created accounts, each with the claim that it is copied from.
    pub profile: Option<BTreeMap<String, String>>,
    /// Whether only `auth_time` shows that a login is fresh. Otherwise one without it counts as fresh.
    #[serde(default = "yes")]
    pub require_auth_time: bool,
    /// The claims that later steps and token hooks can read, as the grant attribute `claims`.
    #[serde(default)]
    pub share_claims: Vec<String>,
    /// Whether a step may have an account there connected to the login's user, with the option `connect`.
    #[serde(default)]
    pub connect_in_login: bool,
    /// Whether a logout passes through the provider's.
    #[serde(default)]
    pub log_out: bool,
    /// Whether that logout carries the provider's ID token.
    #[serde(default = "yes")]
    pub id_token_hint: bool,
}

#[derive(Clone, Copy, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ClientAuthentication {
    Basic,
    Post,
}

/// The URLs of a provider that speaks plain OAuth 2.
pub struct Plain {
    pub authorization: String,
    pub token: String,
    pub profile: String,
}

fn yes() -> bool {
    true
}

fn two_seconds() -> u32 {
    2000
}

pub fn origin(url: &str) -> &str {
    let host = url.find("://").map_or(0, |scheme| scheme + 3);
    let end = url.match_indices(['/', '?', '#']).map(|(at, _)| at).find(|at| *at >= host);
    end.and_then(|end| url.get(..end)).unwrap_or(url)
}

pub fn is_safe(url: &str) -> bool {
    let is_at = |host: &&str| {
        origin(url)
            .strip_prefix(host)
            .is_some_and(|port| port.chars().all(|it| it == ':' || it.is_ascii_digit()))
    };
    url.starts_with("https://") || ["http://127.0.0.1", "http://localhost", "http://[::1]"].iter().any(is_at)
}

impl Provider {
    pub fn title<'a>(&'a self, name: &'a str) -> &'a str {
        self.title.as_deref().or(self.preset.map(Preset::title)).unwrap_or(name)
    }

    /// With the subject, it is what leads to an account. A plain provider is known by its token endpoint.
    pub fn issuer(&self) -> String {
        let of_preset = || self.preset?.issuer(self.tenant.as_deref());
        self.issuer.clone().or_else(of_preset).or_else(|| self.token_url.clone()).unwrap_or_default()
    }

    pub fn discovery_url(&self) -> String {
        let under = self.issuer().replace(ANY_TENANT, "common");
        let usual = || format!("{}/.well-known/openid-configuration", under.trim_end_matches('/'));
        self.discovery_url.clone().unwrap_or_else(usual)
    }

    pub fn plain(&self) -> Option<Plain> {
        let issuer = self.issuer();
        let site = Some(issuer.trim_end_matches('/')).filter(|_| self.preset == Some(Preset::Github));
        let or_githubs =
            |own: &Option<String>, url: fn(&str) -> String| own.clone().or_else(|| site.map(url));
        Some(Plain {
            authorization: or_githubs(&self.authorization_url, |site| {
                format!("{site}/login/oauth/authorize")
            })?,
            token: or_githubs(&self.token_url, |site| format!("{site}/login/oauth/access_token"))?,
            profile: or_githubs(&self.profile_url, |site| format!("{}/user", preset::github_api(site)))?,
        })
    }

    pub fn scopes(&self) -> Vec<&str> {
        match (&self.scopes, self.preset) {
            (Some(own), _) => own.iter().map(String::as_str).collect(),
            (None, Some(Preset::Github)) if self.reads("orgs") => vec!["read:user", "user:email", "read:org"],
            (None, Some(Preset::Github)) => vec!["read:user", "user:email"],
            (None, _) if self.plain().is_some() => Vec::new(),
            (None, _) => vec!["openid", "profile", "email"],
        }
    }

    /// Entra's ID token has what its userinfo has, but for a picture that only a token opens.
    pub fn reads_userinfo(&self) -> bool {
        self.userinfo.unwrap_or(self.preset != Some(Preset::Entra))
    }

    /// Whether a setting names this claim.
    pub fn reads(&self, claim: &str) -> bool {
        self.require_claims.contains_key(claim)
            || self.profile.iter().flatten().any(|(_, source)| source == claim)
    }

    pub fn subject_claim(&self) -> &str {
        self.subject_claim.as_deref().unwrap_or(if self.plain().is_some() { "id" } else { "sub" })
    }

    /// The key at fault, and its cure.
    pub fn problem(&self) -> Option<(&'static str, String)> {
        self.mistake().map(|(key, cure)| (key, cure.into())).or_else(|| self.missing_origins())
    }

    fn mistake(&self) -> Option<(&'static str, &'static str)> {
        let (issuer, is_plain, is_entra) =
            (self.issuer(), self.plain().is_some(), self.preset == Some(Preset::Entra));
        let urls = [
            ("authorization_url", &self.authorization_url),
            ("token_url", &self.token_url),
            ("profile_url", &self.profile_url),
        ];
        let is_tenant = |tenant: &str| {
            let is_id = tenant.len() == 36 && tenant.chars().all(|it| it == '-' || it.is_ascii_hexdigit());
            is_id || matches!(tenant, "organizations" | "common" | "consumers")
        };
        let is_shared =
            issuer.contains(ANY_TENANT) || matches!(self.tenant.as_deref(), Some("organizations" | "common"));
        let (absent, unsafe_url) = (
            urls.iter()
                .find(|(_, url)| url.is_none())
                .filter(|_| !is_plain && urls.iter().any(|(_, url)| url.is_some())),
            [("issuer", &self.issuer), ("discovery_url", &self.discovery_url)]
                .into_iter()
                .chain(urls)
                .find(|(_, url)| url.as_deref().is_some_and(|url| !is_safe(url))),
        );
        Some(if let Some((key, _)) = absent {
            (key, "plain OAuth 2 needs `authorization_url`, `token_url` and `profile_url`; add this one")
        } else if let Some((key, _)) = unsafe_url {
            (key, "use https; plain http is for loopback only")
        } else if self.tenant.is_some() && !is_entra {
            ("tenant", "this is for the preset \"entra\"; remove it")
        } else if is_entra && !self.tenant.as_deref().map_or(self.issuer.is_some(), is_tenant) {
            (
                "tenant",
                "give the directory's id from the app's overview, or \"organizations\", \"common\" or \"consumers\"",
            )
        } else if issuer.is_empty() && self.preset == Some(Preset::Okta) {
            (
                "issuer",
                "give your organization's, as \"https://ORG.okta.com\" or \"https://ORG.okta.com/oauth2/default\"",
            )
        } else if issuer.is_empty() {
            ("issuer", "give the provider's issuer, a `preset`, or the three URLs of plain OAuth 2")
        } else if is_shared && !self.require_claims.contains_key("tid") {
            (
                "require_claims",
                "this issuer serves every tenant; list those that may sign in, as { tid = [\"ID\"] }",
            )
        } else if !is_plain && !self.scopes().contains(&"openid") {
            ("scopes", "include \"openid\"")
        } else if is_plain && self.log_out {
            ("log_out", "plain OAuth 2 has no logout; remove this")
        } else if !(100..=30_000).contains(&self.timeout_ms) {
            ("timeout_ms", "choose from 100 to 30000")
        } else if self.parameters.keys().any(|name| OWN_PARAMETERS.split(' ').any(|own| own == name)) {
            ("parameters", "one of these is the plugin's own to send; remove it")
        } else {
            return None;
        })
    }

    fn missing_origins(&self) -> Option<(&'static str, String)> {
        let (key, visited, mut fetched) = match self.plain() {
            Some(Plain { authorization, token, profile }) => {
                ("token_url", authorization, vec![token, profile])
            }
            None => ("issuer", self.issuer(), vec![self.discovery_url()]),
        };
        let is_enough = self.preset.is_none() && fetched.iter().all(|url| http::allows(url));
        fetched.extend(preset::further_origins(&visited, self.reads_userinfo()).into_iter().map(Into::into));
        let missing: BTreeSet<_> =
            fetched.iter().filter(|url| !http::allows(url)).map(|url| origin(url)).collect();
        let cure = format!(
            "add {} to the plugin's `http_origins`, and have {} in its `redirect_origins`",
            json!(missing),
            json!([origin(&visited)])
        );
        (!is_enough && !missing.is_empty())
            .then(|| (if self.preset.is_some() { "preset" } else { key }, cure))
    }
}

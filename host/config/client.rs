//! `[clients.ID]`: an application, and what it may ask for.

use std::sync::{Arc, LazyLock};

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use url::Url;

use super::access::is_plain_name;
use super::uris::{self, PageOrigin, without_loopback_port};
use super::users::check_hooks;
use super::{ADMIN_SCOPE_PREFIX, ADMIN_SCOPES, Attributes, Document, Key, MAX_LIFETIME, Problems};
use crate::base::secret::Digest;
use crate::base::text::{is_token, suggest};
use crate::keys::Algorithm;
use crate::keys::foreign::KeySet;
use crate::outbound::origin::is_loopback;

const MAX_ALLOWED_NAMES: usize = 1000;

/// Stands for the server's own pages in the logins that they begin. It has no grant type.
pub static OWN_CLIENT: LazyLock<Arc<Client>> = LazyLock::new(|| {
    Arc::new(Client {
        id: "portico:account".into(),
        name: Some("your account".into()),
        grant_types: Vec::new(),
        ..Client::default()
    })
});

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Client {
    /// The key of the client's table.
    #[serde(skip)]
    pub id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// A client with neither a secret nor keys is public.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Value")]
    pub secret: Option<ClientSecret>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(with = "Value")]
    pub jwks: Option<KeySet>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jwks_uri: Option<String>,
    /// Users are asked before it gets anything of theirs.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub third_party: bool,
    pub redirect_uris: Vec<String>,
    pub post_logout_redirect_uris: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backchannel_logout_uri: Option<String>,
    pub response_types: Vec<ResponseType>,
    /// The APIs that it may ask tokens for.
    pub resources: Vec<String>,
    /// Origins whose scripts may call the endpoints, beside those of `redirect_uris`.
    #[schemars(with = "Vec<String>")]
    pub cors_origins: Vec<PageOrigin>,
    pub grant_types: Vec<GrantType>,
    pub scopes: Vec<String>,
    pub permissions: Vec<Permission>,
    /// Without this list, every acr is allowed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_acrs: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_acr: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub minimum_acr: Option<String>,
    /// With either list, only users who have one of these groups or roles may use it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_groups: Option<Vec<String>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allowed_roles: Option<Vec<String>>,
    /// The plugins that its logins must pass, after the server's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub gates: Vec<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub password_grant_skips_gates: bool,
    #[serde(skip_serializing_if = "Attributes::is_empty")]
    #[schemars(with = "serde_json::Map<String, Value>")]
    pub attributes: Attributes,
    pub update_token: Vec<String>,
    pub ropc: Vec<String>,
    /// Demands PKCE of a confidential client too.
    pub require_pkce: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub require_pushed_requests: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub require_signed_requests: bool,
    /// Whether parameters beside a request object count, where the object lacks them.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub merge_request_parameters: bool,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub require_dpop: bool,
    pub access_token_format: TokenFormat,
    /// The access tokens' `aud`; the issuer by default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audience: Option<String>,
    pub access_token_alg: Algorithm,
    pub id_token_alg: Algorithm,
    pub access_token_seconds: u32,
    pub id_token_seconds: u32,
    pub refresh_token_seconds: u32,
}

impl Default for Client {
    fn default() -> Self {
        Self {
            id: String::new(),
            name: None,
            secret: None,
            jwks: None,
            jwks_uri: None,
            third_party: false,
            backchannel_logout_uri: None,
            response_types: vec![ResponseType::Code],
            resources: Vec::new(),
            redirect_uris: Vec::new(),
            post_logout_redirect_uris: Vec::new(),
            cors_origins: Vec::new(),
            grant_types: vec![GrantType::AuthorizationCode],
            scopes: vec!["openid".into()],
            permissions: Vec::new(),
            allowed_acrs: None,
            default_acr: None,
            minimum_acr: None,
            allowed_groups: None,
            allowed_roles: None,
            gates: Vec::new(),
            password_grant_skips_gates: false,
            attributes: Attributes::default(),
            update_token: Vec::new(),
            ropc: Vec::new(),
            require_pkce: false,
            require_pushed_requests: false,
            require_signed_requests: false,
            merge_request_parameters: false,
            require_dpop: false,
            access_token_format: TokenFormat::Jwt,
            audience: None,
            access_token_alg: Algorithm::default(),
            id_token_alg: Algorithm::default(),
            access_token_seconds: 600,
            id_token_seconds: 600,
            refresh_token_seconds: 30 * 86_400,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum GrantType {
    AuthorizationCode,
    RefreshToken,
    ClientCredentials,
    Password,
    #[serde(rename = "urn:ietf:params:oauth:grant-type:device_code", alias = "device_code")]
    DeviceCode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ResponseType {
    #[serde(rename = "code")]
    Code,
    #[serde(rename = "code id_token", alias = "id_token code")]
    CodeAndIdToken,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum TokenFormat {
    Jwt,
    Opaque,
}

impl GrantType {
    pub const ALL: [Self; 5] = [
        Self::AuthorizationCode,
        Self::RefreshToken,
        Self::ClientCredentials,
        Self::Password,
        Self::DeviceCode,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::AuthorizationCode => "authorization_code",
            Self::RefreshToken => "refresh_token",
            Self::ClientCredentials => "client_credentials",
            Self::Password => "password",
            Self::DeviceCode => "urn:ietf:params:oauth:grant-type:device_code",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Permission {
    /// May introspect any client's tokens, not only its own.
    #[serde(rename = "introspect")]
    Introspect,
    #[serde(rename = "access.check")]
    AccessCheck,
    #[serde(rename = "access.elevate")]
    AccessElevate,
}

/// Written as the secret itself or as `{ sha256 = "…" }`. Only the digest is kept.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct ClientSecret {
    sha256: Digest,
}

impl ClientSecret {
    pub fn matches(&self, offered: &str) -> bool {
        self.sha256.matches(offered)
    }
}

impl<'de> Deserialize<'de> for ClientSecret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let sha256 = match Value::deserialize(deserializer)? {
            Value::String(text) if !text.is_empty() => Some(Digest::of(text)),
            Value::Object(mut table) if table.len() == 1 => {
                table.remove("sha256").and_then(|digest| serde_json::from_value(digest).ok())
            }
            _ => None,
        };
        let cure = "write the secret in quotes, or as { from_env = \"NAME\" }, { from_file = \"PATH\" } or { sha256 = \"HEX\" }";
        sha256.map(|sha256| Self { sha256 }).ok_or_else(|| serde::de::Error::custom(cure))
    }
}

impl Client {
    pub fn display_name(&self) -> &str {
        self.name.as_deref().unwrap_or(&self.id)
    }

    pub fn is_public(&self) -> bool {
        self.secret.is_none() && !self.has_keys()
    }

    pub fn has_keys(&self) -> bool {
        self.jwks.is_some() || self.jwks_uri.is_some()
    }

    pub fn may_use(&self, grant_type: GrantType) -> bool {
        self.grant_types.contains(&grant_type)
    }

    pub fn allows_acr(&self, acr: &str) -> bool {
        self.allowed_acrs.as_ref().is_none_or(|allowed| allowed.iter().any(|name| name == acr))
    }

    /// Whether its grants may outlive their session.
    pub fn may_stay_offline(&self) -> bool {
        self.scopes.iter().any(|scope| scope == "offline_access")
    }

    pub fn needs_pkce(&self) -> bool {
        self.is_public() || self.require_pkce
    }

    /// Whether it sends people to the login pages.
    pub fn begins_logins(&self) -> bool {
        self.may_use(GrantType::AuthorizationCode) || self.may_use(GrantType::DeviceCode)
    }

    /// Whether it may be an app on the person's machine, which picks its loopback port when it runs (RFC 8252,
    /// section 7.3). Some carry a secret that all copies share. They have PKCE, and register a URI with no port.
    pub fn picks_port_of(&self, registered: &str) -> bool {
        let is_portless = |(host, rest)| registered == format!("http://{host}{rest}");
        self.is_public() || (self.require_pkce && without_loopback_port(registered).is_some_and(is_portless))
    }

    pub fn allows_redirect(&self, uri: &str) -> bool {
        self.is_among(uri, &self.redirect_uris)
    }

    pub fn allows_logout_redirect(&self, uri: &str) -> bool {
        self.is_among(uri, &self.post_logout_redirect_uris)
    }

    /// But for such a port, URIs match letter by letter.
    fn is_among(&self, uri: &str, registered: &[String]) -> bool {
        let portless = without_loopback_port(uri);
        let is_native = |registered: &str| {
            portless.is_some()
                && without_loopback_port(registered) == portless
                && self.picks_port_of(registered)
        };
        registered.iter().any(|registered| registered == uri || is_native(registered))
    }

    /// Its resource that a request means. Libraries parse a URL, and so send `https://host` as `https://host/`.
    pub fn resource(&self, sent: &str) -> Option<&String> {
        let parsed = Url::parse(sent).ok();
        let is_alike = |own: &&String| parsed.is_some() && Url::parse(own).ok() == parsed;
        self.resources.iter().find(|own| *own == sent).or_else(|| self.resources.iter().find(is_alike))
    }

    /// The redirect URIs over which a code would travel in the clear (RFC 9700, section 2.6).
    pub fn unprotected_redirects(&self) -> impl Iterator<Item = &String> {
        self.redirect_uris
            .iter()
            .filter(|uri| Url::parse(uri).is_ok_and(|url| url.scheme() == "http" && !is_loopback(&url)))
    }

    pub(super) fn check(&self, document: &Document, problems: &mut Problems) {
        let key = Key::of(&["clients", &self.id]);
        if !is_token(&self.id) {
            problems.add(key.clone(), "name a client in printable ASCII, without spaces or quotes");
        }
        if self.id.starts_with(ADMIN_SCOPE_PREFIX) {
            problems.add(key.clone(), "ids that start with `portico:` are the server's own; choose another");
        }
        self.check_uris(&key, problems);
        self.check_combinations(&key, problems);
        self.attributes.check(&key, problems);
        check_hooks(key.join("gates"), &self.gates, problems);
        if self.may_use(GrantType::AuthorizationCode) && self.redirect_uris.is_empty() {
            problems
                .add(key.clone(), "add `redirect_uris`, or set `grant_types` without \"authorization_code\"");
        }
        if self.is_public() && (self.may_use(GrantType::ClientCredentials) || !self.permissions.is_empty()) {
            problems.add(
                key.clone(),
                "add a `secret` or keys; a public client can have neither client credentials nor permissions",
            );
        }
        if !self.ropc.is_empty() && !self.may_use(GrantType::Password) {
            problems
                .add(key.join("ropc"), "these plugins would never run; add \"password\" to `grant_types`");
        }
        if let Some(scope) = self.scopes.iter().find(|scope| !is_token(scope)) {
            problems
                .add(key.join("scopes"), format!("{scope:?} is not one scope; list each in its own quotes"));
        }
        let is_unknown = |scope: &&String| {
            scope.starts_with(ADMIN_SCOPE_PREFIX) && !ADMIN_SCOPES.contains(&scope.as_str())
        };
        if let Some(scope) = self.scopes.iter().find(is_unknown) {
            problems.add(
                key.join("scopes"),
                format!("scopes like `{scope}` are the server's own; {}", suggest(scope, ADMIN_SCOPES)),
            );
        }
        problems.check_range(key.join("access_token_seconds"), self.access_token_seconds, 1..=MAX_LIFETIME);
        problems.check_range(key.join("id_token_seconds"), self.id_token_seconds, 1..=MAX_LIFETIME);
        problems.check_range(key.join("refresh_token_seconds"), self.refresh_token_seconds, 1..=MAX_LIFETIME);
        self.check_acrs(&key, document, problems);
        for (list, names) in
            [("allowed_groups", &self.allowed_groups), ("allowed_roles", &self.allowed_roles)]
        {
            let names = names.as_deref().unwrap_or_default();
            if let Some(name) = names.iter().find(|name| !is_plain_name(name)) {
                let cure = format!(
                    "{name:?} is no name; use up to 256 bytes, without outer spaces or control characters"
                );
                problems.add(key.join(list), cure);
            } else if names.len() > MAX_ALLOWED_NAMES {
                problems.add(key.join(list), "list 1,000 at most; put these users into one group");
            }
        }
    }

    fn check_uris(&self, key: &Key, problems: &mut Problems) {
        let mut check =
            |key: Key, result: Result<(), String>| result.unwrap_or_else(|cure| problems.add(key, cure));
        for (name, list) in [
            ("redirect_uris", &self.redirect_uris),
            ("post_logout_redirect_uris", &self.post_logout_redirect_uris),
        ] {
            for (index, uri) in list.iter().enumerate() {
                check(key.join(name).join(index), uris::check_redirect(uri));
            }
        }
        for (index, uri) in self.resources.iter().enumerate() {
            check(key.join("resources").join(index), uris::check_resource(uri));
        }
        check(key.join("jwks_uri"), self.jwks_uri.as_deref().map_or(Ok(()), uris::check_keys));
        check(
            key.join("backchannel_logout_uri"),
            self.backchannel_logout_uri.as_deref().map_or(Ok(()), uris::check_backchannel),
        );
    }

    fn check_combinations(&self, key: &Key, problems: &mut Problems) {
        let is_admin = self.scopes.iter().any(|scope| scope.starts_with(ADMIN_SCOPE_PREFIX));
        let clashes = [
            (
                self.jwks.is_some() && self.jwks_uri.is_some(),
                "jwks_uri",
                "give `jwks` or `jwks_uri`, not both",
            ),
            (
                self.require_signed_requests && !self.has_keys(),
                "require_signed_requests",
                "add the client's `jwks` or `jwks_uri`",
            ),
            (
                self.third_party && self.may_use(GrantType::Password),
                "third_party",
                "a password grant cannot ask for consent; remove \"password\" from `grant_types`",
            ),
            (
                self.require_dpop && is_admin,
                "require_dpop",
                "the admin API takes bearer tokens only; give its scopes to another client",
            ),
            (self.response_types.is_empty(), "response_types", "list \"code\", \"code id_token\" or both"),
        ];
        for (_, name, cure) in clashes.into_iter().filter(|(clashes, ..)| *clashes) {
            problems.add(key.join(name), cure);
        }
    }

    fn check_acrs(&self, key: &Key, document: &Document, problems: &mut Problems) {
        let before = problems.0.len();
        document.check_acrs(&key.join("allowed_acrs"), self.allowed_acrs.iter().flatten(), problems);
        document.check_acrs(&key.join("default_acr"), &self.default_acr, problems);
        document.check_acrs(&key.join("minimum_acr"), &self.minimum_acr, problems);
        if problems.0.len() > before {
            return;
        }
        if self.default_acr.as_ref().is_some_and(|acr| !self.allows_acr(acr)) {
            problems.add(key.join("default_acr"), "add this acr to `allowed_acrs`, or choose one from there");
        }
        // A client that only the server's minimum shuts out gets a warning, so that it cannot hold that back.
        let fits = |acr: &String| self.allows_acr(acr) && document.reaches(acr, self.minimum_acr.as_deref());
        if self.begins_logins() && !document.acr.keys().any(fits) {
            problems.add(
                key.join("allowed_acrs"),
                "nobody could sign in; allow an acr that reaches `minimum_acr`",
            );
        }
        if self.may_use(GrantType::Password) {
            let acr = [&document.login.password_grant_acr];
            document.check_acrs(&Key::of(&["login", "password_grant_acr"]), acr, problems);
        }
    }
}

//! What every plugin has, whichever hooks it implements.

use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use crate::ConfigError;

/// A plugin. The implementing type is its configuration: the host's `[plugins.NAME.config]` table
/// is deserialized into it before every call. Its name and version are its crate's.
pub trait Plugin: DeserializeOwned + JsonSchema {
    /// What people see when they pick among sign-in methods. Empty stands for the plugin's name.
    const TITLE: &str = "";

    /// What the plugin needs from the host. Using anything else traps.
    const CAPABILITIES: &[Capability] = &[];

    /// The plugin's own templates, as names and sources, for [`Page::template`](crate::Page::template).
    const TEMPLATES: &[(&str, &str)] = &[];

    /// The plugin's own scripts, as names and sources, for [`Page::script`](crate::Page::script).
    const SCRIPTS: &[(&str, &str)] = &[];

    /// Translations of the plugin's texts: a language such as `de`, and a TOML file whose lines read
    /// `"English text" = "translation"`.
    const MESSAGES: &[(&str, &str)] = &[];

    /// Whether the step's result depends on the request, as a tenant's choice does. It is then never
    /// reused, and no acr can stand in for it through `satisfies`.
    const PER_GRANT: bool = false;

    /// Scopes that only a hook can add. No client gets one by asking, whatever its `scopes` list.
    fn guarded_scopes(&self) -> Vec<String> {
        Vec::new()
    }

    /// Checks what the configuration's type cannot express. Runs once, at load.
    fn check(&self) -> Result<(), ConfigError> {
        Ok(())
    }
}

/// Something that a plugin may do only if the operator grants it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Capability {
    /// Look accounts up with [`users`](crate::users).
    Users,
    /// Have passwords checked with [`passwords`](crate::passwords).
    Passwords,
    /// Name the user or the tenant of a login or a password grant.
    Identify,
    /// Keep secrets for a user with [`user_secrets`](crate::user_secrets).
    UserSecrets,
    /// Start, adopt, list and end [`sessions`](crate::sessions).
    Sessions,
    /// Use the [`cache`](crate::cache).
    Cache,
    /// [`seal`](crate::seal) data and login hints.
    Seal,
    /// Read and set [`cookies`](crate::cookies).
    Cookies,
    /// Send [`http`](crate::http) requests.
    Http,
    /// Set response [`headers`](crate::headers).
    Headers,
    /// Run [scripts](crate::Page::script) on its pages.
    Scripts,
    /// Have [`webauthn`](crate::webauthn) ceremonies made and checked.
    Webauthn,
    /// Have a [`jwt`](crate::jwt) checked.
    Jwt,
    /// Send [`mail`](crate::mail).
    Mail,
    /// [`provision`](crate::provision) accounts.
    Provision,
    /// Change any user's [profile](crate::profiles), within the plugin's `writes`.
    Profiles,
    /// [Set](crate::passwords::set) a password.
    SetPassword,
    /// [`sign`](crate::sign) with the plugin's `keys`.
    Sign,
    /// Look addresses up with [`geoip`](crate::geoip).
    Geoip,
}

impl Capability {
    /// The name by which the operator grants it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Users => "users",
            Self::Passwords => "passwords",
            Self::Identify => "identify",
            Self::UserSecrets => "user-secrets",
            Self::Sessions => "sessions",
            Self::Cache => "cache",
            Self::Seal => "seal",
            Self::Cookies => "cookies",
            Self::Http => "http",
            Self::Headers => "headers",
            Self::Scripts => "scripts",
            Self::Webauthn => "webauthn",
            Self::Jwt => "jwt",
            Self::Mail => "mail",
            Self::Provision => "provision",
            Self::Profiles => "profiles",
            Self::SetPassword => "set-password",
            Self::Sign => "sign",
            Self::Geoip => "geoip",
        }
    }
}

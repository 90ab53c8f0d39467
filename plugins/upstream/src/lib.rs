//! Signs a person in at another provider, by OpenID Connect or plain OAuth 2.

mod claims;
mod flow;
mod identity;
mod openid;
mod plain;
mod preset;
mod profile;
mod settings;

use std::collections::{BTreeMap, BTreeSet};

use flow::{Demand, Pending, excerpt};
use identity::Identity;
use portico_sdk::prelude::*;
use settings::Provider;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Upstream {
    /// By name. With several, the person picks one.
    providers: BTreeMap<String, Provider>,
}

/// The session attribute, and the grant attribute, that names the provider.
const PROVIDER: &str = "provider";
/// The grant attribute with the provider's `share_claims`.
const CLAIMS: &str = "claims";
/// The session attribute with the key under which the cache has the provider's ID token, for the logout.
const HINT: &str = "logout_hint";
const HINT_SECONDS: u32 = 30 * 86_400;
/// No longer one would fit a URL.
const MAX_HINT_BYTES: usize = 6000;

const CONNECTED: &str = "That account is already connected to one here.";
const NOT_FRESH: &str = "Sign in again before you connect another account.";

impl Plugin for Upstream {
    const TITLE: &str = "Another account";
    const CAPABILITIES: &[Capability] = &[
        Capability::Http,
        Capability::Jwt,
        Capability::Cache,
        Capability::Identify,
        Capability::UserSecrets,
        Capability::Provision,
    ];
    const MESSAGES: &[(&str, &str)] = &[("de", include_str!("../messages/de.toml"))];

    fn check(&self) -> Result<(), ConfigError> {
        self.providers.iter().try_for_each(|(name, provider)| {
            let key = format!("providers.{name}");
            if name.is_empty()
                || name.len() > 32
                || !name.chars().all(|letter| letter.is_ascii_alphanumeric() || "-_".contains(letter))
            {
                return Err(ConfigError::new(
                    key,
                    "name a provider with up to 32 letters, digits, `-` and `_`",
                ));
            }
            provider
                .problem()
                .map_or(Ok(()), |(setting, cure)| Err(ConfigError::new(format!("{key}.{setting}"), cure)))
        })
    }
}

impl PersonAuthentication for Upstream {
    fn begin(&self, login: &Login) -> Result<Outcome> {
        match self.offered(login)?.as_slice() {
            [] if self.providers.is_empty() => {
                Err(Error::new("no provider is configured; add [plugins.upstream.config.providers.NAME]"))
            }
            [] => Err(Error::new("the calling step's options name no provider that is configured")),
            [(only, _)] => self.begin_at(login, only),
            _ => self.choice(login),
        }
    }

    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        match self.offered(login)?.iter().any(|(name, _)| *name == form.get(PROVIDER)) {
            true => self.begin_at(login, form.get(PROVIDER)),
            false => self.choice(login),
        }
    }

    fn returned(&self, login: &Login, response: &Fields) -> Result<Outcome> {
        let identity = match self.identity(login, response)? {
            Ok(identity) => identity,
            Err(refusal) => return Ok(refusal),
        };
        if connects(login, identity.provider)? {
            return connect(login, &identity);
        }
        provision::set_claims(&identity.answer.claims.for_hooks())?;
        let user = match identity.user()? {
            None if identity.provider.provision && login.user().is_none() => identity.create_user()?,
            found => found,
        };
        let Some(user) = user else {
            identity.log_as_unknown();
            return Ok(Outcome::deny(
                "No account here can be used with that one. If you have one, sign in to it and connect the two on your account page.",
            ));
        };
        login.identify(&user);
        login.add_amr("fed");
        match identity.answer.auth_time {
            Some(time) => login.set_verified_at(time),
            None if identity.provider.require_auth_time => login.set_verified_at_unknown_time(),
            None => {}
        }
        let wants_hint = identity.provider.log_out && identity.provider.id_token_hint;
        let hint =
            identity.answer.id_token.as_ref().filter(|token| wants_hint && token.len() <= MAX_HINT_BYTES);
        if wants_hint {
            let key = host::random_token();
            hint.iter().try_for_each(|token| cache::set(&key, &(identity.name, token), HINT_SECONDS))?;
            login.set_session_attribute(HINT, &key)?;
        }
        login.set_session_attribute(PROVIDER, identity.name)?;
        login.set_grant_attribute(PROVIDER, identity.name)?;
        if !identity.provider.share_claims.is_empty() {
            login.set_grant_attribute(
                CLAIMS,
                &identity.answer.claims.shared(&identity.provider.share_claims),
            )?;
        }
        Ok(Outcome::Success)
    }

    fn logged_out(&self, logout: &Logout) -> Result<Option<String>> {
        let session = logout.session();
        let Some((name, provider)) =
            session.attribute::<String>(PROVIDER)?.and_then(|name| self.providers.get_key_value(&name))
        else {
            return Ok(None);
        };
        let hint = session
            .attribute::<String>(HINT)?
            .map_or(Ok(None), |key| cache::take::<(String, String)>(&key))?;
        // The session may have been through another provider before, whose token this one must not get.
        let hint = hint.filter(|(from, _)| from == name && provider.id_token_hint).map(|(_, token)| token);
        if provider.log_out { provider.logout_url(logout, hint.as_deref()) } else { Ok(None) }
    }
}

impl Upstream {
    fn titles(&self) -> impl Iterator<Item = (&str, &str)> {
        self.providers.iter().map(|(name, provider)| (name.as_str(), provider.title(name)))
    }

    /// The options `provider` and `providers` narrow the choice.
    fn offered(&self, login: &Login) -> Result<Vec<(&str, &str)>> {
        let asked = login.option(PROVIDER)?.map(|only: String| vec![only]).or(login.option("providers")?);
        let is_asked = |name| asked.as_ref().is_none_or(|asked| asked.iter().any(|it| it == name));
        Ok(self.titles().filter(|(name, _)| is_asked(*name)).collect())
    }

    fn begin_at(&self, login: &Login, name: &str) -> Result<Outcome> {
        let provider = self.provider(name)?.1;
        if login.option("connect")? == Some(true) && !provider.connect_in_login {
            return Err(Error::new(format!(
                "the option `connect` needs `connect_in_login` for the provider {name}"
            )));
        }
        match connects(login, provider)? {
            true if !login.may_change_account() => Ok(Outcome::Fallback(NOT_FRESH.into())),
            true => self.leave_for(login, name, &Demand::to_connect()),
            false => self.leave_for(login, name, &Demand::of(login)),
        }
    }

    fn choice(&self, login: &Login) -> Result<Outcome> {
        let page = Page::new("Sign in with another account");
        Ok(Outcome::Prompt(page.select(PROVIDER, "Where is your account?", self.offered(login)?, None)))
    }

    fn provider(&self, name: &str) -> Result<(&String, &Provider)> {
        self.providers
            .get_key_value(name)
            .ok_or_else(|| Error::new("the login names a provider that is not configured"))
    }

    fn leave_for(&self, login: &Login, name: &str, demand: &Demand) -> Result<Outcome> {
        let provider = self.provider(name)?.1;
        if demand.is_checked && provider.require_auth_time && provider.plain().is_some() {
            host::error(&format!("{name} cannot show that a login is recent; see `require_auth_time`"));
            return Ok(Outcome::Fallback(
                "This needs a fresh sign-in, which the other site cannot confirm.".into(),
            ));
        }
        match provider.authorize(name, login, demand) {
            Ok((url, _)) if !host::may_redirect_to(&url) => {
                let origin = url
                    .split(['?', '#'])
                    .next()
                    .unwrap_or_default()
                    .split('/')
                    .take(3)
                    .collect::<Vec<_>>()
                    .join("/");
                Ok(failed(
                    name,
                    &Error::new(format!(
                        "it signs people in at {}; add that to `redirect_origins`",
                        excerpt(&origin)
                    )),
                ))
            }
            Ok((url, pending)) => login.set_state(&pending).map(|()| Outcome::Redirect(url)),
            Err(cause) => Ok(failed(name, &cause)),
        }
    }

    /// Whom the provider has signed in, or else how the step ends.
    fn identity(&self, login: &Login, response: &Fields) -> Result<Result<Identity<'_>, Outcome>> {
        let pending: Pending =
            login.state()?.ok_or_else(|| Error::new("the browser came back, and was never sent"))?;
        let (name, provider) = self.provider(&pending.provider)?;
        if response.has("error") {
            let [error, description] = ["error", "error_description"].map(|name| excerpt(response.get(name)));
            host::info(&format!("{name} answered with the error {error}, {description}"));
            return Ok(Err(Outcome::Fallback(
                "The sign-in at the other site was cancelled or refused.".into(),
            )));
        }
        let answer = provider.answer(login, &pending, response);
        let identity = match answer.and_then(|answer| Identity::new(name, provider, answer)) {
            Ok(identity) => identity,
            Err(cause) => return Ok(Err(failed(name, &cause))),
        };
        if let Some(claim) = identity.objection() {
            host::info(&format!("an account at {name} has none of the values that `{claim}` must have"));
            return Ok(Err(Outcome::Fallback("That account is not allowed here.".into())));
        }
        Ok(Ok(identity))
    }
}

fn connects(login: &Login, provider: &Provider) -> Result<bool> {
    Ok(provider.connect_in_login && login.option("connect")? == Some(true))
}

/// As on the account page, which asks for the same proof. It verifies nobody.
fn connect(login: &Login, identity: &Identity<'_>) -> Result<Outcome> {
    login.reuse_for(0);
    Ok(match login.user().filter(|_| login.may_change_account()) {
        Some(user) if identity.link_to(&user)? => Outcome::Success,
        Some(_) => Outcome::deny(CONNECTED),
        None => Outcome::Fallback(NOT_FRESH.into()),
    })
}

/// Not a wrong attempt: a provider that is down must not get a whole office's address held back.
fn failed(provider: &str, cause: &Error) -> Outcome {
    host::error(&format!("the sign-in at {provider} failed: {cause}"));
    Outcome::Fallback("The sign-in at the other site did not work. Try again later.".into())
}

impl Account for Upstream {
    fn entries(&self, user: &User) -> Result<Vec<Entry>> {
        let connections =
            self.titles().map(|(name, title)| Ok((name, title, identity::connection(user, name)?)));
        let connections = connections.collect::<Result<Vec<_>>>()?;
        let keys: BTreeSet<_> =
            connections.iter().flat_map(|(.., held)| held).map(|held| &held.key).collect();
        let has_other_way = user.has_password() || !user.factors().is_empty() || keys.len() > 1;
        let entry = |(name, title, connection): (&str, &str, Option<identity::Connection>)| {
            let connect = format!("connect:{name}");
            let Some(connection) = connection else {
                return Entry::method(title, "Not connected").action(&connect, "Connect");
            };
            let entry = Entry::method(title, &connection.shown_as);
            match connection.created {
                false => entry.action(&format!("disconnect:{name}"), "Disconnect"),
                // The provider that made the account keeps its say, so the link can only be replaced.
                true if has_other_way => entry.action(&connect, "Replace the connection"),
                true => entry,
            }
        };
        Ok(connections.into_iter().map(entry).collect())
    }

    fn begin_action(&self, login: &Login, action: &str) -> Result<Outcome> {
        match action.strip_prefix("connect:") {
            Some(name) => self.leave_for(login, name, &Demand::to_connect()),
            None => Ok(Outcome::Prompt(
                Page::new("Disconnect this account?")
                    .text(
                        self.titles()
                            .find(|(name, _)| action == format!("disconnect:{name}"))
                            .unwrap_or_default()
                            .1,
                    )
                    .text("It will no longer sign you in.")
                    .submit_label("Disconnect"),
            )),
        }
    }

    fn action_submitted(&self, login: &Login, action: &str, _: &Fields) -> Result<Outcome> {
        identity::disconnect(&login.require_user()?, action.trim_start_matches("disconnect:"))
            .map(|()| Outcome::Success)
    }

    fn action_returned(&self, login: &Login, _: &str, response: &Fields) -> Result<Outcome> {
        Ok(match self.identity(login, response)? {
            Ok(identity) if identity.link_to(&login.require_user()?)? => Outcome::Success,
            Ok(_) => Outcome::deny(CONNECTED),
            Err(refusal) => refusal,
        })
    }
}

export!(Upstream: PersonAuthentication, Account);

#[cfg(test)]
mod tests;

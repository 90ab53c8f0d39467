//! Signs a person in at another OpenID provider, with the code flow, PKCE and a nonce.

mod identity;
mod provider;

use std::collections::BTreeMap;

use identity::Identity;
use portico_sdk::prelude::*;
use provider::{Pending, Provider};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Upstream {
    /// By name. With several, the person picks one.
    providers: BTreeMap<String, Provider>,
}

/// The session attribute, and the grant attribute, that names the provider.
const PROVIDER: &str = "provider";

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
            provider.check(&key)
        })
    }
}

impl PersonAuthentication for Upstream {
    fn begin(&self, login: &Login) -> Result<Outcome> {
        match self.providers.keys().collect::<Vec<_>>().as_slice() {
            [] => Err(Error::new("no provider is configured; add [plugins.upstream.config.providers.NAME]")),
            [only] => self.leave_for(login, only),
            _ => Ok(Outcome::Prompt(self.choice())),
        }
    }

    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        match self.providers.contains_key(form.get(PROVIDER)) {
            true => self.leave_for(login, form.get(PROVIDER)),
            false => Ok(Outcome::Prompt(self.choice())),
        }
    }

    fn returned(&self, login: &Login, response: &Fields) -> Result<Outcome> {
        let identity = match self.identity(login, response)? {
            Ok(identity) => identity,
            Err(refusal) => return Ok(refusal),
        };
        let user = match identity.user()? {
            None if identity.provider.provision && login.user().is_none() => identity.create_user()?,
            found => found,
        };
        let Some(user) = user else {
            return Ok(Outcome::deny(
                "No account here can be used with that one. If you have one, sign in to it and connect the two on your account page.",
            ));
        };
        login.identify(&user);
        login.add_amr("fed");
        match provider::auth_time(&identity.claims) {
            Some(time) => login.set_verified_at(time),
            None if identity.provider.require_auth_time => login.set_verified_at_unknown_time(),
            None => {}
        }
        login.set_session_attribute(PROVIDER, identity.name)?;
        login.set_grant_attribute(PROVIDER, identity.name)?;
        Ok(Outcome::Success)
    }

    fn logged_out(&self, logout: &Logout) -> Result<Option<String>> {
        let provider =
            logout.session().attribute::<String>(PROVIDER)?.and_then(|name| self.providers.get(&name));
        provider.filter(|provider| provider.log_out).map_or(Ok(None), |provider| provider.logout_url(logout))
    }
}

impl Upstream {
    fn titles(&self) -> impl Iterator<Item = (&String, &String)> {
        self.providers.iter().map(|(name, provider)| (name, provider.title.as_ref().unwrap_or(name)))
    }

    fn choice(&self) -> Page {
        Page::new("Sign in with another account").select(
            PROVIDER,
            "Where is your account?",
            self.titles(),
            None,
        )
    }

    fn provider(&self, name: &str) -> Result<(&String, &Provider)> {
        self.providers
            .get_key_value(name)
            .ok_or_else(|| Error::new("the login names a provider that is not configured"))
    }

    fn leave_for(&self, login: &Login, name: &str) -> Result<Outcome> {
        match self.provider(name)?.1.authorize(name, login) {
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
            host::info(&format!("{name} answered with the error {:?}", response.get("error")));
            return Ok(Err(Outcome::Fallback(
                "The sign-in at the other site was cancelled or refused.".into(),
            )));
        }
        Ok(
            match provider.claims_for(login, &pending, response).map(|claims| Identity {
                name,
                provider,
                claims,
            }) {
                Ok(identity) if identity.is_admitted() => Ok(identity),
                Ok(_) => Err(Outcome::Fallback("That account is not allowed here.".into())),
                Err(cause) => Err(failed(name, &cause)),
            },
        )
    }
}

/// Not a wrong attempt: a provider that is down must not get a whole office's address held back.
fn failed(provider: &str, cause: &Error) -> Outcome {
    host::error(&format!("the sign-in at {provider} failed: {cause}"));
    Outcome::Fallback("The sign-in at the other site did not work. Try again later.".into())
}

impl Account for Upstream {
    fn entries(&self, user: &User) -> Result<Vec<Entry>> {
        let entry = |(name, title): (&String, &String)| {
            Ok(match identity::connection(user, name)? {
                // It is the account's way in, and stays.
                Some(connection) if connection.created => Entry::method(title, &connection.shown_as),
                Some(connection) => Entry::method(title, &connection.shown_as)
                    .action(&format!("disconnect:{name}"), "Disconnect"),
                None => Entry::method(title, "Not connected").action(&format!("connect:{name}"), "Connect"),
            })
        };
        self.titles().map(entry).collect()
    }

    fn begin_action(&self, login: &Login, action: &str) -> Result<Outcome> {
        match action.strip_prefix("connect:") {
            Some(name) => self.leave_for(login, name),
            None => Ok(Outcome::Prompt(
                Page::new("Disconnect this account?")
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
            Ok(_) => Outcome::deny("That account is already connected to one here."),
            Err(refusal) => refusal,
        })
    }
}

export!(Upstream: PersonAuthentication, Account);

#[cfg(test)]
mod tests;

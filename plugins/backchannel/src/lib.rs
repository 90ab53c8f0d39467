//! Lets a website show its own login form and still get a single-sign-on session.
//!
//! The ropc hook checks the password, starts a session and answers with a one-time token. The
//! person-authentication hook takes that token from the browser and hands it the session.

use std::net::IpAddr;

use portico_sdk::prelude::*;

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Backchannel {
    /// Parameters of the password grant to copy into the session.
    parameters: Vec<String>,
    /// For how long the one-time token can be used.
    token_seconds: u32,
    /// The acr to run when the token is missing or spent. Without one, the client gets `login_required`.
    alternative_acr: Option<String>,
}

impl Default for Backchannel {
    fn default() -> Self {
        Self {
            parameters: vec!["custom1".into(), "custom2".into()],
            token_seconds: 300,
            alternative_acr: None,
        }
    }
}

/// What a one-time token stands for.
#[derive(Serialize, Deserialize)]
struct Ticket {
    session: String,
    browser: Option<IpAddr>,
}

impl Plugin for Backchannel {
    const CAPABILITIES: &[Capability] = &[
        Capability::Passwords,
        Capability::Identify,
        Capability::Sessions,
        Capability::Cache,
        Capability::Headers,
    ];

    fn check(&self) -> Result<(), ConfigError> {
        if self.alternative_acr.as_ref().is_some_and(|acr| !host::has_acr(acr)) {
            return Err(ConfigError::new(
                "alternative_acr",
                "there is no acr of this name; check the spelling",
            ));
        }
        match self.token_seconds {
            1..=3600 => Ok(()),
            _ => Err(ConfigError::new("token_seconds", "choose from 1 to 3600 seconds")),
        }
    }
}

/// The client is part of the key, so another client can neither use a token nor spend it.
fn key(client: &Client, token: &str) -> String {
    format!("{} {token}", client.id())
}

impl Ropc for Backchannel {
    fn authenticate(&self, grant: &PasswordGrant) -> Result<Verdict> {
        let user = match passwords::verify(&grant.username(), &grant.password()) {
            Ok(user) => user,
            Err(refusal) => return Ok(Verdict::Deny(refusal.to_string())),
        };
        let request = grant.request();
        let Ok(browser) = request.parameter("browser_ip").map(|ip| ip.trim().parse::<IpAddr>()).transpose()
        else {
            return Ok(Verdict::Deny("browser_ip must be one IP address, without a port.".into()));
        };
        grant.identify(&user);
        let ticket = Ticket { session: grant.start_session(), browser: browser.map(|ip| ip.to_canonical()) };
        for name in &self.parameters {
            if let Some(value) = request.parameter(name) {
                grant.set_session_attribute(name, &value)?;
            }
        }
        let token = host::random_token();
        cache::set(&key(&grant.client(), &token), &ticket, self.token_seconds)?;
        headers::set("Bc-Authn-Token", &token);
        Ok(Verdict::Accept)
    }
}

impl PersonAuthentication for Backchannel {
    fn begin(&self, login: &Login) -> Result<Outcome> {
        let request = login.request();
        let address = request.address()?;
        if let Some(token) = request.parameter("bcAuthnToken")
            && let Some(ticket) = cache::take::<Ticket>(&key(&login.client(), &token))?
            && ticket.browser.is_none_or(|browser| browser == address)
            && login.adopt_session(&ticket.session)
        {
            login.add_amr("pwd");
            return Ok(Outcome::Success);
        }
        let reason = match request.parameter("bcAuthnToken") {
            Some(_) => "bcAuthnToken is spent, expired, or for another client or address.",
            None => "bcAuthnToken is missing from the request, or from the server's login.extra_parameters.",
        };
        Ok(match &self.alternative_acr {
            Some(acr) => Outcome::Alternative(acr.clone()),
            None => Outcome::Fail(Failure::for_client("login_required", reason)),
        })
    }
}

export!(Backchannel: Ropc, PersonAuthentication);

#[cfg(test)]
mod tests;

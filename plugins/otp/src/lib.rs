//! A second factor by one-time codes (RFC 6238), and the scope that it earns for a while.

mod account;
mod factor;
mod pages;

use factor::{Factor, PERIOD};
use portico_sdk::prelude::*;
use portico_sdk::user_secrets::FACTOR;

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Otp {
    /// The scope that a right code earns.
    scope: String,
    /// For how long after the code tokens carry that scope.
    elevation_seconds: u32,
    /// For how long other logins of the session skip the code; by default `elevation_seconds`.
    reuse_seconds: Option<u32>,
    /// The ID token claim that holds the sealed login hint; empty for none.
    hint_claim: String,
    /// For how long a login hint can be used.
    hint_seconds: u32,
    /// Whether a user who has no second factor may set one up on the strength of their password.
    enrolment: bool,
    /// The name under which authenticator apps list the account.
    site_name: String,
}

impl Default for Otp {
    fn default() -> Self {
        Self {
            scope: "otp".into(),
            elevation_seconds: 600,
            reuse_seconds: None,
            hint_claim: "step_up_hint".into(),
            hint_seconds: 12 * 3600,
            enrolment: true,
            site_name: "Portico".into(),
        }
    }
}

#[derive(Serialize, Deserialize)]
enum Stage {
    /// The QR code is shown; nothing is stored until a code proves that the app has the secret.
    Enrolling(Factor),
    /// The factor is stored and the recovery codes are shown.
    Enrolled { verified_at: u64 },
    /// New recovery codes are shown, on the way back to the account page.
    ShowingCodes,
}

/// The grant attribute that says when the code was given.
const VERIFIED_AT: &str = "verified_at";

const WRONG: &str = "That code is not right. Check your app and try again.";

impl Plugin for Otp {
    const TITLE: &str = "Authenticator app";
    const CAPABILITIES: &[Capability] = &[Capability::UserSecrets, Capability::Cache, Capability::Seal];
    const MESSAGES: &[(&str, &str)] = &[("de", include_str!("../messages/de.toml"))];

    fn guarded_scopes(&self) -> Vec<String> {
        vec![self.scope.clone()]
    }

    fn check(&self) -> Result<(), ConfigError> {
        if !TokenResponse::can_add_scope(&self.scope) {
            return Err(ConfigError::new(
                "scope",
                "name one scope of your own, without spaces, such as \"otp\"",
            ));
        }
        if Claims::PROTECTED.contains(&self.hint_claim.as_str()) {
            return Err(ConfigError::new("hint_claim", "this claim is the host's; choose another name"));
        }
        if self.site_name.len() > 64 {
            return Err(ConfigError::new("site_name", "use 64 bytes at most, to fit the QR code"));
        }
        Ok(())
    }
}

impl PersonAuthentication for Otp {
    fn begin(&self, login: &Login) -> Result<Outcome> {
        let user = login.require_user()?;
        if user_secrets::get::<Factor>(&user, FACTOR)?.is_some() {
            return Ok(Outcome::Prompt(pages::code(&user)));
        }
        let enrols = self.enrolment && login.option("enrolment")? != Some(false);
        if enrols && login.may_enrol() { self.begin_enrolment(login) } else { Ok(not_set_up()) }
    }

    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        let user = login.require_user()?;
        match login.state()? {
            Some(Stage::Enrolling(factor)) => self.enrol(login, factor, form, |new| {
                Ok(login.may_enrol() && user_secrets::add(&user, FACTOR, new)?)
            }),
            Some(Stage::Enrolled { verified_at }) => self.succeed(login, verified_at),
            _ => self.verify(login, &user, &factor::normalize(form.get("otp"))),
        }
    }
}

impl Otp {
    fn begin_enrolment(&self, login: &Login) -> Result<Outcome> {
        let factor = Factor::generate();
        let page = pages::enrol(&login.require_user()?, &factor, &self.site_name);
        login.set_state(&Stage::Enrolling(factor))?;
        Ok(Outcome::Prompt(page))
    }

    fn verify(&self, login: &Login, user: &User, code: &str) -> Result<Outcome> {
        let Some(factor) = user_secrets::get::<Factor>(user, FACTOR)? else {
            return Ok(not_set_up());
        };
        match factor.period_of(code, host::now())? {
            Some(period) if spend_period(login, user, period)? => self.succeed(login, host::now()),
            Some(_) => Ok(Outcome::Prompt(
                pages::code(user).error("That code was already used. Wait for the next one."),
            )),
            None if spend_recovery_code(user, code)? => self.succeed(login, host::now()),
            None => Ok(Outcome::Wrong(pages::code(user).error(WRONG))),
        }
    }

    /// `store` says whether the factor could be stored.
    fn enrol(
        &self,
        login: &Login,
        mut factor: Factor,
        form: &Fields,
        store: impl Fn(&Factor) -> Result<bool>,
    ) -> Result<Outcome> {
        let user = &login.require_user()?;
        let Some(period) = factor.period_of(&factor::normalize(form.get("otp")), host::now())? else {
            return Ok(Outcome::Wrong(pages::enrol(user, &factor, &self.site_name).error(WRONG)));
        };
        let recovery_codes = factor.renew_recovery_codes();
        if !store(&factor)? {
            return Ok(Outcome::deny(
                "A second factor was set up for this account in the meantime. Sign in again.",
            ));
        }
        spend_period(login, user, period)?;
        login.set_state(&Stage::Enrolled { verified_at: host::now() })?;
        Ok(Outcome::Prompt(pages::recovery_codes(&recovery_codes)))
    }

    fn succeed(&self, login: &Login, verified_at: u64) -> Result<Outcome> {
        login.add_amr("otp");
        login.set_grant_attribute(VERIFIED_AT, &verified_at)?;
        let elapsed = u32::try_from(host::now().saturating_sub(verified_at))?;
        login.reuse_for(self.reuse_seconds.unwrap_or(self.elevation_seconds).saturating_sub(elapsed));
        Ok(Outcome::Success)
    }
}

fn not_set_up() -> Outcome {
    Outcome::Fallback(
        "Your account has no authenticator app. Set one up on your account page, or ask your administrator."
            .into(),
    )
}

/// Marks a period's code as used, for longer than it could still pass (RFC 6238, section 5.2).
/// The login that spent it may send it again, as a browser does when a node dies before it answers.
fn spend_period(login: &Login, user: &User, period: u64) -> Result<bool> {
    let key = format!("spent:{period}:{}", user.id());
    Ok(cache::add(&key, &login.id(), 4 * PERIOD)? || cache::get(&key)? == Some(json!(login.id())))
}

fn spend_recovery_code(user: &User, code: &str) -> Result<bool> {
    user_secrets::update(user, FACTOR, |factor: &mut Option<Factor>| {
        factor.as_mut().is_some_and(|factor| factor.spend_recovery_code(code))
    })
}

impl UpdateToken for Otp {
    fn update(&self, tokens: &TokenResponse) -> Result<Decision> {
        let until =
            tokens.attribute::<u64>(VERIFIED_AT)?.map_or(0, |at| at + u64::from(self.elevation_seconds));
        let remaining = u32::try_from(until.saturating_sub(host::now()))?;
        if remaining > 0 {
            tokens.add_scope(&self.scope);
            // The scope must not outlive the elevation in a token that was issued just before its end.
            tokens.access_token().limit_lifetime(remaining);
        } else {
            tokens.remove_scope(&self.scope);
        }
        if !self.hint_claim.is_empty()
            && let Some(hint) = tokens.seal_login_hint(self.hint_seconds)
        {
            tokens.id_token().set_claim(&self.hint_claim, &hint)?;
        }
        Ok(Decision::Issue)
    }
}

export!(Otp: PersonAuthentication, UpdateToken, Account);

#[cfg(test)]
mod tests;

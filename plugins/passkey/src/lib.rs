//! Signs a person in with a passkey: alone while nobody is named, and otherwise as a second factor.

mod account;
mod keyring;

use portico_sdk::prelude::*;
use portico_sdk::webauthn::{Assertion, Ceremony};

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Passkey {
    /// The name under which authenticators list the site.
    site_name: String,
    /// Whether a user who has no second factor may create a passkey on the strength of their password.
    enrolment: bool,
    /// Whether a second factor must check a PIN or a biometric too. A passkey alone always must.
    verify_user: bool,
}

impl Default for Passkey {
    fn default() -> Self {
        Self { site_name: "Portico".into(), enrolment: true, verify_user: false }
    }
}

#[derive(Serialize, Deserialize)]
enum Stage {
    Registering(Ceremony),
    Verifying(Ceremony),
}

const NO_ANSWER: &str = "Your browser gave no passkey. Try again, with JavaScript on.";

impl Plugin for Passkey {
    const TITLE: &str = "Passkey";
    const CAPABILITIES: &[Capability] =
        &[Capability::Webauthn, Capability::Scripts, Capability::UserSecrets, Capability::Identify];
    const SCRIPTS: &[(&str, &str)] = &[("ceremony", include_str!("page.js"))];
    const MESSAGES: &[(&str, &str)] = &[("de", include_str!("../messages/de.toml"))];
}

impl PersonAuthentication for Passkey {
    fn begin(&self, login: &Login) -> Result<Outcome> {
        if !webauthn::available() {
            host::warn("passkeys need an issuer with a host name; use localhost in place of 127.0.0.1");
            return Ok(Outcome::Fallback("Passkeys do not work at this address.".into()));
        }
        Ok(match login.user() {
            Some(user) if keyring::of(&user)?.is_empty() => {
                match self.enrolment && login.option("enrolment")? != Some(false) && login.may_enrol() {
                    true => Outcome::Prompt(self.registration_page(login)?),
                    false => Outcome::Fallback("Your account has no passkey.".into()),
                }
            }
            _ => Outcome::Prompt(self.sign_in_page(
                login,
                &login.option("login_hint")?.or_else(|| login.login_hint()).unwrap_or_default(),
            )?),
        })
    }

    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        let again = || self.sign_in_page(login, form.get("username"));
        match login.state()? {
            Some(Stage::Registering(_)) if login.may_enrol() => self.register(login, form, 1),
            Some(Stage::Verifying(ceremony)) if form.has("credential") => {
                match verify(login, ceremony, form.get("credential")) {
                    Ok((user, assertion)) if keyring::renew(&user, &assertion.credential)? => {
                        Ok(succeed(login, &user, &assertion))
                    }
                    refused => {
                        refused.err().inspect(|cause| host::info(&format!("a passkey was refused: {cause}")));
                        Ok(Outcome::Wrong(again()?.error("That passkey does not sign you in here.")))
                    }
                }
            }
            Some(Stage::Verifying(_)) => Ok(Outcome::Prompt(again()?.error(NO_ANSWER))),
            _ => Ok(Outcome::deny(
                "A second factor was set up for this account in the meantime. Sign in again.",
            )),
        }
    }
}

impl Passkey {
    fn sign_in_page(&self, login: &Login, username: &str) -> Result<Page> {
        let keys = login.user().map(|user| keyring::of(&user)).transpose()?.unwrap_or_default();
        let is_only_factor = login.amr().is_empty();
        let ceremony = Ceremony::authentication(
            keys.iter().map(|key| &key.credential),
            is_only_factor || self.verify_user || login.option("verify_user")? == Some(true),
        )?;

        let task = json!({"get": ceremony.options(),  "failed": translate!(NO_ANSWER)});
        login.set_state(&Stage::Verifying(ceremony))?;
        let page = match login.user() {
            Some(user) => Page::new("Use your passkey")
                .text(&translate!("Signing in as {username}.", username = user.username())),
            None => Page::new("Sign in with a passkey")
                .input_with("username", "Username", Input::PasskeyUsername, username)
                .text("Pick your passkey in this field, or press the button."),
        };
        Ok(page.submit_label("Use a passkey").script("ceremony", &task))
    }

    fn registration_page(&self, login: &Login) -> Result<Page> {
        let user = login.require_user()?;
        let ceremony = Ceremony::registration(
            &user,
            &self.site_name,
            keyring::of(&user)?.iter().map(|key| &key.credential),
        )?;
        let task = json!({"create": ceremony.options(),  "failed": translate!("No passkey was created. This device may have one for you already.")});
        login.set_state(&Stage::Registering(ceremony))?;
        Ok(Page::new("Create a passkey")
            .text("A passkey signs you in with your fingerprint, your face, a PIN or a security key. It works on this site only.")
            .submit_label("Create a passkey")
            .script("ceremony", &task))
    }

    /// `most` is how many passkeys the user may have with this one.
    fn register(&self, login: &Login, form: &Fields, most: usize) -> Result<Outcome> {
        let Some(Stage::Registering(ceremony)) = login.state()? else {
            return Err(Error::new("no registration has begun"));
        };
        match ceremony.register(form.get("credential")) {
            Ok(credential)
                if keyring::add(&login.require_user()?, &credential, login.request().device(), most)? =>
            {
                // So that the result can stand for a login by this passkey alone.
                login.identify(&login.require_user()?);
                login.add_amr("user");
                Ok(Outcome::Success)
            }
            Ok(_) => Ok(Outcome::deny("That passkey cannot be added.")),
            Err(cause) => {
                host::info(&format!("a new passkey was refused: {cause}"));
                Ok(Outcome::Prompt(self.registration_page(login)?.error(NO_ANSWER)))
            }
        }
    }
}

/// The login's user, or else the one whom the credential leads to, with a signature of theirs.
fn verify(login: &Login, ceremony: Ceremony, answer: &str) -> Result<(User, Assertion)> {
    let unknown = || Error::new("it is unknown, or another user's");
    let id = webauthn::credential_id(answer).ok_or_else(unknown)?;
    let user = login.user().or_else(|| keyring::owner(&id)).ok_or_else(unknown)?;
    let key = keyring::of(&user)?.into_iter().find(|key| key.credential.id() == id).ok_or_else(unknown)?;
    let assertion = ceremony.verify(answer, &user, &key.credential)?;
    Ok((user, assertion))
}

fn succeed(login: &Login, user: &User, assertion: &Assertion) -> Outcome {
    login.identify(user);
    login.add_amr(if assertion.synced { "swk" } else { "hwk" });
    login.add_amr("user");
    if assertion.user_verified {
        login.add_amr("mfa");
    }
    Outcome::Success
}

export!(Passkey: PersonAuthentication, Account);

#[cfg(test)]
mod tests;

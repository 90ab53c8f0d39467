//! The steps that a test host brings along.

use crate::prelude::*;

#[derive(Deserialize, JsonSchema)]
pub struct Password {}

impl Plugin for Password {
    const CAPABILITIES: &[Capability] = &[Capability::Passwords, Capability::Identify];
}

fn sign_in() -> Page {
    Page::new("Sign in").input("username", "Username", Input::Username).input(
        "password",
        "Password",
        Input::Password,
    )
}

impl PersonAuthentication for Password {
    fn begin(&self, _: &Login) -> Result<Outcome> {
        Ok(Outcome::Prompt(sign_in()))
    }

    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        Ok(match passwords::verify(form.get("username"), form.get("password")) {
            Ok(user) => {
                login.identify(&user);
                login.add_amr("pwd");
                Outcome::Success
            }
            Err(refusal) => Outcome::Wrong(sign_in().error(&refusal.to_string())),
        })
    }
}

export!(Password: PersonAuthentication);

/// The field by which a test tells a stand-in how to end.
pub const ANSWER: &str = "stand-in";

#[derive(Deserialize, JsonSchema)]
pub struct StandIn {
    name: String,
}

impl Plugin for StandIn {}

impl PersonAuthentication for StandIn {
    fn begin(&self, _: &Login) -> Result<Outcome> {
        Ok(Outcome::Prompt(Page::new(&self.name)))
    }

    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        Ok(match form.get(ANSWER) {
            "pass" => {
                login.add_amr(&self.name);
                Outcome::Success
            }
            "unavailable" => Outcome::Fallback("This step cannot serve the user.".into()),
            _ => Outcome::Wrong(Page::new(&self.name).error("That is wrong.")),
        })
    }
}

export!(StandIn: PersonAuthentication);

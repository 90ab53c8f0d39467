//! The authenticator app on the account page.

use portico_sdk::prelude::*;
use portico_sdk::user_secrets::FACTOR;

use crate::factor::Factor;
use crate::{Otp, Stage, pages};

impl Account for Otp {
    fn entries(&self, user: &User) -> Result<Vec<Entry>> {
        Ok(match user_secrets::get::<Factor>(user, FACTOR)? {
            Some(factor) => {
                let detail = translate!("Recovery codes left: {count}", count = factor.recovery_codes_left());
                let entry = Entry::method(Self::TITLE, &detail).action("codes", "New recovery codes");
                vec![entry.action("replace", "Replace").action("remove", "Remove")]
            }
            None if self.enrolment || !user.factors().is_empty() => {
                vec![Entry::method(Self::TITLE, "Not set up").action("add", "Set up")]
            }
            None => Vec::new(),
        })
    }

    fn begin_action(&self, login: &Login, action: &str) -> Result<Outcome> {
        match action {
            "codes" => Ok(Outcome::Prompt(pages::confirm_new_codes())),
            "remove" => Ok(Outcome::Prompt(pages::confirm_removal())),
            _ => self.begin_enrolment(login),
        }
    }

    fn action_submitted(&self, login: &Login, action: &str, form: &Fields) -> Result<Outcome> {
        let user = login.require_user()?;
        match (login.state()?, action) {
            (Some(Stage::Enrolling(factor)), _) => {
                let store = |new: &Factor| {
                    user_secrets::update(&user, FACTOR, |held| *held = Some(new.clone())).map(|()| true)
                };
                self.enrol(login, factor, form, store)
            }
            (Some(Stage::Enrolled { verified_at }), _) => self.succeed(login, verified_at),
            (Some(Stage::ShowingCodes), _) => Ok(Outcome::Success),
            (None, "codes") => {
                let codes = user_secrets::update(&user, FACTOR, |held| {
                    held.as_mut().map(Factor::renew_recovery_codes)
                })?;
                login.set_state(&Stage::ShowingCodes)?;
                Ok(codes.map_or(Outcome::Success, |codes| Outcome::Prompt(pages::recovery_codes(&codes))))
            }
            (None, _) => user_secrets::remove(&user, FACTOR).map(|()| Outcome::Success),
        }
    }
}

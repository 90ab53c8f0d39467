//! Passkeys on the account page.

use portico_sdk::prelude::*;

use crate::Passkey;
use crate::keyring::{self, Key, MAX_PASSKEYS};

const REMOVE: &str = "remove:";

impl Account for Passkey {
    fn entries(&self, user: &User) -> Result<Vec<Entry>> {
        let keys = keyring::of(user)?;
        let mut entries = keys.iter().map(entry).collect::<Result<Vec<_>>>()?;
        if webauthn::available()
            && keys.len() < MAX_PASSKEYS
            && (self.enrolment || !user.factors().is_empty())
        {
            let detail = "Sign in with your fingerprint, your face, a PIN or a security key.";
            entries.push(Entry::method("Passkeys", detail).action("add", "Add a passkey"));
        }
        Ok(entries)
    }

    fn begin_action(&self, login: &Login, action: &str) -> Result<Outcome> {
        let user = login.require_user()?;
        let warning = match user.has_password() || keyring::of(&user)?.len() > 1 {
            true => "It will no longer sign you in.",
            false => {
                "It is your last passkey, and you have no password. Make sure that you can sign in another way."
            }
        };
        Ok(Outcome::Prompt(match action.starts_with(REMOVE) {
            true => Page::new("Remove this passkey?").text(warning).submit_label("Remove"),
            false => self.registration_page(login)?,
        }))
    }

    fn action_submitted(&self, login: &Login, action: &str, form: &Fields) -> Result<Outcome> {
        match action.strip_prefix(REMOVE) {
            Some(id) => keyring::remove(&login.require_user()?, id).map(|()| Outcome::Success),
            None => self.register(login, form, MAX_PASSKEYS),
        }
    }
}

fn entry(key: &Key) -> Result<Entry> {
    let date = time::OffsetDateTime::from_unix_timestamp(key.created_at.try_into()?)?.date();
    let detail = match &key.device {
        Some(device) => translate!("Added on {date} in {device}", date = date, device = device),
        None => translate!("Added on {date}", date = date),
    };
    Ok(Entry::method("Passkey", &detail).action(&format!("{REMOVE}{}", key.credential.id()), "Remove"))
}

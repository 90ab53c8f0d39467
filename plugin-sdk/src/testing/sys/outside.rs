//! The interfaces behind which the server does cryptography or sends mail. Here they do neither: a
//! JWT is one that the test has registered, and a WebAuthn answer names its key and its challenge.

use serde_json::{Value, json};

use super::context::User;
use super::{generated, parse};
use crate::Capability;
use crate::testing::world::{ensure, granted};
use crate::testing::{Mail, TestUser};

pub mod mail {
    use super::*;

    pub fn available() -> bool {
        true
    }

    pub fn send(to: &str, subject: &str, text: &str) -> Result<(), String> {
        granted(Capability::Mail, |world, _| {
            to.contains('@').then_some(()).ok_or("the recipient is not one email address")?;
            world.sent_mail.push(Mail { to: to.into(), subject: subject.into(), text: text.into() });
            Ok(())
        })
    }
}

pub mod jwt {
    use super::*;

    pub fn verify(token: &str, _keys: &str, issuer: &str, audience: &str) -> Result<String, String> {
        let (claims, now) =
            granted(Capability::Jwt, |world, _| (world.signed.get(token).cloned(), world.now));
        let claims = claims.ok_or("the token is not signed by any of the known keys")?;
        let is_audience = claims["aud"] == audience
            || claims["aud"].as_array().is_some_and(|all| all.contains(&audience.into()));
        match claims["exp"].as_u64() {
            _ if claims["iss"] != issuer || !is_audience => {
                Err("the token is from another issuer, or for another audience".into())
            }
            Some(end) if now < end + 60 => Ok(claims.to_string()),
            Some(_) => Err("the token has expired".into()),
            None => Err("the token has no exp".into()),
        }
    }
}

pub mod provision {
    pub use super::generated::provision::Refusal;
    use super::*;

    fn apply(user: &mut TestUser, profile: &str) {
        let profile = parse(profile);
        user.attributes.extend(profile["attributes"].as_object().cloned().unwrap_or_default());
        user.attributes.retain(|_, value| !value.is_null());
        for (held, given) in [(&mut user.roles, &profile["roles"]), (&mut user.groups, &profile["groups"])] {
            *held = serde_json::from_value(given.clone()).unwrap_or_else(|_| held.clone());
        }
    }

    pub fn create(username: &str, profile: &str, link: &str, value: &[u8]) -> Result<User, Refusal> {
        granted(Capability::Provision, |world, plugin| {
            ensure(
                link.starts_with("link:"),
                "it created a user with a link that does not start with `link:`",
            );
            if world.user_named(username).is_some() || world.owner(&plugin.name, link).is_some() {
                return Err(Refusal::Taken);
            }
            let mut user = TestUser {
                password: world.new_id(),
                created_by: Some(plugin.name.clone()),
                ..TestUser::new(username)
            };
            apply(&mut user, profile);
            world.secrets.insert((user.id.clone(), plugin.name.clone(), link.into()), value.into());
            world.users.push(user.clone());
            Ok(User(user))
        })
    }

    pub fn update(user_id: &str, profile: &str) -> Result<(), String> {
        granted(Capability::Provision, |world, plugin| {
            let user = world
                .users
                .iter_mut()
                .find(|user| user.id == user_id && user.created_by.as_ref() == Some(&plugin.name));
            user.map(|user| apply(user, profile))
                .ok_or_else(|| "the user is not one whom this plugin created".into())
        })
    }
}

pub mod webauthn {
    pub use super::generated::webauthn::{Assertion, Ceremony, Credential};
    use super::*;

    fn begin(verify_user: bool) -> Ceremony {
        let challenge = granted(Capability::Webauthn, |world, _| world.new_id());
        let options = json!({"challenge": challenge, "userVerification": if verify_user { "required" } else { "preferred" }}).to_string();
        Ceremony { state: options.clone(), options }
    }

    /// The credential that answered, and whether it verified its user.
    fn finish(state: &str, response: &str) -> Result<(Credential, bool), String> {
        let (state, answer): (Value, Value) = (parse(state), parse(response));
        let id = credential_id(response).filter(|_| answer["challenge"] == state["challenge"]);
        let (id, verified) = (id.ok_or("the answer is for another challenge")?, answer["verified"] == true);
        match !verified && state["userVerification"] == "required" {
            true => Err("the user was not verified".into()),
            false => Ok((Credential { data: json!(id).to_string(), id }, verified)),
        }
    }

    pub fn available() -> bool {
        true
    }

    pub fn begin_registration(_user_id: &str, _site_name: &str, _existing: &[String]) -> Ceremony {
        begin(false)
    }

    pub fn finish_registration(state: &str, response: &str) -> Result<Credential, String> {
        finish(state, response).map(|(credential, _)| credential)
    }

    pub fn begin_authentication(_allowed: &[String], verify_user: bool) -> Ceremony {
        begin(verify_user)
    }

    pub fn credential_id(response: &str) -> Option<String> {
        granted(Capability::Webauthn, |_, _| parse(response)["id"].as_str().map(Into::into))
    }

    pub fn finish_authentication(
        state: &str,
        response: &str,
        _user_id: &str,
        data: &str,
    ) -> Result<Assertion, String> {
        let (credential, user_verified) = finish(state, response)?;
        let assertion =
            (credential.data == data).then_some(Assertion { credential, user_verified, synced: false });
        assertion.ok_or_else(|| "the answer is by another credential".into())
    }
}

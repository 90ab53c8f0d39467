//! The interfaces behind which the server does cryptography, sends mail or reads a file. Here they do not: a
//! JWT is one that the test has registered, and a WebAuthn answer names its key and its challenge.

use serde_json::{Value, json};

use super::{generated, parse};
use crate::Capability;
use crate::testing::unattended::post;
use crate::testing::world::{self, ISSUER, Phase, ensure, granted, is_simple_name, is_under};
use crate::testing::{Mail, TestEvent};

pub mod mail {
    use super::*;

    pub fn available() -> bool {
        true
    }

    pub fn send(to: &str, subject: &str, text: &str) -> Result<(), String> {
        granted(Capability::Mail, |_, _| {
            to.contains('@').then_some(()).ok_or("the recipient is not one email address")
        })?;
        let (world, _, phase) = world::running();
        post(&world, Mail { to: to.into(), subject: subject.into(), text: text.into() }, phase == Phase::Mail)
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

pub mod audit {
    use super::*;

    pub fn add(kind: &str, detail: &str, user_id: Option<&str>, data: &str) {
        ensure(world::phase() != Phase::Loading, "it recorded an event while loading");
        ensure(
            is_simple_name(kind),
            "it named an event with something other than a letter, then letters, digits, `-` and `_`",
        );
        let data = parse(data).as_object().filter(|_| data.len() <= 4096).cloned();
        ensure(data.is_some(), "it gave an event data that is no JSON object, or over 4 KiB");
        world::with(|world, plugin| {
            let event = TestEvent::new(&format!("plugin.{}.{kind}", plugin.name))
                .by(&format!("plugin:{}", plugin.name));
            world.record(TestEvent {
                detail: detail.into(),
                user_id: user_id.map(Into::into),
                data: data.unwrap_or_default(),
                ..event
            });
        });
    }
}

pub mod geoip {
    use super::*;

    pub fn available() -> bool {
        world::with(|world, _| !world.settings.places.is_empty())
    }

    pub fn lookup(address: &str) -> Option<String> {
        let found =
            granted(Capability::Geoip, |world, _| world.settings.places.get(address).map(Value::to_string));
        ensure(available(), "it looked an address up, and [server] has no `geoip_file`");
        found
    }
}

pub mod sign {
    use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

    use super::*;

    pub fn keys() -> Vec<String> {
        let mut keys =
            world::with(|world, plugin| world.settings.keys.get(&plugin.name).cloned().unwrap_or_default());
        keys.sort();
        keys
    }

    /// It depends on all that a real one would.
    pub fn hmac(key: &str, hash: &str, data: &[u8]) -> Vec<u8> {
        granted(Capability::Sign, |_, _| {});
        ensure(
            keys().iter().any(|own| own == key),
            format_args!("it signed with `{key}`, which is not among its `keys`"),
        );
        BuildHasherDefault::<DefaultHasher>::new().hash_one((key, hash, data)).to_be_bytes().repeat(4)
    }

    pub fn verify_hmac(key: &str, hash: &str, data: &[u8], tag: &[u8]) -> bool {
        hmac(key, hash, data) == tag
    }

    pub fn jwt(key: &str, header: &str, claims: &str) -> String {
        let audience = &parse(claims)["aud"];
        let mut audiences =
            audience.as_array().into_iter().flatten().chain([audience]).filter_map(Value::as_str);
        ensure(
            parse(header).get("jwk").is_none() && !audiences.any(|audience| is_under(audience, ISSUER)),
            "it signed a JWT that this server could accept, with the issuer as `aud` or with a `jwk`",
        );
        let parts = [header.as_bytes(), claims.as_bytes(), &hmac(key, header, claims.as_bytes())];
        parts.map(|part| data_encoding::BASE64URL_NOPAD.encode(part)).join(".")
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

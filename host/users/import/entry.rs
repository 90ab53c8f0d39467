//! One user of an import, checked.

use std::collections::BTreeMap;

use data_encoding::{BASE32_NOPAD, BASE64};
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;
use serde_json::{Map, Value};

use super::stand_in;
use crate::base::clock::Timestamp;
use crate::base::json::{MAX_DEPTH, depth};
use crate::base::secret::Secret;
use crate::base::text::{is_control, is_simple_name, is_token, suggest};
use crate::config::{VERIFIED, explain};
use crate::identity::claims::{Kind, STANDARD_CLAIMS, kind_of};
use crate::users::passwords::MAX_PASSWORD_BYTES;
use crate::users::secrets::is_key;
use crate::users::{PasswordHash, User, UserId, Username};

pub const MAX_USER_BYTES: usize = 64 * 1024;

pub const FIELDS: &[&str] = &[
    "id",
    "username",
    "password",
    "password_hash",
    "totp_secret",
    "disabled",
    "always_step_up",
    "roles",
    "groups",
    "tenants",
    "attributes",
    "secrets",
];

/// What a plugin keeps, as an export gives it: plugin, key and value.
type PluginSecret = (String, String, Vec<u8>);

pub enum Password {
    Plain(Secret),
    Hashed(PasswordHash),
}

/// A field that is `None` was not given, and an update leaves it as it is.
pub struct Entry {
    pub id: Option<UserId>,
    pub username: Username,
    pub password: Option<Password>,
    /// In unpadded, upper-case Base32.
    pub totp_secret: Option<Secret>,
    /// `totp_secret` was given as `null`.
    pub clears_totp_secret: bool,
    pub secrets: Vec<PluginSecret>,
    disabled: Option<bool>,
    always_step_up: Option<bool>,
    roles: Option<Vec<String>>,
    groups: Option<Vec<String>>,
    tenants: Option<BTreeMap<String, Vec<String>>>,
    /// `null` removes one.
    attributes: Map<String, Value>,
}

impl Entry {
    pub fn read(user: &RawValue) -> Result<Self, String> {
        let (text, too_large) = (user.get(), || "this user is over the limit of 64 KiB".into());
        if text.len() > 16 * MAX_USER_BYTES {
            return Err(too_large());
        }
        let user = serde_json::from_str::<Value>(text).ok().filter(|user| depth(user) <= MAX_DEPTH + 2);
        let user =
            user.ok_or_else(|| format!("a value is nested more than {MAX_DEPTH} deep, or is no valid JSON"))?;
        if text.len() > MAX_USER_BYTES && user.to_string().len() > MAX_USER_BYTES {
            return Err(too_large());
        }
        let Value::Object(mut fields) = user else {
            return Err("expected a user in curly brackets, such as {\"username\": \"member\"}".into());
        };
        let known = || FIELDS.iter().chain(STANDARD_CLAIMS).copied();
        if let Some(unknown) = fields.keys().find(|field| !known().any(|known| known == *field)) {
            return Err(match suggest(unknown, known()) {
                guess if guess.starts_with("did") => format!("unknown field `{unknown}`; {guess}"),
                _ => format!("unknown field `{unknown}`; put fields of your own inside `attributes`"),
            });
        }
        let username: String = take(&mut fields, "username")?.ok_or("`username` is missing; add it")?;
        let mut entry = Self {
            id: take(&mut fields, "id")?.map(parse_id).transpose()?,
            username: Username::parse(&username)?,
            password: parse_password(take(&mut fields, "password")?, take(&mut fields, "password_hash")?)?,
            clears_totp_secret: fields.get("totp_secret").is_some_and(Value::is_null),
            secrets: parse_secrets(take(&mut fields, "secrets")?.unwrap_or_default())?,
            totp_secret: take(&mut fields, "totp_secret")?.map(parse_totp_secret).transpose()?,
            disabled: take(&mut fields, "disabled")?,
            always_step_up: take(&mut fields, "always_step_up")?,
            roles: take(&mut fields, "roles")?,
            groups: take(&mut fields, "groups")?,
            tenants: take(&mut fields, "tenants")?,
            attributes: take(&mut fields, "attributes")?.unwrap_or_default(),
        };
        entry.attributes.extend(fields);
        entry.attributes.iter().try_for_each(|(name, value)| check_attribute(name, value))?;
        entry.tenants.iter().flat_map(BTreeMap::keys).try_for_each(|name| check_tenant(name))?;
        Ok(entry)
    }

    /// Whether it has all the fields that `user export` writes, Portico's own among them.
    pub fn is_from_an_export(&self) -> bool {
        self.id.is_some()
            && self.disabled.and(self.always_step_up).is_some()
            && self.roles.as_ref().and(self.groups.as_ref()).is_some()
    }

    /// Says whether the change must sign the user out.
    #[must_use]
    pub fn apply_to(self, user: &mut User, now: Timestamp) -> bool {
        let mut voids_logins = !user.disabled && self.disabled == Some(true);
        if let Some(Password::Hashed(hash)) = self.password
            && !user.rehashed_from.is_some_and(|imported| imported.matches(hash.as_str()))
        {
            if user.password.as_ref() != Some(&hash) {
                (user.rehashed_from, user.password_reset_at, user.password_changed_at) =
                    (None, None, Some(now));
            }
            voids_logins |= user.password.as_ref().is_some_and(|held| *held != hash);
            user.password = Some(hash);
        }
        replace_if_given(&mut user.always_step_up, self.always_step_up);
        if let Some(disabled) = self.disabled {
            (user.disabled, user.disabled_by) = (disabled, None);
        }
        replace_if_given(&mut user.roles, self.roles);
        replace_if_given(&mut user.groups, self.groups);
        replace_if_given(&mut user.tenants, self.tenants);
        for (attribute, mark) in VERIFIED {
            let [held, given] = [&user.attributes, &self.attributes].map(|table| table.get(attribute));
            // A mark of `false` stays, since without one the new address would get mail.
            if given.is_some_and(|given| is_another_address(held, given))
                && user.attributes.get(mark) == Some(&true.into())
            {
                user.attributes.remove(mark);
            }
        }
        user.attributes.extend(self.attributes);
        user.attributes.retain(|_, value| !value.is_null());
        voids_logins
    }
}

pub fn is_another_address(held: Option<&Value>, given: &Value) -> bool {
    let text = |value: &Value| value.as_str().map(str::to_ascii_lowercase);
    text(given) != held.and_then(text)
}

pub fn check_tenant(name: &str) -> Result<(), String> {
    match name.trim() != name || name.is_empty() || name.chars().any(is_control) {
        true => Err(format!("tenants: {name:?} is empty, or has outer spaces or invisible characters")),
        false => Ok(()),
    }
}

fn replace_if_given<T>(held: &mut T, given: Option<T>) {
    if let Some(given) = given {
        *held = given;
    }
}

fn take<T: DeserializeOwned>(fields: &mut Map<String, Value>, name: &str) -> Result<Option<T>, String> {
    serde_json::from_value(fields.remove(name).unwrap_or_default())
        .map_err(|error| format!("{name}: {}", explain(&error.to_string())))
}

/// `@` is kept for tenant-qualified subjects, which must not collide with another user's id.
pub fn parse_id(id: String) -> Result<UserId, &'static str> {
    if is_token(&id) && id.len() <= 128 && !id.contains('@') {
        return Ok(UserId::new(id));
    }
    Err("id: use up to 128 printable ASCII characters, without spaces, quotes or `@`")
}

fn parse_password(plain: Option<Secret>, hash: Option<String>) -> Result<Option<Password>, String> {
    match (plain, hash) {
        (None, None) => Ok(None),
        (Some(_), Some(_)) => Err("give `password` or `password_hash`, not both".into()),
        (Some(plain), None) if (1..=MAX_PASSWORD_BYTES).contains(&plain.expose().len()) => {
            let refusal = stand_in::refusal(plain.expose()).map(|problem| format!("password: {problem}"));
            refusal.map_or(Ok(Some(Password::Plain(plain))), Err)
        }
        (Some(_), None) => Err("password: use from 1 to 1,024 bytes, or leave it out".into()),
        (None, Some(hash)) => match PasswordHash::parse(&hash) {
            Ok(hash) => Ok(Some(Password::Hashed(hash))),
            Err(problem) => Err(format!("password_hash: {problem}")),
        },
    }
}

fn parse_secrets(
    secrets: BTreeMap<String, BTreeMap<String, String>>,
) -> Result<Vec<PluginSecret>, &'static str> {
    let flat =
        secrets.iter().flat_map(|(plugin, keys)| keys.iter().map(move |(key, value)| (plugin, key, value)));
    let checked = flat.map(|(plugin, key, value)| {
        let value = BASE64.decode(value.as_bytes()).ok().filter(|_| is_simple_name(plugin) && is_key(key))?;
        Some((plugin.clone(), key.clone(), value))
    });
    checked.collect::<Option<_>>().ok_or("secrets: leave this field as `portico user export` wrote it")
}

/// Takes a secret as apps show it: in groups, in either case, padded or not.
fn parse_totp_secret(typed: Secret) -> Result<Secret, &'static str> {
    let mut lenient = BASE32_NOPAD.specification();
    lenient.check_trailing_bits = false;
    lenient.ignore.push_str(" -=");
    let bytes = lenient
        .encoding()
        .ok()
        .and_then(|base32| base32.decode(typed.expose().to_uppercase().as_bytes()).ok());
    let bytes = bytes.filter(|bytes| (10..=128).contains(&bytes.len()));
    bytes
        .map(|bytes| Secret::new(BASE32_NOPAD.encode(&bytes)))
        .ok_or("totp_secret: expected 16 or more Base32 characters (A to Z, 2 to 7)")
}

pub fn check_attribute(name: &str, value: &Value) -> Result<(), String> {
    let is_stray = |character: char| character.is_control() && !character.is_ascii_whitespace();
    let (fits, expected) = match (name, kind_of(name)) {
        _ if value.as_str().is_some_and(|text| text.contains(is_stray)) => {
            (false, "text without control characters; remove them")
        }
        _ if value.is_null() || !STANDARD_CLAIMS.contains(&name) => return Ok(()),
        (_, Some(Kind::Boolean)) => (value.is_boolean(), "true or false, without quotes"),
        ("email", _) => (value.as_str().is_some_and(|text| text.contains('@')), "an address with `@`"),
        (_, Some(Kind::Time)) => (value.is_u64(), "seconds since 1970, without quotes"),
        (_, Some(Kind::Object)) => (value.is_object(), "an object, such as {\"formatted\": \"…\"}"),
        // OpenID Connect also allows a year alone, and 0000 for a year that is withheld.
        ("birthdate", _) => {
            let is_date = |text: &str| {
                text.len() == 10 && text.parse::<jiff::civil::Date>().is_ok()
                    || text.len() == 4 && text.parse::<u16>().is_ok()
            };
            (
                value.as_str().is_some_and(is_date),
                "a date as YYYY-MM-DD; in other orders, day and month cannot be told apart",
            )
        }
        _ => (value.is_string(), "text in quotes"),
    };
    if fits { Ok(()) } else { Err(format!("{name}: expected {expected}")) }
}

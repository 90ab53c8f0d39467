//! Who a provider's person is here. Only the issuer and `sub` decide that, never an email address.

use std::collections::BTreeMap;

use data_encoding::HEXLOWER;
use portico_sdk::prelude::*;
use portico_sdk::provision::Profile;
use sha2::{Digest, Sha256};

use crate::provider::{Claims, Provider};

const COPIED_BY_DEFAULT: [&str; 6] =
    ["name", "given_name", "family_name", "picture", "email", "email_verified"];

/// What is kept under a link.
#[derive(Serialize, Deserialize)]
struct Link {
    /// Whether this login made the account. Only then does its profile follow the provider's.
    created: bool,
}

/// What the account page needs of a link that the user made, under the provider's name.
#[derive(Serialize, Deserialize)]
pub struct Connection {
    key: String,
    pub shown_as: String,
    pub created: bool,
}

pub struct Identity<'a> {
    pub name: &'a str,
    pub provider: &'a Provider,
    pub claims: Claims,
}

pub fn connection(user: &User, provider: &str) -> Result<Option<Connection>> {
    user_secrets::get(user, &format!("provider:{provider}"))
}

pub fn disconnect(user: &User, provider: &str) -> Result<()> {
    connection(user, provider)?.iter().try_for_each(|held| user_secrets::remove(user, &held.key))?;
    user_secrets::remove(user, &format!("provider:{provider}"))
}

impl Identity<'_> {
    fn text(&self, claim: &str) -> Option<&str> {
        self.claims.get(claim)?.as_str().filter(|text| !text.is_empty())
    }

    fn key(&self) -> String {
        let digest = Sha256::digest(json!([self.provider.issuer, self.text("sub")]).to_string());
        format!("link:{}", HEXLOWER.encode(&digest))
    }

    fn handle(&self) -> &str {
        let claims = self
            .provider
            .username_claim
            .as_deref()
            .map_or(vec!["preferred_username", "email"], |claim| vec![claim]);
        claims.into_iter().chain(["sub"]).find_map(|claim| self.text(claim)).unwrap_or_default()
    }

    pub fn is_admitted(&self) -> bool {
        self.provider.require_claims.iter().all(|(claim, allowed)| match self.claims.get(claim) {
            Some(Value::Array(held)) => held.iter().any(|value| allowed.contains(value)),
            held => held.is_some_and(|value| allowed.contains(value)),
        })
    }

    /// The user who is linked to it, with a created one's profile brought up to date.
    pub fn user(&self) -> Result<Option<User>> {
        let Some(user) = user_secrets::owner(&self.key()) else { return Ok(None) };
        if user_secrets::get(&user, &self.key())?.is_some_and(|link: Link| link.created) {
            provision::update(&user, &self.profile())?;
        }
        Ok(Some(user))
    }

    /// `None` if the name is taken, or the link is a disabled user's.
    pub fn create_user(&self) -> Result<Option<User>> {
        let prefix = self.provider.username_prefix.clone().unwrap_or_else(|| format!("{}:", self.name));
        let created = provision::create(
            &(prefix + self.handle()),
            &self.profile(),
            &self.key(),
            &Link { created: true },
        )?;
        created.iter().try_for_each(|user| self.note(user, true))?;
        // Another tab may have just made it.
        Ok(created.or_else(|| user_secrets::owner(&self.key())))
    }

    /// False if it is another user's already.
    pub fn link_to(&self, user: &User) -> Result<bool> {
        let is_linked = connection(user, self.name)?.is_none()
            && user_secrets::add(user, &self.key(), &Link { created: false })?;
        if is_linked { self.note(user, false).map(|()| true) } else { Ok(false) }
    }

    fn note(&self, user: &User, created: bool) -> Result<()> {
        let connection = Connection { key: self.key(), shown_as: self.handle().into(), created };
        user_secrets::add(user, &format!("provider:{}", self.name), &connection).map(drop)
    }

    fn profile(&self) -> Profile {
        let by_default: BTreeMap<_, _> =
            COPIED_BY_DEFAULT.map(|name| (name.to_owned(), name.to_owned())).into();
        let mut profile = Profile::default();
        for (local, claim) in self.provider.profile.as_ref().unwrap_or(&by_default) {
            let value = self.claims.get(claim).cloned().unwrap_or_default();
            let list = || {
                value
                    .as_array()
                    .map_or(std::slice::from_ref(&value), Vec::as_slice)
                    .iter()
                    .filter_map(Value::as_str)
                    .map(Into::into)
                    .collect()
            };
            match local.as_str() {
                "roles" => profile.roles = Some(list()),
                "groups" => profile.groups = Some(list()),
                // Some providers write it as text.
                "email_verified" => {
                    _ = profile.attributes.insert(local.clone(), json!(value == true || value == "true"))
                }
                _ => {
                    _ = profile
                        .attributes
                        .insert(local.clone(), Some(value).filter(|value| value != "").unwrap_or_default())
                }
            }
        }
        // An address that nobody vouches for gets no mail.
        if profile.attributes.contains_key("email") {
            profile.attributes.entry("email_verified").or_insert(false.into());
        }
        profile
    }
}

//! Which of a user's attributes a client gets: by scope, and by the `claims` parameter.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::OAuthError;
use crate::config::Client;
use crate::users::User;

/// OpenID Connect Core, section 5.4, and `groups` as most providers have it.
pub const SCOPE_CLAIMS: &[(&str, &[&str])] = &[
    (
        "profile",
        &[
            "name",
            "family_name",
            "given_name",
            "middle_name",
            "nickname",
            "preferred_username",
            "profile",
            "picture",
            "website",
            "gender",
            "birthdate",
            "zoneinfo",
            "locale",
            "updated_at",
        ],
    ),
    ("email", &["email", "email_verified"]),
    ("address", &["address"]),
    ("phone", &["phone_number", "phone_number_verified"]),
    ("groups", &["groups"]),
];

fn claims_of(scopes: &[String]) -> impl Iterator<Item = &'static str> {
    let granted = SCOPE_CLAIMS.iter().filter(|(scope, _)| scopes.iter().any(|granted| granted == scope));
    granted.flat_map(|(_, claims)| claims.iter().copied())
}

/// The claims that these scopes and these single requests stand for, as far as the user has them.
/// A client gets by name only what it could get by scope now.
pub fn profile(user: &User, client: &Client, scopes: &[String], requested: &[String]) -> Map<String, Value> {
    let value = |name: &str| match (user.attributes.get(name), name) {
        // Also an empty list, or a client would keep the groups that it last saw.
        (_, "groups") => Some(user.groups.clone().into()),
        (Some(value), _) => Some(value.clone()),
        (None, "preferred_username") => Some(user.username.as_str().into()),
        (None, "email_verified") => user.attributes.contains_key("email").then_some(false.into()),
        (None, _) => None,
    };
    let scoped = claims_of(scopes).filter_map(|name| Some((name.to_owned(), value(name)?)));
    let requested = requested.iter().filter(|name| claims_of(&client.scopes).any(|allowed| allowed == *name));
    scoped.chain(requested.filter_map(|name| Some((name.clone(), value(name)?)))).collect()
}

/// The single claims that a grant carries beside those of its scopes.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RequestedClaims {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub id_token: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub userinfo: Vec<String>,
}

impl RequestedClaims {
    /// The scopes that these claims belong to.
    pub fn scopes(&self) -> impl Iterator<Item = &'static str> {
        let has_one_of = |claims: &[&str]| {
            self.id_token.iter().chain(&self.userinfo).any(|name| claims.contains(&name.as_str()))
        };
        SCOPE_CLAIMS.iter().filter(move |(_, claims)| has_one_of(claims)).map(|(scope, _)| *scope)
    }

    pub fn drop_those_of(&mut self, scopes: &[String]) {
        for names in [&mut self.id_token, &mut self.userinfo] {
            names.retain(|name| claims_of(scopes).all(|dropped| dropped != name));
        }
    }
}

/// The `claims` parameter (OpenID Connect Core, section 5.5).
#[derive(Default, Deserialize)]
pub struct ClaimsParameter {
    id_token: Option<BTreeMap<String, Option<ClaimRequest>>>,
    userinfo: Option<BTreeMap<String, Option<ClaimRequest>>>,
}

#[derive(Deserialize)]
pub struct ClaimRequest {
    pub essential: Option<bool>,
    value: Option<Value>,
    values: Option<Vec<Value>>,
}

impl ClaimRequest {
    /// A value that is not text stays in the list, as one that nothing matches.
    pub fn values(&self) -> Vec<String> {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), Into::into);
        self.value.iter().chain(self.values.iter().flatten()).map(text).collect()
    }
}

impl ClaimsParameter {
    pub fn parse(text: Option<&str>) -> Result<Self, OAuthError> {
        let malformed = || {
            OAuthError::invalid_request(
                "The claims parameter must be a JSON object with id_token or userinfo in it.",
            )
        };
        match text {
            None => Ok(Self::default()),
            Some(text) if text.trim_start().starts_with('{') => {
                serde_json::from_str(text).map_err(|_| malformed())
            }
            Some(_) => Err(malformed()),
        }
    }

    pub fn id_token_claim(&self, name: &str) -> Option<&ClaimRequest> {
        self.id_token.as_ref()?.get(name)?.as_ref()
    }

    /// A client gets by name only what it could have got by scope.
    pub fn allowed_for(&self, client: &Client) -> RequestedClaims {
        let allowed = |requests: &Option<BTreeMap<String, _>>| {
            let is_requested =
                |name: &&str| requests.as_ref().is_some_and(|requests| requests.contains_key(*name));
            claims_of(&client.scopes).filter(is_requested).map(Into::into).collect()
        };
        RequestedClaims { id_token: allowed(&self.id_token), userinfo: allowed(&self.userinfo) }
    }
}

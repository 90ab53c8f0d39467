//! The types of registered claims. Clients rely on them: the text "false" is true in most languages.

use serde_json::Value;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Text,
    Boolean,
    Time,
    Object,
    List,
}

/// The claims of OpenID Connect Core, section 5.1, but for `sub`.
pub const STANDARD_CLAIMS: &[&str] = &[
    "name",
    "given_name",
    "family_name",
    "middle_name",
    "nickname",
    "preferred_username",
    "profile",
    "picture",
    "website",
    "email",
    "email_verified",
    "gender",
    "birthdate",
    "zoneinfo",
    "locale",
    "phone_number",
    "phone_number_verified",
    "address",
    "updated_at",
];

/// For those, and for the claims of JWT and of its OAuth profiles that the host leaves to hooks.
pub fn kind_of(claim: &str) -> Option<Kind> {
    Some(match claim {
        "email_verified" | "phone_number_verified" => Kind::Boolean,
        "updated_at" | "nbf" => Kind::Time,
        "address" | "act" | "may_act" | "_claim_names" | "_claim_sources" => Kind::Object,
        "authorization_details" => Kind::List,
        _ if matches!(claim, "s_hash" | "username") || STANDARD_CLAIMS.contains(&claim) => Kind::Text,
        _ => return None,
    })
}

impl Kind {
    pub fn fits(self, value: &Value) -> bool {
        match self {
            Self::Text => value.is_string(),
            Self::Boolean => value.is_boolean(),
            Self::Time => value.is_number(),
            Self::Object => value.is_object(),
            Self::List => value.is_array(),
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Boolean => "true or false",
            Self::Time => "seconds since 1970",
            Self::Object => "an object",
            Self::List => "a list",
        }
    }
}

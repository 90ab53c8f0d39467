//! Copies claims to an account. One that is unusable is dropped, and keeps nobody from signing in.

use std::collections::BTreeMap;

use portico_sdk::prelude::*;
use portico_sdk::provision::Profile;

use crate::claims::{Claims, is_shallow, is_true};
use crate::settings::Provider;

const COPIED_BY_DEFAULT: [&str; 6] =
    ["name", "given_name", "family_name", "picture", "email", "email_verified"];
/// The host takes 64 KiB for a user.
const MAX_BYTES: usize = 60 * 1024;

/// By the name of the attribute, or `roles` or `groups`.
pub struct Copy(BTreeMap<String, Value>);

/// A hook's refusal ends the login, where a claim that the host cannot use does not.
pub fn unless_refused(error: Error) -> Result<Error> {
    if error.refusal().is_some() { Err(error) } else { Ok(error) }
}

fn log_dropped(field: &str, cause: &str) {
    host::warn(&format!("the claim for `{field}` is dropped: {cause}"));
}

fn profile<'a>(fields: impl IntoIterator<Item = (&'a str, &'a Value)>) -> Profile {
    let mut profile = Profile::default();
    for (field, value) in fields {
        let items = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
        let list = || Some(items.iter().filter_map(Value::as_str).map(Into::into).collect());
        match field {
            "roles" => profile.roles = list(),
            "groups" => profile.groups = list(),
            _ => _ = profile.attributes.insert(field.into(), value.clone()),
        }
    }
    profile
}

impl Copy {
    pub fn of(claims: &Claims, provider: &Provider) -> Self {
        let by_default = COPIED_BY_DEFAULT.map(|name| (name.to_owned(), name.to_owned())).into();
        let mut fields = BTreeMap::new();
        for (field, claim) in provider.profile.as_ref().unwrap_or(&by_default) {
            let value = match claims.get(claim).filter(|value| *value != "") {
                value if field == "email_verified" => value.is_some_and(is_true).into(),
                Some(value) if field == "phone_number_verified" => is_true(value).into(),
                Some(value) if !is_shallow(value) => {
                    log_dropped(field, "it is nested too deeply");
                    Value::Null
                }
                value => value.cloned().unwrap_or_default(),
            };
            fields.insert(field.clone(), value);
        }
        // An address that nobody vouches for gets no mail.
        if fields.contains_key("email") {
            fields.entry("email_verified".into()).or_insert(false.into());
        }
        let mut by_size: Vec<_> =
            fields.iter_mut().map(|(field, value)| (value.to_string().len(), field, value)).collect();
        by_size.sort_by_key(|(size, ..)| *size);
        let mut total = 0;
        for (size, field, value) in by_size {
            total += size + field.len();
            if total > MAX_BYTES {
                log_dropped(field, "the profile would be over 60 KiB");
                *value = Value::Null;
            }
        }
        Self(fields)
    }

    pub fn whole(&self) -> Profile {
        profile(self.0.iter().map(|(field, value)| (field.as_str(), value)))
    }

    pub fn apply_to(self, user: &User) -> Result<()> {
        provision::update(user, &self.whole()).or_else(|cause| {
            unless_refused(cause)?;
            provision::update(user, &self.usable()?.whole()).or_else(|cause| {
                unless_refused(cause).map(|cause| log_dropped("any field", &cause.to_string()))
            })
        })
    }

    /// With the fields emptied that the host would not take. An address goes together with its mark.
    pub fn usable(mut self) -> Result<Self> {
        for field in Vec::from_iter(self.0.keys().cloned()) {
            let alone = self.0.get_key_value(&field).map(|(field, value)| (field.as_str(), value));
            let Some(cause) = provision::problem(&profile(alone))? else { continue };
            log_dropped(&field, &cause);
            for name in [format!("{field}_verified"), field] {
                self.0.entry(name).and_modify(|value| *value = Value::Null);
            }
        }
        Ok(self)
    }
}

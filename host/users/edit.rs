//! What a plugin asks to change in a profile, and whether its `writes` allow that.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value};

use super::User;
use super::import::{MAX_USER_BYTES, check_attribute, check_tenant, is_another_address};
use crate::config::{VERIFIED, Writes, explain};

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Edit {
    /// `null` removes one.
    attributes: Map<String, Value>,
    roles: Option<Vec<String>>,
    groups: Option<Vec<String>>,
    #[serde(alias = "addRoles")]
    add_roles: Vec<String>,
    #[serde(alias = "removeRoles")]
    remove_roles: Vec<String>,
    #[serde(alias = "addGroups")]
    add_groups: Vec<String>,
    #[serde(alias = "removeGroups")]
    remove_groups: Vec<String>,
    /// None ends a membership.
    tenants: BTreeMap<String, Option<Vec<String>>>,
}

/// What an edit does to the roles, or to the groups.
struct ListEdit<'a> {
    whole: Option<&'a Vec<String>>,
    added: &'a [String],
    removed: &'a [String],
}

impl<'a> ListEdit<'a> {
    /// The names that it would add to a list or take from it, and those that it names for that.
    fn touched(&self, held: &'a [String]) -> impl Iterator<Item = &'a String> + use<'a> {
        let differing = self.whole.into_iter().flat_map(move |whole| {
            held.iter().chain(whole).filter(move |name| held.contains(name) != whole.contains(name))
        });
        differing.chain(self.added).chain(self.removed)
    }

    fn apply_to(&self, held: &mut Vec<String>) {
        self.whole.into_iter().for_each(|whole| held.clone_from(whole));
        for name in self.added {
            if !held.contains(name) {
                held.push(name.clone());
            }
        }
        held.retain(|name| !self.removed.contains(name));
    }
}

impl Edit {
    pub fn parse(json: Value) -> Result<Self, String> {
        if json.to_string().len() > MAX_USER_BYTES {
            return Err("the edit is over the limit of 64 KiB".into());
        }
        let edit: Self = serde_json::from_value(json).map_err(|error| explain(&error.to_string()))?;
        edit.attributes.iter().try_for_each(|(name, value)| check_attribute(name, value))?;
        edit.tenants.keys().try_for_each(|name| check_tenant(name)).map(|()| edit)
    }

    /// The same for this user, with additions and removals in place of whole lists. It then brings back nothing
    /// that somebody else takes away meanwhile.
    pub fn relative_to(mut self, user: &User) -> Self {
        for (whole, held, added, removed) in [
            (self.roles.take(), &user.roles, &mut self.add_roles, &mut self.remove_roles),
            (self.groups.take(), &user.groups, &mut self.add_groups, &mut self.remove_groups),
        ] {
            let Some(whole) = whole else { continue };
            removed
                .extend(held.iter().filter(|name| !whole.contains(name) && !added.contains(name)).cloned());
            added.splice(..0, whole.into_iter().filter(|name| !held.contains(name)));
        }
        self
    }

    fn lists(&self) -> [ListEdit<'_>; 2] {
        [
            ListEdit { whole: self.roles.as_ref(), added: &self.add_roles, removed: &self.remove_roles },
            ListEdit { whole: self.groups.as_ref(), added: &self.add_groups, removed: &self.remove_groups },
        ]
    }

    /// The first field that it would write for this user, and may not.
    pub fn unlisted(&self, user: &User, writes: &Writes) -> Option<String> {
        // Whoever may change an address may also say that it is not verified.
        let is_disclaimer = |name: &str, value: &Value| {
            *value == false
                && VERIFIED
                    .iter()
                    .any(|(address, mark)| *mark == name && writes.covers("attributes", address))
        };
        let attributes = self.attributes.iter().filter(|(name, value)| !is_disclaimer(name, value));
        let [roles, groups] = self.lists();
        let mut fields = (attributes.map(|(name, _)| ("attributes", name)))
            .chain(roles.touched(&user.roles).map(|name| ("roles", name)))
            .chain(groups.touched(&user.groups).map(|name| ("groups", name)))
            .chain(self.tenants.keys().map(|name| ("tenants", name)));
        fields.find(|(part, name)| !writes.covers(part, name)).map(|(part, name)| format!("{part}.{name}"))
    }

    /// After an error the user is not fit to be stored.
    pub fn apply_to(&self, user: &mut User) -> Result<(), String> {
        let mut attributes = self.attributes.clone();
        for (address, mark) in VERIFIED {
            let Some(given) = self
                .attributes
                .get(address)
                .filter(|given| is_another_address(user.attributes.get(address), given))
            else {
                continue;
            };
            // Without a mark, the new address would get mail.
            let held = attributes.entry(mark).or_insert(Value::Null);
            if held.is_null() && !given.is_null() {
                *held = false.into();
            }
        }
        user.attributes.extend(attributes);
        user.attributes.retain(|_, value| !value.is_null());
        let [roles, groups] = self.lists();
        roles.apply_to(&mut user.roles);
        groups.apply_to(&mut user.groups);
        for (tenant, roles) in self.tenants.clone() {
            _ = match roles {
                Some(roles) => user.tenants.insert(tenant, roles),
                None => user.tenants.remove(&tenant),
            };
        }
        let profile = serde_json::to_vec(&(&user.attributes, &user.roles, &user.groups, &user.tenants));
        match profile.is_ok_and(|json| json.len() <= MAX_USER_BYTES) {
            true => Ok(()),
            false => Err("the profile would be over the limit of 64 KiB".into()),
        }
    }
}

//! The interfaces that change users.

use super::context::User;
use super::parse;
use super::user_changes::Rejection;
use crate::Capability;
use crate::testing::changes::{self, ensure_may_change, objection, store_own};
use crate::testing::world::{ensure, granted, with};
use crate::testing::{TestEvent, TestUser};

fn unknown() -> Rejection {
    Rejection::Invalid("the user is unknown or disabled".into())
}

pub mod profiles {
    use super::*;

    pub fn update(user_id: &str, edit: &str) -> Result<(), Rejection> {
        let mut user = granted(Capability::Profiles, |world, _| world.user(user_id)).ok_or_else(unknown)?;
        changes::apply(&parse(edit), &mut user);
        store_own(user, None).map(drop)
    }
}

pub mod set_password {
    use super::*;

    pub fn set(user_id: &str, password: &str) -> Result<(), Rejection> {
        let (user, changes) =
            granted(Capability::SetPassword, |world, _| (world.user(user_id), world.changes.clone()));
        ensure_may_change();
        ensure(
            changes.created.iter().chain(&changes.cleared).any(|id| id == user_id),
            "it set the password of a user whom it has not just created, and who has not just proved who they are",
        );
        let user = user.ok_or_else(unknown)?;
        objection(&user.username, password).map_or(Ok(()), Err)?;
        store_own(user, Some(password)).map(|_| with(|world, _| world.changes.has_set_password = true))
    }
}

pub mod provision {
    use super::*;

    pub struct CreatedUsers {
        pub users: Vec<User>,
        pub next: Option<String>,
    }

    fn apply(user: &mut TestUser, profile: &str) {
        let profile = parse(profile);
        user.attributes.extend(profile["attributes"].as_object().cloned().unwrap_or_default());
        user.attributes.retain(|_, value| !value.is_null());
        for (held, given) in [(&mut user.roles, &profile["roles"]), (&mut user.groups, &profile["groups"])] {
            *held = serde_json::from_value(given.clone()).unwrap_or_else(|_| held.clone());
        }
    }

    /// The kit judges no profile.
    pub fn problem(_: &str) -> Option<String> {
        granted(Capability::Provision, |_, _| None)
    }

    pub fn add(
        username: &str,
        profile: &str,
        link: &str,
        value: &[u8],
        password: Option<&str>,
    ) -> Result<User, Rejection> {
        password.iter().for_each(|_| granted(Capability::SetPassword, |_, _| {}));
        let mut user = granted(Capability::Provision, |world, plugin| {
            ensure(
                link.starts_with("link:"),
                "it created a user with a link that does not start with `link:`",
            );
            let new = TestUser::new(username);
            let is_linked = world.secrets.keys().any(|(_, own, key)| *own == plugin.name && key == link);
            if let Some(message) = world.changes.refused_links.get(link) {
                return Err(Rejection::Refused(message.clone()));
            } else if is_linked || world.users.iter().any(|user| user.id == new.id) {
                return Err(Rejection::Taken);
            }
            let (created_by, created_at) = (Some(plugin.name.clone()), Some(world.now));
            Ok(TestUser { password: world.new_id(), lacks_password: true, created_by, created_at, ..new })
        })?;
        apply(&mut user, profile);
        password.and_then(|password| objection(&user.username, password)).map_or(Ok(()), Err)?;
        let stored = store_own(user, password);
        with(|world, plugin| match &stored {
            Ok(user) => {
                world.secrets.insert((user.id.clone(), plugin.name.clone(), link.into()), value.into());
                world.changes.created.push(user.id.clone());
            }
            Err(Rejection::Refused(message)) => {
                _ = world.changes.refused_links.insert(link.into(), message.clone())
            }
            Err(_) => {}
        });
        stored.map(User)
    }

    pub fn change(user_id: &str, profile: &str) -> Result<(), Rejection> {
        let own = created(None).users.into_iter().find(|user| user.0.id == user_id);
        let User(mut user) =
            own.ok_or_else(|| Rejection::Invalid("the user is not one whom this plugin created".into()))?;
        apply(&mut user, profile);
        if user.is_disabled { Err(unknown()) } else { store_own(user, None).map(drop) }
    }

    pub fn set_claims(claims: &str) {
        with(|world, _| world.changes.claims = parse(claims).as_object().cloned().unwrap_or_default());
    }

    pub fn created(_after: Option<&str>) -> CreatedUsers {
        granted(Capability::Provision, |world, plugin| {
            let own = world.users.iter().filter(|user| user.created_by.as_ref() == Some(&plugin.name));
            CreatedUsers { users: own.cloned().map(User).collect(), next: None }
        })
    }

    /// With none, it only signs the user out.
    fn set_disabled(user_id: &str, disabled: Option<bool>) -> bool {
        ensure_may_change();
        granted(Capability::Provision, |world, plugin| {
            let is_own =
                |user: &&mut TestUser| user.id == user_id && user.created_by.as_ref() == Some(&plugin.name);
            let Some(user) = world.users.iter_mut().find(is_own) else { return false };
            let event = match disabled {
                Some(disabled) if disabled == user.is_disabled => return true,
                Some(disabled) => {
                    TestEvent::new("user.changed").data("fields", vec!["disabled"]).data("disabled", disabled)
                }
                None => TestEvent::new("user.signed_out"),
            };
            user.is_disabled = disabled.unwrap_or(user.is_disabled);
            let event = event
                .by(&format!("plugin:{}", plugin.name))
                .about(&user.username)
                .data("username", user.username.as_str());
            world.sessions.retain(|session| session.user != user_id);
            world.record(event);
            true
        })
    }

    pub fn disable(user_id: &str) -> bool {
        set_disabled(user_id, Some(true))
    }

    pub fn enable(user_id: &str) -> bool {
        set_disabled(user_id, Some(false))
    }

    pub fn sign_out(user_id: &str) -> bool {
        set_disabled(user_id, None)
    }
}

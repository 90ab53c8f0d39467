//! Changes of users, by the server's rules: `writes`, the rules for passwords, and the hooks before a change.

use std::cell::RefCell;
use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use super::sys::user_changes::{Rejection, UserChange};
use super::world::{self, Phase, Shared, ensure};
use super::{Denial, Host, TestEvent, TestUser};
use crate::Ruling;

const MARKS: [(&str, &str); 2] = [("email", "email_verified"), ("phone_number", "phone_number_verified")];
/// The server's default for `min_password_length`.
const MIN_LENGTH: usize = 12;

/// What a call's changes remember.
#[derive(Clone, Default)]
pub struct Changes {
    pub claims: Map<String, Value>,
    pub created: Vec<String>,
    pub refused_links: BTreeMap<String, String>,
    /// The login's user, while they may change their account.
    pub cleared: Option<String>,
    /// Whether the call has given that user a password.
    pub has_set_password: bool,
}

fn texts(list: &Value) -> Vec<String> {
    serde_json::from_value(list.clone()).unwrap_or_default()
}

fn is_listed(writes: &[String], part: &str, name: &str) -> bool {
    let is_mark = part == "attributes" && MARKS.iter().any(|(_, mark)| *mark == name);
    writes.iter().any(|entry| {
        *entry == format!("{part}.{name}")
            || (part == "attributes" && entry == name && !["roles", "groups", "tenants"].contains(&name))
            || (!is_mark && (entry == part || *entry == format!("{part}.*")))
    })
}

/// Applies the SDK's `Edit` for the running plugin, and traps for what it may not write.
pub fn apply(edit: &Value, user: &mut TestUser) {
    let writes =
        world::with(|world, plugin| world.settings.writes.get(&plugin.name).cloned().unwrap_or_default());
    let require = |part: &str, name: &str| {
        ensure(
            is_listed(&writes, part, name),
            format_args!("it wrote `{part}.{name}`, which its `writes` do not list"),
        );
    };
    let mut attributes = edit["attributes"].as_object().cloned().unwrap_or_default();
    for (name, value) in &attributes {
        let disclaimed = MARKS.iter().find(|(address, mark)| {
            mark == name && *value == false && is_listed(&writes, "attributes", address)
        });
        require("attributes", disclaimed.map_or(name, |(address, _)| address));
    }
    for (address, mark) in MARKS {
        let lower = |value: &Value| value.as_str().map(str::to_ascii_lowercase);
        let new = attributes
            .get(address)
            .map(lower)
            .filter(|new| *new != user.attributes.get(address).and_then(lower));
        if let Some(new) = new.filter(|_| attributes.get(mark).is_none_or(Value::is_null)) {
            attributes.insert(mark.into(), new.map(|_| false).into());
        }
    }
    user.attributes.extend(attributes);
    user.attributes.retain(|_, value| !value.is_null());
    for (part, held) in [("roles", &mut user.roles), ("groups", &mut user.groups)] {
        let [added, removed] = ["add", "remove"].map(|verb| texts(&edit[format!("{verb}_{part}")]));
        added.iter().chain(&removed).for_each(|name| require(part, name));
        held.extend(Vec::from_iter(added.into_iter().filter(|name| !held.contains(name))));
        held.retain(|name| !removed.contains(name));
    }
    for (tenant, roles) in edit["tenants"].as_object().into_iter().flatten() {
        require("tenants", tenant);
        _ = if roles.is_null() {
            user.tenants.remove(tenant)
        } else {
            user.tenants.insert(tenant.clone(), texts(roles))
        };
    }
}

pub fn profile_of(user: &TestUser) -> Value {
    json!({"attributes": user.attributes, "roles": user.roles, "groups": user.groups, "tenants": user.tenants})
}

fn changed_fields(before: &TestUser, after: &TestUser) -> Vec<String> {
    let names: std::collections::BTreeSet<_> =
        before.attributes.keys().chain(after.attributes.keys()).collect();
    let attributes =
        names.into_iter().filter(|name| before.attributes.get(*name) != after.attributes.get(*name));
    let lists = ["roles", "groups", "tenants"]
        .into_iter()
        .filter(|part| profile_of(before)[part] != profile_of(after)[part]);
    attributes.map(|name| format!("attributes.{name}")).chain(lists.map(Into::into)).collect()
}

pub fn objection(username: &str, password: &str) -> Option<Rejection> {
    let words = match password {
        _ if password.chars().count() < MIN_LENGTH => "That password is too short.",
        _ if password.trim().to_lowercase() == username => "Choose something other than your username.",
        _ => return None,
    };
    Some(Rejection::Refused(words.into()))
}

/// Asks the hooks, and stores the user with their events. The outer error is a hook's fault.
pub fn store(
    world: &Shared,
    source: &str,
    mut user: TestUser,
    password: Option<&str>,
) -> Result<Result<TestUser, Rejection>, String> {
    let (before, plugins) = (world.borrow().user(&user.id), world.borrow().plugins.clone());
    if password.is_none() && before.as_ref().is_some_and(|before| changed_fields(before, &user).is_empty()) {
        return Ok(Ok(user));
    }
    for (plugin, hook) in plugins.iter().filter_map(|plugin| Some((plugin, plugin.hooks.before_user_change?)))
    {
        let claims = world.borrow().changes.claims.clone();
        let change = UserChange {
            source: source.into(),
            before: before.clone(),
            after: RefCell::new(user),
            password: password.map(Into::into),
            claims,
        };
        if let Ruling::Refuse(message) = world::run(world, plugin, Phase::BeforeChange, || hook(&change))? {
            return Ok(Err(Rejection::Refused(message)));
        }
        user = change.after.take();
    }
    let world = &mut *world.borrow_mut();
    let event =
        |kind| TestEvent::new(kind).by(source).about(&user.username).data("username", user.username.as_str());
    match before.as_ref().map(|before| changed_fields(before, &user)) {
        None => world.record(event("user.added")),
        Some(fields) if fields.is_empty() => {}
        Some(fields) => world.record(event("user.changed").data("fields", fields)),
    }
    if let Some(password) = password {
        before.iter().for_each(|_| world.record(event("password.changed")));
        (user.password, user.lacks_password, user.password_changed_at) =
            (password.into(), false, Some(world.now));
        world.sessions.retain(|session| session.user != user.id);
    }
    world.users.retain(|other| other.id != user.id);
    world.users.push(user.clone());
    Ok(Ok(user))
}

/// The same for the running plugin.
pub fn store_own(user: TestUser, password: Option<&str>) -> Result<TestUser, Rejection> {
    let (world, plugin, _) = world::running();
    ensure_may_change();
    let stored = store(&world, &format!("plugin:{}", plugin.name), user, password);
    ensure(stored.is_ok(), stored.as_ref().err().map_or("", String::as_str));
    stored.unwrap_or(Err(Rejection::Taken))
}

pub fn ensure_may_change() {
    ensure(
        !matches!(world::phase(), Phase::BeforeChange | Phase::Mail),
        "it changed a user from the hook before a change, which has `amend` for that, or from the mail hook",
    );
}

impl Host {
    fn store_as(&self, source: &str, user: TestUser, password: Option<&str>) -> Result<(), Denial> {
        let weak = password.and_then(|password| objection(&user.username, password));
        match weak.map_or_else(|| store(&self.0, source, user, password), |weak| Ok(Err(weak))) {
            Ok(Ok(_)) => Ok(()),
            Ok(Err(rejection)) => {
                Err(Denial::refused("access_denied", &crate::Error::of(rejection).to_string()))
            }
            Err(cause) => Err(Denial::Fault(cause)),
        }
    }

    /// Has some other plugin create a user, or change the profile of the one of that name, past the hooks before
    /// a change. `claims` is a JSON object of what that plugin has been told of the person.
    pub fn provision(&self, user: TestUser, claims: &Value) -> Result<(), Denial> {
        self.change(|world| world.changes.claims = claims.as_object().cloned().unwrap_or_default());
        let created_at = self.0.borrow().user(&user.id).map_or(Some(self.now()), |before| before.created_at);
        self.store_as("plugin:other", TestUser { created_at, ..user }, None)
    }

    /// Has a user choose a new password on their account page, past the same hooks.
    #[track_caller]
    pub fn change_password(&self, username: &str, password: &str) -> Result<(), Denial> {
        let user = self.0.borrow().user_named(username).expect("add the user first");
        self.store_as("account", user, Some(password))
    }

    /// A user's `attributes`, `roles`, `groups` and `tenants` as they are now; `null` for one who is disabled or unknown.
    pub fn profile(&self, username: &str) -> Value {
        self.0.borrow().user_named(username).as_ref().map(profile_of).unwrap_or_default()
    }
}

//! The interfaces that need a grant.

use super::context::{Session, User};
use super::generated;
use crate::Capability;
use crate::testing::world::{self, Phase, World, ensure, granted, is_simple_name, is_under};

fn expiry(world: &World, seconds: u32) -> u64 {
    ensure(seconds <= 400 * 86_400, "it asked to keep something for more than 400 days");
    world.now + u64::from(seconds)
}

pub mod users {
    use serde_json::Value;

    use super::*;
    use crate::testing::TestUser;

    pub fn by_id(id: &str) -> Option<User> {
        granted(Capability::Users, |world, _| world.user(id)).map(User)
    }

    pub fn by_username(username: &str) -> Option<User> {
        granted(Capability::Users, |world, _| world.user_named(username)).map(User)
    }

    /// Disabled ones too.
    fn having(attribute: &str, value: &str) -> Vec<TestUser> {
        granted(Capability::Users, |world, _| {
            let is_indexed =
                attribute == "email" || world.settings.indexed.iter().any(|indexed| indexed == attribute);
            ensure(
                is_indexed,
                format_args!("it looked users up by `{attribute}`, which `[users] indexed` does not list"),
            );
            let normal =
                |text: &str| if attribute == "email" { text.trim().to_lowercase() } else { text.into() };
            let is_it = |item: &Value| match item {
                Value::String(text) => normal(text) == normal(value),
                other => other.is_number() && value.parse::<Value>().is_ok_and(|number| number == *other),
            };
            let has_it = |user: &&TestUser| {
                user.attributes
                    .get(attribute)
                    .is_some_and(|held| held.as_array().into_iter().flatten().chain([held]).any(is_it))
            };
            world.users.iter().filter(has_it).cloned().collect()
        })
    }

    pub fn by_email(address: &str) -> Option<User> {
        let mut found = having("email", address);
        found.retain(|user| user.attributes.get("email_verified") != Some(&Value::Bool(false)));
        found.pop().filter(|user| found.is_empty() && !user.is_disabled).map(User)
    }

    pub fn find(attribute: &str, value: &str) -> Vec<User> {
        having(attribute, value).into_iter().filter(|user| !user.is_disabled).take(100).map(User).collect()
    }

    pub fn is_taken(attribute: &str, value: &str) -> bool {
        !having(attribute, value).is_empty()
    }

    pub fn recent_failures(user_id: &str, seconds: u32) -> u32 {
        granted(Capability::Users, |world, _| {
            let is_recent =
                |(user, at): &&(String, u64)| user == user_id && world.now < at + u64::from(seconds);
            world.failures.iter().filter(is_recent).take(50).count() as u32
        })
    }
}

pub mod passwords {
    pub use super::generated::passwords::Refusal;
    use super::*;

    pub fn verify(username: &str, password: &str) -> Result<User, Refusal> {
        granted(Capability::Passwords, |world, _| world.verify(username, password))
            .map(User)
            .ok_or(Refusal::Wrong)
    }
}

pub mod user_secrets {
    use super::*;

    pub fn get(user_id: &str, key: &str) -> Option<Vec<u8>> {
        granted(Capability::UserSecrets, |world, plugin| {
            world.secrets.get(&(user_id.into(), plugin.name.clone(), key.into())).cloned()
        })
    }

    pub fn owner(key: &str) -> Option<User> {
        granted(Capability::UserSecrets, |world, plugin| world.owner(&plugin.name, key)).map(User)
    }

    pub fn replace(user_id: &str, key: &str, expected: Option<&[u8]>, value: Option<&[u8]>) -> bool {
        let is_anothers = value.is_some() && owner(key).is_some_and(|owner| owner.id() != user_id);
        let is_unchanged = get(user_id, key).as_deref() == expected && !is_anothers;
        world::with(|world, plugin| {
            let slot = (user_id.into(), plugin.name.clone(), key.into());
            match value {
                Some(value) if is_unchanged => world.put_secret(slot, value.into(), world.enrols_anew),
                None if is_unchanged => _ = world.secrets.remove(&slot),
                _ => {}
            }
        });
        is_unchanged
    }
}

pub mod sessions {
    use super::*;

    pub fn of_user(user_id: &str) -> Vec<Session> {
        granted(Capability::Sessions, |world, _| {
            world.sessions.iter().filter(|session| session.user == user_id).cloned().collect()
        })
    }

    pub fn end(session_id: &str) -> bool {
        granted(Capability::Sessions, |world, _| {
            world.sessions.extract_if(.., |session| session.id == session_id).count() > 0
        })
    }
}

pub mod cache {
    use super::*;

    fn find(key: &str) -> Option<(Vec<u8>, u64)> {
        granted(Capability::Cache, |world, plugin| world.cache.get(&plugin.name, key, world.now))
    }

    fn put(key: &str, value: &[u8], expires: u64) {
        world::with(|world, plugin| world.cache.set(&plugin.name, key, value, expires));
    }

    fn end_of(seconds: u32) -> u64 {
        granted(Capability::Cache, |world, _| {
            ensure(seconds > 0, "it cached a value for 0 seconds");
            expiry(world, seconds)
        })
    }

    pub fn get(key: &str) -> Option<Vec<u8>> {
        find(key).map(|(value, _)| value)
    }

    pub fn set(key: &str, value: &[u8], seconds: u32) {
        put(key, value, end_of(seconds));
    }

    pub fn add(key: &str, value: &[u8], seconds: u32) -> bool {
        let expires = end_of(seconds);
        find(key).is_none().then(|| put(key, value, expires)).is_some()
    }

    pub fn take(key: &str) -> Option<Vec<u8>> {
        get(key).inspect(|_| put(key, &[], 0))
    }

    pub fn increment(key: &str, by: i64, seconds: u32) -> i64 {
        let (held, expires) = find(key).unwrap_or((b"0".into(), end_of(seconds)));
        let sum = serde_json::from_slice::<i64>(&held).ok().and_then(|held| held.checked_add(by));
        ensure(sum.is_some(), "it incremented what is no counter, or overflowed one");
        sum.inspect(|sum| put(key, sum.to_string().as_bytes(), expires)).unwrap_or_default()
    }
}

pub mod seal {
    use super::*;

    pub fn seal(purpose: &str, data: &[u8], seconds: u32) -> String {
        granted(Capability::Seal, |world, plugin| {
            let sealed = world.new_id();
            world.sealed.set(
                &plugin.name,
                &format!("{sealed} {purpose}"),
                data,
                world.now + u64::from(seconds),
            );
            sealed
        })
    }

    pub fn unseal(purpose: &str, sealed: &str) -> Option<Vec<u8>> {
        granted(Capability::Seal, |world, plugin| {
            Some(world.sealed.get(&plugin.name, &format!("{sealed} {purpose}"), world.now)?.0)
        })
    }
}

pub mod cookies {
    use super::*;

    fn check(name: &str) {
        granted(Capability::Cookies, |_, _| {});
        ensure(world::phase() == Phase::Browser, "it used cookies where there is no browser");
        ensure(
            is_simple_name(name),
            "it named a cookie with something other than letters, digits, `-` and `_`",
        );
    }

    pub fn get(name: &str) -> Option<String> {
        check(name);
        String::from_utf8(world::with(|world, plugin| world.cookies.get(&plugin.name, name, world.now))?.0)
            .ok()
    }

    pub fn set(name: &str, value: &str, seconds: u32) {
        check(name);
        ensure(value.len() <= 2048, "it set a cookie of more than 2,048 bytes");
        world::with(|world, plugin| {
            let expires = expiry(world, seconds);
            world.new_cookies.set(&plugin.name, name, value.as_bytes(), expires);
        });
    }
}

pub mod http {
    pub use super::generated::http::{Incoming, Outgoing, SendError};
    use super::*;
    use crate::Fields;
    use crate::testing::{HttpRequest, HttpResponse};

    pub fn allows(url: &str) -> bool {
        world::with(|world, _| world.services.iter().any(|(origin, _)| is_under(url, origin)))
    }

    pub fn send(Outgoing { method, url, headers, body, .. }: &Outgoing) -> Result<Incoming, SendError> {
        let found = granted(Capability::Http, |world, _| {
            world.services.iter().find(|(origin, _)| is_under(url, origin)).cloned()
        });
        let (_, service) =
            found.ok_or_else(|| SendError::Denied("its origin is not in `http_origins`".into()))?;
        let headers =
            Fields(headers.iter().map(|(name, value)| (name.to_lowercase(), value.clone())).collect());
        let own = ["host", "connection", "content-length", "te", "trailer", "transfer-encoding", "upgrade"];
        if let Some((name, _)) = headers.iter().find(|(name, _)| own.contains(name)) {
            return Err(SendError::Failed(format!("the header {name} is the host's")));
        }
        match service(&HttpRequest { method: method.clone(), url: url.clone(), headers, body: body.clone() })
        {
            Ok(HttpResponse { status, headers, body }) => Ok(Incoming { status, headers, body }),
            Err(crate::http::SendError::Denied(reason)) => Err(SendError::Denied(reason)),
            Err(crate::http::SendError::TimedOut) => Err(SendError::TimedOut),
            Err(crate::http::SendError::Failed(reason)) => Err(SendError::Failed(reason)),
        }
    }
}

pub mod headers {
    use super::*;

    const RESERVED: &str = "age alt-svc cache-control clear-site-data connection date etag expires keep-alive link \
        location nel permissions-policy pragma referrer-policy refresh retry-after speculation-rules \
        strict-transport-security te trailer transfer-encoding upgrade vary www-authenticate x-content-type-options \
        x-frame-options x-sendfile";
    const RESERVED_PREFIXES: &str =
        "access-control- content- cross-origin- proxy- report set- surrogate- x-accel-";

    pub fn set(name: &str, value: &str) {
        granted(Capability::Headers, |world, _| {
            let name = name.to_lowercase();
            let is_name =
                world::is_token(&name) && !name.contains(|letter| "(),/:;<=>?@[]{}".contains(letter));
            ensure(is_name, "it set a header whose name is malformed");
            let is_reserved = RESERVED.split(' ').any(|reserved| reserved == name)
                || RESERVED_PREFIXES.split(' ').any(|prefix| name.starts_with(prefix));
            ensure(!is_reserved, format_args!("it set the header `{name}`, which is the host's"));
            let is_text = !value.contains(|letter: char| letter.is_ascii_control() && letter != '\t');
            ensure(is_text, format_args!("it put a control character into the header `{name}`"));
            world.response_headers.push((name, value.into()));
        });
    }
}

//! Creates accounts and keeps their profiles up to date. Needs [`Provision`](crate::Capability::Provision).

use serde::Serialize;
use serde_json::{Map, Value};

use crate::sys::provision;
use crate::sys::user_changes::Rejection;
use crate::{Error, Result, User};

/// What is known of a user. What it leaves out stays as it is.
#[derive(Default, Serialize)]
#[non_exhaustive]
pub struct Profile {
    /// Such as `email` and `name`. `null` removes one.
    pub attributes: Map<String, Value>,
    /// The roles outside any tenant.
    pub roles: Option<Vec<String>>,
    /// The groups.
    pub groups: Option<Vec<String>>,
}

/// Creates a user without a password, together with a [link](crate::user_secrets::owner) that leads
/// to them. `None` if another user has the name or the link. The error can be a [refusal](Error::refusal).
pub fn create(username: &str, profile: &Profile, link: &str, value: &impl Serialize) -> Result<Option<User>> {
    add(username, profile, link, value, None)
}

/// The same with a password, which must meet the host's rules. Needs
/// [`SetPassword`](crate::Capability::SetPassword) too.
pub fn create_with_password(
    username: &str,
    profile: &Profile,
    link: &str,
    value: &impl Serialize,
    password: &str,
) -> Result<Option<User>> {
    add(username, profile, link, value, Some(password))
}

fn add(
    username: &str,
    profile: &Profile,
    link: &str,
    value: &impl Serialize,
    password: Option<&str>,
) -> Result<Option<User>> {
    match provision::add(
        username,
        &serde_json::to_string(profile)?,
        link,
        &serde_json::to_vec(value)?,
        password,
    ) {
        Ok(user) => Ok(Some(User(user))),
        Err(Rejection::Taken) => Ok(None),
        Err(other) => Err(Error::of(other)),
    }
}

/// Why no user could have a profile; `None` if one can. It stores nothing, and asks no hook.
pub fn problem(profile: &Profile) -> Result<Option<String>> {
    Ok(provision::problem(&serde_json::to_string(profile)?))
}

/// Changes what the profile gives, for a user whom this plugin created.
pub fn update(user: &User, profile: &Profile) -> Result<()> {
    provision::change(&user.id(), &serde_json::to_string(profile)?).map_err(Error::of)
}

/// Hands what another system says of the person to the [hooks](crate::UserChange::claim) before this call's
/// further changes. It is not stored.
pub fn set_claims(claims: &Map<String, Value>) -> Result<()> {
    provision::set_claims(&serde_json::to_string(claims)?);
    Ok(())
}

/// Up to 100 users whom this plugin created, disabled ones too, and what to pass for more. There may be none
/// although more follow.
pub fn created(after: Option<&str>) -> (Vec<User>, Option<String>) {
    let part = provision::created(after);
    (part.users.into_iter().map(User).collect(), part.next)
}

/// Disables a user and signs them out. False unless this plugin created them.
pub fn disable(user: &User) -> bool {
    provision::disable(&user.id())
}

/// Undoes this plugin's own [`disable`]. False for a user whom the operator has disabled.
pub fn enable(user: &User) -> bool {
    provision::enable(&user.id())
}

/// Ends all of a user's sessions, logins and tokens. False unless this plugin created them.
pub fn sign_out(user: &User) -> bool {
    provision::sign_out(&user.id())
}

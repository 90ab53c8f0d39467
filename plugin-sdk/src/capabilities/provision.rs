//! Creates accounts and keeps their profiles up to date. Needs [`Provision`](crate::Capability::Provision).

use serde::Serialize;
use serde_json::{Map, Value};

use crate::sys::provision::{self, Refusal};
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
/// to them. `None` if another user has the name or the link.
pub fn create(username: &str, profile: &Profile, link: &str, value: &impl Serialize) -> Result<Option<User>> {
    match provision::create(username, &serde_json::to_string(profile)?, link, &serde_json::to_vec(value)?) {
        Ok(user) => Ok(Some(User(user))),
        Err(Refusal::Taken) => Ok(None),
        Err(Refusal::Invalid(problem)) => Err(Error::new(problem)),
    }
}

/// Changes what the profile gives, for a user whom this plugin created.
pub fn update(user: &User, profile: &Profile) -> Result<()> {
    provision::update(&user.id(), &serde_json::to_string(profile)?).map_err(Error::new)
}

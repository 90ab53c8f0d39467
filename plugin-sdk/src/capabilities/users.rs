//! Looks accounts up. Needs [`Users`](crate::Capability::Users). Disabled ones are never found.

use crate::User;
use crate::sys::users;

/// The user with this id.
pub fn by_id(id: &str) -> Option<User> {
    users::by_id(id).map(User)
}

/// The user with this name, whatever its letter case, Unicode form and outer spaces.
pub fn by_username(username: &str) -> Option<User> {
    users::by_username(username).map(User)
}

/// How many wrong passwords and codes were given for a user in the last `seconds`. The host
/// remembers the latest 50 for a day, and a right password does not erase them.
pub fn recent_failures(user: &User, seconds: u32) -> u32 {
    users::recent_failures(&user.id(), seconds)
}

/// The one user with this address, in any letter case. An address that is marked as not verified does not
/// count, and one that several users share leads to nobody.
pub fn by_email(address: &str) -> Option<User> {
    users::by_email(address).map(User)
}

/// Up to 100 users with this value of `email`, verified or not, or of an attribute in `[users] indexed`.
pub fn find(attribute: &str, value: &str) -> Vec<User> {
    users::find(attribute, value).into_iter().map(User).collect()
}

/// Whether any user has such an attribute, a disabled one too.
pub fn is_taken(attribute: &str, value: &str) -> bool {
    users::is_taken(attribute, value)
}

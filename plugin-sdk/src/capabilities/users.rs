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

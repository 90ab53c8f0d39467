//! Lists and ends a user's sessions. Needs [`Sessions`](crate::Capability::Sessions).

use crate::sys::sessions;
use crate::{Session, User};

/// A user's live sessions, oldest first; 200 at most.
pub fn of_user(user: &User) -> Vec<Session> {
    sessions::of_user(&user.id()).into_iter().map(Session).collect()
}

/// Ends a session, and with it the tokens that depend on it. Returns whether it was still live.
pub fn end(session: &Session) -> bool {
    sessions::end(&session.id())
}

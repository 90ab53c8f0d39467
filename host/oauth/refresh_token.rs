//! The form of a refresh token: `GRANT.SECRET.TAG`.
//!
//! The tag proves that this server issued the token. A token with a good tag that is neither current
//! nor just replaced is therefore a reused one, and no history of old tokens is needed to know it.
//! A token's successor is derived from it, so parallel refreshes and retries all get the same one.

use crate::base::secret::{random_token, same};
use crate::keys::MasterKey;

fn assemble(master: &MasterKey, grant: &str, secret: &str) -> String {
    format!("{grant}.{secret}.{}", master.tag(&["refresh token", grant, secret]))
}

pub fn first(master: &MasterKey, grant: &str) -> String {
    assemble(master, grant, &random_token())
}

pub fn successor(master: &MasterKey, grant: &str, token: &str) -> String {
    assemble(master, grant, &master.tag(&["refresh successor", token]))
}

/// The grant of a token that this server has issued at some time.
pub fn grant_of<'a>(master: &MasterKey, token: &'a str) -> Option<&'a str> {
    let mut parts = token.split('.');
    let (grant, secret) = (parts.next()?, parts.next()?);
    same(token, assemble(master, grant, secret)).then_some(grant)
}

//! Ties a login to the browser that began it.
//!
//! One cookie serves all of a browser's logins. Its name has a random part, so that two tabs which
//! both arrive without one do not overwrite each other's.

use crate::base::secret::{Digest, random_bytes, random_token};
use crate::request::visit::Visit;

const PREFIX: &str = "browser_";

fn marks(visit: &Visit) -> impl Iterator<Item = &str> {
    visit
        .cookies()
        .filter(|(name, value)| name.starts_with(PREFIX) && value.len() >= 43)
        .map(|(_, value)| value)
}

/// The digest of this browser's cookie, which it is given if it has none.
pub fn mark(visit: &Visit) -> Digest {
    marks(visit).next().map(Digest::of).unwrap_or_else(|| {
        let value = random_token();
        visit.set_cookie(format!("{PREFIX}{:08x}", u32::from_le_bytes(random_bytes())), &value, None);
        Digest::of(value)
    })
}

/// Cuts the browser off from the logins that it has under way. One of them may lack only a click.
pub fn abandon_logins(visit: &Visit) {
    let names: Vec<_> =
        visit.cookies().map(|(name, _)| name.to_owned()).filter(|name| name.starts_with(PREFIX)).collect();
    names.into_iter().for_each(|name| visit.set_cookie(name, "", Some(0)));
}

pub fn bears(visit: &Visit, mark: &Digest) -> bool {
    marks(visit).any(|value| mark.matches(value))
}

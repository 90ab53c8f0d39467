//! Has the host check a password. Needs [`Passwords`](crate::Capability::Passwords).

use std::fmt;

use crate::User;
use crate::sys::passwords;

/// Checks a password. The host counts a wrong one, and holds back further tries when there are many.
pub fn verify(username: &str, password: &str) -> Result<User, Refusal> {
    passwords::verify(username, password).map(User).map_err(|refusal| match refusal {
        passwords::Refusal::Wrong => Refusal::Wrong,
        passwords::Refusal::Throttled(seconds) => Refusal::Throttled { seconds },
    })
}

/// Why a password was not accepted. It displays as a sentence for the person.
#[derive(Debug, PartialEq, Eq)]
pub enum Refusal {
    /// The password is wrong, or the user unknown or disabled. The three look and take the same.
    Wrong,
    /// There were too many wrong passwords.
    Throttled {
        /// How long until the next try.
        seconds: u32,
    },
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Wrong => formatter.write_str("The username or password is wrong."),
            Self::Throttled { seconds: ..=60 } => {
                formatter.write_str("Too many attempts. Try again in a minute.")
            }
            Self::Throttled { seconds } => {
                write!(formatter, "Too many attempts. Try again in {} minutes.", seconds.div_ceil(60))
            }
        }
    }
}

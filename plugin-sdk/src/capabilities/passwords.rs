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

impl Refusal {
    /// The same sentence in the person's language.
    pub fn translated(&self) -> String {
        let (text, minutes) = self.sentence();
        crate::translate!(text, minutes = minutes)
    }

    fn sentence(&self) -> (&'static str, u32) {
        match *self {
            Self::Wrong => ("The username or password is wrong.", 0),
            Self::Throttled { seconds: ..=60 } => ("Too many attempts. Try again in a minute.", 1),
            Self::Throttled { seconds } => {
                ("Too many attempts. Try again in {minutes} minutes.", seconds.div_ceil(60))
            }
        }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (text, minutes) = self.sentence();
        formatter.write_str(&text.replace("{minutes}", &minutes.to_string()))
    }
}

/// Gives a new password to the login's user while [`may_change_account`](crate::Login::may_change_account) holds,
/// or to one whom this call has created. It signs them out everywhere else. Needs
/// [`SetPassword`](crate::Capability::SetPassword). The error can be a [refusal](crate::Error::refusal).
pub fn set(user: &User, password: &str) -> crate::Result<()> {
    crate::sys::set_password::set(&user.id(), password).map_err(crate::Error::of)
}

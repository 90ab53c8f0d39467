//! The hook that signs people in.

use crate::{Error, Failure, Fields, Login, Logout, Outcome, Plugin, Result};

/// A step of a login. The host calls [`begin`](Self::begin), and then the method that belongs to
/// the last [`Outcome`]. Every default fails closed.
#[allow(unused_variables)]
pub trait PersonAuthentication: Plugin {
    /// The step begins.
    fn begin(&self, login: &Login) -> Result<Outcome>;

    /// The person submitted the step's page.
    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        Err(Error::new("the plugin shows a page but does not implement `submitted`"))
    }

    /// The browser came back from a redirect. Anyone can forge its parameters.
    fn returned(&self, login: &Login, parameters: &Fields) -> Result<Outcome> {
        Err(Error::new("the plugin redirects but does not implement `returned`"))
    }

    /// The callback of a wait arrived, with this body.
    fn called_back(&self, login: &Login, body: &str) -> Result<Outcome> {
        Err(Error::new("the plugin waits but does not implement `called_back`"))
    }

    /// A wait ran out.
    fn timed_out(&self, login: &Login) -> Result<Outcome> {
        Ok(Outcome::deny("No answer came in time."))
    }

    /// A step that this one asked for has succeeded. By default this step then succeeds too.
    fn step_succeeded(&self, login: &Login, plugin: &str) -> Result<Outcome> {
        Ok(Outcome::Success)
    }

    /// A step that this one asked for has ended, in whatever way. By default a success goes to
    /// [`step_succeeded`](Self::step_succeeded), and any other end becomes this step's own.
    fn step_ended(&self, login: &Login, plugin: &str, end: StepEnd) -> Result<Outcome> {
        match end {
            StepEnd::Success => self.step_succeeded(login, plugin),
            StepEnd::Failure(failure) => Ok(Outcome::Fail(failure)),
            StepEnd::Fallback => {
                Ok(Outcome::Fallback("Your account has none of the sign-in methods that this needs.".into()))
            }
            StepEnd::Abort => {
                Ok(Outcome::Fail(Failure::for_client("access_denied", "The sign-in was cancelled.")))
            }
        }
    }

    /// A session in which the plugin took part has ended. Return an outside logout URL, within the
    /// plugin's `redirect_origins`, to send the browser through it.
    fn log_out(&self, logout: &Logout) -> Result<Option<String>> {
        Ok(None)
    }
}

/// How a step that this one asked for has ended.
pub enum StepEnd {
    /// It succeeded, or the session held a fresh result of it.
    Success,
    /// It failed, or used up its attempts. Nothing that it did counts.
    Failure(Failure),
    /// It cannot serve this user, or the person chose "Try another way".
    Fallback,
    /// The person cancelled it.
    Abort,
}

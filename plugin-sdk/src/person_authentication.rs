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

    /// The callback of a wait arrived.
    fn called_back(&self, login: &Login, callback: &Callback) -> Result<Outcome> {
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

    /// It failed, or used up its attempts, and nothing that it did counts. By default this step fails too.
    fn step_failed(&self, login: &Login, plugin: &str, failure: Failure) -> Result<Outcome> {
        Ok(Outcome::Fail(failure))
    }

    /// It was left for another. By default this step has none, and falls back too.
    fn step_fell_back(&self, login: &Login, plugin: &str, cause: Fallback) -> Result<Outcome> {
        Ok(Outcome::Fallback(match cause {
            Fallback::Unavailable(reason) => reason,
            Fallback::Chosen => "There is no other way to sign in.".into(),
        }))
    }

    /// The person cancelled it. By default the client gets `access_denied`.
    fn step_cancelled(&self, login: &Login, plugin: &str) -> Result<Outcome> {
        Ok(Outcome::Fail(Failure::for_client("access_denied", "The sign-in was cancelled.")))
    }

    /// A session in which the plugin took part has ended. Return an outside logout URL, within the
    /// plugin's `redirect_origins`, to send the browser through it.
    fn logged_out(&self, logout: &Logout) -> Result<Option<String>> {
        Ok(None)
    }
}

/// Why a step was left for another.
#[derive(Debug, PartialEq, Eq)]
pub enum Fallback {
    /// No offered step can serve this user. This is the last one's reason.
    Unavailable(String),
    /// The person chose "Try another way". They may well have the factor.
    Chosen,
}

/// What [`Login::callback_url`] received.
#[non_exhaustive]
pub struct Callback {
    /// The headers, with names in lower case, and without `Cookie`.
    pub headers: Fields,
    /// The body.
    pub body: String,
}

impl Callback {
    /// Whether the person has opened [`Login::link_url`] and confirmed.
    pub fn is_by_link(&self) -> bool {
        self.headers.has("portico-link")
    }
}

//! What a login step answers.

use serde_json::Value;

use crate::Page;
use crate::sys::logins::{self, Audience};

/// What the host should do next.
#[must_use]
pub enum Outcome {
    /// Show a page; [`submitted`](crate::PersonAuthentication::submitted) follows.
    Prompt(Page),
    /// Show a page again after a wrong password or code. The host counts the attempt and throttles
    /// guessing, which it does not for a [`Prompt`](Self::Prompt) with an error.
    Wrong(Page),
    /// Run another plugin; [`step_succeeded`](crate::PersonAuthentication::step_succeeded) or one of
    /// its siblings follows.
    RunStep(Step),
    /// Send the browser to a URL within the plugin's `redirect_origins`;
    /// [`returned`](crate::PersonAuthentication::returned) follows.
    Redirect(String),
    /// Show a page until [`Login::callback_url`](crate::Login::callback_url) is called or the time is up.
    Wait {
        /// What the person sees meanwhile.
        page: Page,
        /// How long to wait, from one second to one day.
        seconds: u32,
    },
    /// Leave the current acr for another, which the client must allow and accept as its minimum.
    Alternative(String),
    /// The step is done.
    Success,
    /// The step cannot serve this user, for the reason given. The calling step may try another.
    Fallback(String),
    /// The step refuses. After a submitted page this counts as a wrong attempt.
    Fail(Failure),
}

impl Outcome {
    /// Runs another plugin as a step, with no options.
    pub fn run(plugin: &str) -> Self {
        Self::RunStep(Step::new(plugin))
    }

    /// Refuses with `access_denied`, on a page that shows the message.
    pub fn deny(message: impl Into<String>) -> Self {
        Self::Fail(Failure::for_person("access_denied", message))
    }

    #[cfg(target_arch = "wasm32")]
    pub(crate) fn lower(self) -> logins::Outcome {
        match self {
            Self::Prompt(page) => logins::Outcome::Prompt(page.0),
            Self::Wrong(page) => logins::Outcome::Wrong(page.0),
            Self::RunStep(step) => logins::Outcome::RunStep(step.0),
            Self::Redirect(url) => logins::Outcome::Redirect(url),
            Self::Wait { page, seconds } => logins::Outcome::Wait(logins::Pause { page: page.0, seconds }),
            Self::Alternative(acr) => logins::Outcome::Alternative(acr),
            Self::Success => logins::Outcome::Success,
            Self::Fallback(reason) => logins::Outcome::Fallback(reason),
            Self::Fail(failure) => logins::Outcome::Fail(failure.0),
        }
    }
}

/// A request to run another plugin as a step, or to let the person pick among several.
#[must_use]
pub struct Step(pub(crate) logins::StepCall);

impl Step {
    /// Runs one plugin.
    pub fn new(plugin: &str) -> Self {
        Self::any_of(&[plugin])
    }

    /// Runs one plugin, which reads `options` with [`Login::options`](crate::Login::options).
    pub fn with_options(plugin: &str, options: &Value) -> Self {
        Self(logins::StepCall::new()).or_with_options(plugin, options)
    }

    /// Lets the person pick among plugins.
    pub fn any_of(plugins: &[impl AsRef<str>]) -> Self {
        let call = logins::StepCall::new();
        plugins.iter().for_each(|plugin| call.offer(plugin.as_ref(), None));
        Self(call)
    }

    /// Offers one more plugin, with options.
    pub fn or_with_options(self, plugin: &str, options: &Value) -> Self {
        self.0.offer(plugin, Some(&options.to_string()));
        self
    }

    /// Ends the step as a failure after this many wrong attempts.
    pub fn max_attempts(self, attempts: u32) -> Self {
        self.0.max_attempts(attempts);
        self
    }

    /// Runs the step even if the session holds a fresh result of it.
    pub fn force(self) -> Self {
        self.0.force();
        self
    }

    /// Shows "Try another way" on the step's pages, which ends it with
    /// [`Fallback::Chosen`](crate::Fallback::Chosen).
    pub fn allow_fallback(self) -> Self {
        self.0.allow_fallback();
        self
    }
}

/// Why a step refuses a login.
pub struct Failure(pub(crate) logins::Failure);

impl Failure {
    /// Sends the browser straight back to the client with an OAuth error, such as `access_denied`.
    pub fn for_client(error: &str, message: impl Into<String>) -> Self {
        Self(logins::Failure { error: error.into(), message: message.into(), audience: Audience::Client })
    }

    /// Shows the message on a page, which links back to the client with the OAuth error.
    pub fn for_person(error: &str, message: impl Into<String>) -> Self {
        Self(logins::Failure { error: error.into(), message: message.into(), audience: Audience::Person })
    }

    /// The OAuth error code.
    pub fn error(&self) -> &str {
        &self.0.error
    }

    /// The sentence that explains it.
    pub fn message(&self) -> &str {
        &self.0.message
    }
}

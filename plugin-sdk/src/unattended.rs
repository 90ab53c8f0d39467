//! The hooks that no person is in front of: events, schedules and mail.

use serde_json::{Map, Value};

use crate::sys::{events, letters, schedules};
use crate::{Plugin, Result, User};

/// Hears of the audit events in the plugin's `events`: after the fact, at least once, and in no certain order.
pub trait OnEvent: Plugin {
    /// Handles one event. After an error it comes again later.
    fn on_event(&self, event: &AuditEvent) -> Result<()>;
}

/// An event of the audit trail.
pub struct AuditEvent<'a>(pub(crate) &'a events::AuditEvent);

impl AuditEvent<'_> {
    /// The same at every delivery, so that a listener can tell a repetition.
    pub fn id(&self) -> String {
        self.0.id()
    }

    /// What happened, such as `user.added`.
    pub fn kind(&self) -> String {
        self.0.kind()
    }

    /// When it happened, in seconds since 1970.
    pub fn at(&self) -> u64 {
        self.0.at()
    }

    /// A line for people to read.
    pub fn detail(&self) -> String {
        self.0.detail()
    }

    /// Who made a change, such as `local` or `plugin:NAME`.
    pub fn author(&self) -> Option<String> {
        self.0.author()
    }

    /// The id of the user whom it is about.
    pub fn user_id(&self) -> Option<String> {
        self.0.user_id()
    }

    /// That user as of now, unless they are disabled or gone.
    pub fn user(&self) -> Option<User> {
        self.0.user().map(User)
    }

    /// The id of the client that it is about.
    pub fn client_id(&self) -> Option<String> {
        self.0.client_id()
    }

    /// The IP address that it came from.
    pub fn address(&self) -> Option<String> {
        self.0.address()
    }

    /// The fields of its kind.
    pub fn data(&self) -> Result<Map<String, Value>> {
        Ok(serde_json::from_str(&self.0.data())?)
    }
}

/// Runs every `every_seconds`, on one node at a time.
pub trait OnSchedule: Plugin {
    /// Does the work. After an error it runs again within five minutes.
    fn on_schedule(&self, run: &ScheduledRun) -> Result<()>;
}

/// One run of a plugin's schedule.
pub struct ScheduledRun<'a>(pub(crate) &'a schedules::ScheduledRun);

impl ScheduledRun<'_> {
    /// When the latest run began that succeeded.
    pub fn last_success_at(&self) -> Option<u64> {
        self.0.last_success_at()
    }
}

/// Sends all mail in place of SMTP, once `[mail] plugin` names the plugin.
pub trait SendMail: Plugin {
    /// Sends one letter. After an error, a letter of the host's comes again later.
    fn send_mail(&self, letter: &Letter) -> Result<Delivery>;
}

/// What has become of a letter.
#[derive(Debug, PartialEq, Eq)]
#[must_use]
pub enum Delivery {
    /// A service has taken it.
    Sent,
    /// No further try could help. The text is for the log.
    Undeliverable(String),
}

/// A letter of the host's or of another plugin's. It may hold a link or a code that opens an account.
pub struct Letter<'a>(pub(crate) &'a letters::Letter);

impl Letter<'_> {
    /// The same at every try, so that a service can tell a repetition.
    pub fn id(&self) -> String {
        self.0.id()
    }

    /// One email address.
    pub fn to(&self) -> String {
        self.0.to()
    }

    /// One line.
    pub fn subject(&self) -> String {
        self.0.subject()
    }

    /// The body, as plain text.
    pub fn text(&self) -> String {
        self.0.text()
    }
}

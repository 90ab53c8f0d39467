//! A plugin's part of the account page.

use crate::sys::account_pages::Listing;
use crate::sys::logins::Event;
use crate::{Error, Fields, Login, Outcome, Plugin, Result, User};

/// Lets people see and manage what the plugin keeps for them, at `/account`.
///
/// An action runs as a login's step does, with the user named, and returns to the page when it
/// succeeds. Only the host starts one, and only if [`entries`](Self::entries) offers it.
#[allow(unused_variables)]
pub trait Account: Plugin {
    /// What this user's page shows.
    fn entries(&self, user: &User) -> Result<Vec<Entry>>;

    /// The person pressed an entry's button, and has proved what it needs.
    fn begin_action(&self, login: &Login, action: &str) -> Result<Outcome>;

    /// The person submitted the action's page.
    fn action_submitted(&self, login: &Login, action: &str, form: &Fields) -> Result<Outcome> {
        Err(Error::new("the action shows a page, but the plugin does not implement `action_submitted`"))
    }

    /// The browser came back from the action's redirect. Anyone can forge its parameters.
    fn action_returned(&self, login: &Login, action: &str, parameters: &Fields) -> Result<Outcome> {
        Err(Error::new("the action redirects, but the plugin does not implement `action_returned`"))
    }
}

/// One line of the account page, with its buttons.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Entry {
    section: &'static str,
    title: String,
    detail: String,
    /// Name, label, and whether it is sensitive.
    actions: Vec<(String, String, bool)>,
}

impl Entry {
    /// An entry among the ways to sign in.
    pub fn method(title: &str, detail: &str) -> Self {
        Self { section: "methods", title: title.into(), detail: detail.into(), actions: Vec::new() }
    }

    /// An entry among the remembered devices.
    pub fn device(title: &str, detail: &str) -> Self {
        Self { section: "devices", ..Self::method(title, detail) }
    }

    /// Adds a button. The host first has the person sign in afresh and prove a second factor if they
    /// have any: this plugin's if they have that, or else one of the others. Names have no spaces.
    pub fn action(mut self, name: &str, label: &str) -> Self {
        self.actions.push((name.into(), label.into(), true));
        self
    }

    /// Adds a button that any of the user's sessions may press, for what only makes the account safer.
    pub fn harmless_action(mut self, name: &str, label: &str) -> Self {
        self.actions.push((name.into(), label.into(), false));
        self
    }

    /// The entry's first line.
    pub fn title(&self) -> &str {
        &self.title
    }

    /// Its second line.
    pub fn detail(&self) -> &str {
        &self.detail
    }

    /// The names of its actions.
    pub fn actions(&self) -> Vec<&str> {
        self.actions.iter().map(|(name, ..)| name.as_str()).collect()
    }
}

pub(crate) fn list(plugin: &impl Account, listing: &Listing) -> Result<Vec<Entry>> {
    let entries = plugin.entries(&User(listing.user()))?;
    for Entry { section, title, detail, actions } in &entries {
        listing.entry(section, title, detail);
        actions.iter().for_each(|(name, label, sensitive)| listing.action(name, label, *sensitive));
    }
    Ok(entries)
}

pub(crate) fn dispatch(plugin: &impl Account, login: &Login, action: &str, event: Event) -> Result<Outcome> {
    let outcome = match event {
        Event::Begin => plugin.begin_action(login, action),
        Event::Submitted(form) => plugin.action_submitted(login, action, &Fields(form)),
        Event::Returned(parameters) => plugin.action_returned(login, action, &Fields(parameters)),
        _ => Err(Error::new("an action can show pages and redirect, and can neither wait nor run a step")),
    };
    outcome.or_else(|error| error.or_deny(Outcome::deny))
}

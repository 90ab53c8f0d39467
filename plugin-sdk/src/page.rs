//! Pages that a plugin describes and the host draws.

use serde_json::Value;

use crate::sys::pages::{self, Choice};

/// A page with one form. Its parts appear in the order in which they are added, and all text is
/// shown as text. The host adds the layout, the protection against forged posts and "Cancel".
#[must_use]
pub struct Page(pub(crate) pages::Page);

/// What a field holds, which picks the keyboard and the autofill.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Input {
    /// Any text.
    Text,
    /// An email address.
    Email,
    /// A username.
    Username,
    /// A username that may stay empty, for which the browser suggests passkeys.
    PasskeyUsername,
    /// The current password.
    Password,
    /// A password that is being chosen.
    NewPassword,
    /// A code of digits.
    OneTimeCode,
}

impl Input {
    fn name(self) -> &'static str {
        match self {
            Self::Text => "text",
            Self::Email => "email",
            Self::Username => "username",
            Self::PasskeyUsername => "passkey-username",
            Self::Password => "password",
            Self::NewPassword => "new-password",
            Self::OneTimeCode => "one-time-code",
        }
    }
}

impl Page {
    /// Starts a page with its heading.
    pub fn new(title: &str) -> Self {
        Self(pages::Page::new(title))
    }

    /// Shows an error above the form.
    pub fn error(self, message: &str) -> Self {
        self.0.error(message);
        self
    }

    /// Adds a paragraph.
    pub fn text(self, text: &str) -> Self {
        self.0.text(text);
        self
    }

    /// Adds a required field.
    pub fn input(self, name: &str, label: &str, kind: Input) -> Self {
        self.0.input(name, label, kind.name(), None);
        self
    }

    /// Adds a required field that is already filled in. The host never fills in a password.
    pub fn input_with(self, name: &str, label: &str, kind: Input, value: &str) -> Self {
        self.0.input(name, label, kind.name(), Some(value));
        self
    }

    /// Adds a required pick among values and their labels. Check the posted value: anyone can forge it.
    pub fn select<V: Into<String>, L: Into<String>>(
        self,
        name: &str,
        label: &str,
        choices: impl IntoIterator<Item = (V, L)>,
        selected: Option<&str>,
    ) -> Self {
        let choices: Vec<_> = choices
            .into_iter()
            .map(|(value, label)| Choice { value: value.into(), label: label.into() })
            .collect();
        self.0.select(name, label, &choices, selected);
        self
    }

    /// Adds a box to tick.
    pub fn checkbox(self, name: &str, label: &str) -> Self {
        self.0.checkbox(name, label);
        self
    }

    /// Adds a QR code of up to 1,000 bytes, with a description for those who cannot see it.
    pub fn qr_code(self, content: &str, description: &str) -> Self {
        self.0.qr_code(content, description);
        self
    }

    /// Adds values to copy or write down, in a fixed-width font.
    pub fn codes(self, codes: &[String]) -> Self {
        self.0.codes(codes);
        self
    }

    /// Adds one of [`Plugin::TEMPLATES`](crate::Plugin::TEMPLATES), rendered with a JSON object.
    pub fn template(self, name: &str, data: &Value) -> Self {
        self.0.template(name, &data.to_string());
        self
    }

    /// Runs one of [`Plugin::SCRIPTS`](crate::Plugin::SCRIPTS) on the page, which needs
    /// [`Scripts`](crate::Capability::Scripts). It finds `data` in `document.currentScript.dataset.json`.
    pub fn script(self, name: &str, data: &Value) -> Self {
        self.0.script(name, &data.to_string());
        self
    }

    /// Adds a CAPTCHA: the provider's script, from the plugin's `captcha_origins`, and an element of the class
    /// `widget`, such as `cf-turnstile`. Have the provider check the field that it adds to the form. The page
    /// cannot also ask for a password.
    pub fn captcha(self, script_url: &str, widget: &str, site_key: &str) -> Self {
        self.0.captcha(script_url, widget, site_key);
        self
    }

    /// Labels the main button, which otherwise reads "Continue".
    pub fn submit_label(self, label: &str) -> Self {
        self.0.submit_label(label);
        self
    }

    /// Adds a lesser button. [`Fields::action`](crate::Fields::action) tells when it was pressed.
    pub fn action(self, name: &str, label: &str) -> Self {
        self.0.action(name, label);
        self
    }
}

//! A page as a plugin described it. `http` draws it.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Page {
    pub title: String,
    pub error: Option<String>,
    pub parts: Vec<Part>,
    pub submit_label: Option<String>,
    /// The lesser buttons.
    pub actions: Vec<Choice>,
    /// The plugin's scripts by name, each with its JSON.
    #[serde(default)]
    pub scripts: Vec<(String, String)>,
    /// It may load from the plugin's `captcha_origins`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_captcha: bool,
    /// A link can end its wait.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_link: bool,
}

impl Page {
    pub fn asks_for_password(&self) -> bool {
        self.parts.iter().any(|part| match part {
            Part::Input { kind, .. } => kind.contains("password"),
            // The sanitizer has written every attribute in this one way.
            Part::Markup { html } => html.to_lowercase().contains(" type=\"password\""),
            _ => false,
        })
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(tag = "part", rename_all = "snake_case")]
pub enum Part {
    Text {
        text: String,
    },
    Input {
        name: String,
        label: String,
        kind: String,
        value: Option<String>,
    },
    Select {
        name: String,
        label: String,
        choices: Vec<Choice>,
        selected: Option<String>,
    },
    Checkbox {
        name: String,
        label: String,
    },
    QrCode {
        content: String,
        description: String,
    },
    Codes {
        codes: Vec<String>,
    },
    /// What a plugin's template gave, after sanitizing, or the host's own markup for a CAPTCHA.
    Markup {
        html: String,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Choice {
    pub value: String,
    pub label: String,
}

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
    /// What a plugin's template gave, after sanitizing.
    Markup {
        html: String,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Choice {
    pub value: String,
    pub label: String,
}

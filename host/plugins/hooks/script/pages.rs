//! A page as a script describes it, and the form that comes back from it.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::{Map, Value, json};
use wasmtime::component::Resource;
use wasmtime::{Result, ensure};

use super::passwords::Typed;
use crate::plugins::bindings::imports::pages::{self, HostPage};
use crate::plugins::call::Call;
use crate::plugins::contexts::page::Page;
use crate::plugins::hooks::borrow;

/// Even of control characters, so many fit into a grant's attributes.
const MAX_ANSWER_BYTES: usize = 2048;

type Posted = BTreeMap<String, String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct PageObject {
    title: String,
    error: Option<String>,
    text: Option<Paragraphs>,
    qr_code: Option<QrCode>,
    codes: Option<Vec<String>>,
    template: Option<Own>,
    #[serde(default)]
    fields: Vec<Field>,
    captcha: Option<Captcha>,
    script: Option<Own>,
    submit_label: Option<String>,
    #[serde(default)]
    actions: Vec<Action>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected text, or a list of texts")]
enum Paragraphs {
    One(String),
    Many(Vec<String>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct QrCode {
    content: String,
    description: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Captcha {
    script_url: String,
    widget: String,
    site_key: String,
}

/// One of the script's own templates or page scripts.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Own {
    name: String,
    #[serde(default)]
    data: Map<String, Value>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Field {
    name: String,
    label: String,
    #[serde(default, rename = "type")]
    kind: String,
    value: Option<String>,
    choices: Option<Vec<Choice>>,
}

#[derive(Deserialize)]
#[serde(untagged, expecting = "expected text, or a `value` and a `label` that are text")]
enum Choice {
    Plain(String),
    Labelled { value: String, label: String },
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Action {
    name: String,
    label: String,
}

impl Choice {
    fn parts(&self) -> (&String, &String) {
        match self {
            Self::Plain(value) => (value, value),
            Self::Labelled { value, label } => (value, label),
        }
    }
}

impl Field {
    /// What was posted for it, unless that is not among its choices.
    fn answer<'a>(&self, posted: &'a Posted) -> &'a str {
        let is_offered = |value: &&String| {
            self.choices.as_ref().is_none_or(|all| all.iter().any(|it| it.parts().0 == *value))
        };
        posted.get(&self.name).filter(is_offered).map_or("", String::as_str)
    }

    fn add_to(self, call: &mut Call, page: Resource<Page>) -> Result<()> {
        let Self { name, label, kind, value, choices } = self;
        match (choices, kind.as_str()) {
            (Some(choices), _) => {
                let choices = choices.iter().map(Choice::parts);
                let choices = choices
                    .map(|(value, label)| pages::Choice { value: value.clone(), label: label.clone() });
                call.select(page, name, label, choices.collect(), value)
            }
            (None, "checkbox") => call.checkbox(page, name, label),
            (None, "") => call.input(page, name, label, "text".into(), value),
            (None, _) => call.input(page, name, label, kind, value),
        }
    }
}

impl PageObject {
    pub fn build(self, call: &mut Call) -> Result<Resource<Page>> {
        let whole = HostPage::new(call, self.title)?;
        let page = || borrow(&whole);
        self.error.into_iter().try_for_each(|message| call.error(page(), message))?;
        match self.text {
            Some(Paragraphs::One(text)) => call.text(page(), text)?,
            Some(Paragraphs::Many(texts)) => {
                texts.into_iter().try_for_each(|text| call.text(page(), text))?
            }
            None => {}
        }
        self.qr_code.into_iter().try_for_each(|code| call.qr_code(page(), code.content, code.description))?;
        self.codes.into_iter().try_for_each(|codes| call.codes(page(), codes))?;
        self.template
            .into_iter()
            .try_for_each(|it| call.template(page(), it.name, json!(it.data).to_string()))?;
        ensure!(
            !call.table.get(&whole)?.asks_for_password(),
            "its template asks for a password, which would reach the journal; put that among the page's `fields`"
        );
        self.fields.into_iter().try_for_each(|field| field.add_to(call, page()))?;
        self.captcha
            .into_iter()
            .try_for_each(|it| call.captcha(page(), it.script_url, it.widget, it.site_key))?;
        self.script
            .into_iter()
            .try_for_each(|it| call.script(page(), it.name, json!(it.data).to_string()))?;
        self.submit_label.into_iter().try_for_each(|label| call.submit_label(page(), label))?;
        self.actions.into_iter().try_for_each(|action| call.action(page(), action.name, action.label))?;
        Ok(whole)
    }

    /// The lesser button that was pressed.
    pub fn pressed(&self, posted: &Posted) -> Option<String> {
        posted.get("action").filter(|name| self.actions.iter().any(|action| action.name == **name)).cloned()
    }

    /// A lesser button and a page script may leave fields empty.
    pub fn objection_to(&self, posted: &Posted) -> Option<&'static str> {
        let is_filled = |field: &Field| match (&field.choices, field.kind.as_str()) {
            (Some(choices), _) => {
                choices.iter().any(|choice| Some(choice.parts().0) == posted.get(&field.name))
            }
            (None, "checkbox" | "passkey-username") => true,
            (None, _) => self.script.is_some() || !field.answer(posted).is_empty(),
        };
        if self.fields.iter().any(|field| field.answer(posted).len() > MAX_ANSWER_BYTES) {
            return Some("An answer is too long.");
        }
        (self.pressed(posted).is_none() && !self.fields.iter().all(is_filled))
            .then_some("Fill in every field.")
    }

    pub fn again(mut self, posted: &Posted, objection: &str) -> Self {
        self.fields.iter_mut().for_each(|field| field.value = Some(field.answer(posted).into()));
        Self { error: Some(objection.into()), ..self }
    }

    /// The page's own fields and no others, unless a template, a CAPTCHA or a page script may have added some.
    pub fn form(&self, call: &Call, typed: &mut Typed, mut posted: Posted) -> Result<Value> {
        let (mut fields, mut passwords) = (Map::new(), Map::new());
        fields.extend(self.pressed(&posted).map(|action| ("action".into(), action.into())));
        for field in &self.fields {
            let (name, answer) = (field.name.clone(), field.answer(&posted));
            match field.kind.as_str() {
                "password" | "new-password" => passwords.insert(name, typed.hold(call, answer)?),
                "checkbox" => fields.insert(name, (!answer.is_empty()).into()),
                _ => fields.insert(name, answer.into()),
            };
        }
        let is_open = self.template.is_some() || self.script.is_some() || self.captcha.is_some();
        posted.retain(|name, _| {
            is_open && name != "action" && self.fields.iter().all(|field| field.name != *name)
        });
        fields.extend(posted.into_iter().map(|(name, answer)| (name, answer.into())));
        Ok(json!({"fields": fields, "passwords": passwords}))
    }
}

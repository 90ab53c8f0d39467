//! The interface `pages`.

use std::cell::RefCell;
use std::collections::BTreeMap;

use serde_json::Value;

pub use super::generated::pages::Choice;
use crate::Capability;
use crate::testing::world::{ensure, granted, is_simple_name, is_under, with};

/// A page, as a plugin described it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TestPage {
    /// The heading.
    pub title: String,
    /// The error above the form.
    pub error: Option<String>,
    /// The paragraphs.
    pub texts: Vec<String>,
    /// The names of its inputs, selects and checkboxes, in their order.
    pub fields: Vec<String>,
    /// What is filled in or selected, by field.
    pub values: BTreeMap<String, String>,
    /// The values that each select offers.
    pub choices: BTreeMap<String, Vec<String>>,
    /// What its QR codes hold.
    pub qr_codes: Vec<String>,
    /// The values to copy.
    pub codes: Vec<String>,
    /// The plugin's own templates, by name and with their data.
    pub templates: Vec<(String, Value)>,
    /// The plugin's own scripts, by name and with their data.
    pub scripts: Vec<(String, Value)>,
    /// The site key of its CAPTCHA.
    pub captcha: Option<String>,
    pub(in crate::testing) asks_for_password: bool,
    /// The main button's label, if the plugin gave one.
    pub submit_label: Option<String>,
    /// The names of the lesser buttons.
    pub actions: Vec<String>,
}

impl TestPage {
    /// What an authenticator with the key of this name would answer to the WebAuthn ceremony whose
    /// options the page gives a script, at any depth of its data.
    pub fn webauthn_answer(&self, key: &str, user_verified: bool) -> String {
        fn challenge(data: &Value) -> Option<&Value> {
            data.get("challenge").or_else(|| data.as_object()?.values().find_map(challenge))
        }
        let challenge = self.scripts.iter().find_map(|(_, data)| challenge(data));
        serde_json::json!({"id": key, "challenge": challenge, "verified": user_verified}).to_string()
    }
}

pub struct Page(RefCell<TestPage>);

impl From<Page> for TestPage {
    fn from(page: Page) -> Self {
        page.0.into_inner()
    }
}

fn field_name(name: &str) -> String {
    ensure(
        is_simple_name(name),
        "it named a field with something other than a letter, then letters, digits, `-` and `_`",
    );
    name.into()
}

impl Page {
    pub fn new(title: &str) -> Self {
        Self(RefCell::new(TestPage { title: title.into(), ..TestPage::default() }))
    }

    fn field(&self, name: &str, value: Option<&str>) {
        let mut page = self.0.borrow_mut();
        page.fields.push(field_name(name));
        page.values.extend(value.filter(|value| !value.is_empty()).map(|value| (name.into(), value.into())));
    }

    pub fn error(&self, message: &str) {
        self.0.borrow_mut().error = Some(message.into());
    }

    pub fn text(&self, text: &str) {
        self.0.borrow_mut().texts.push(text.into());
    }

    pub fn input(&self, name: &str, _label: &str, kind: &str, value: Option<&str>) {
        self.field(name, value.filter(|_| !kind.contains("password")));
        self.0.borrow_mut().asks_for_password |= kind.contains("password");
    }

    pub fn select(&self, name: &str, _label: &str, choices: &[Choice], selected: Option<&str>) {
        let values: Vec<_> = choices.iter().map(|choice| choice.value.clone()).collect();
        self.field(name, selected.filter(|selected| values.iter().any(|value| value == selected)));
        self.0.borrow_mut().choices.insert(name.into(), values);
    }

    pub fn checkbox(&self, name: &str, _label: &str) {
        self.field(name, None);
    }

    pub fn qr_code(&self, content: &str, _description: &str) {
        ensure(content.len() <= 1000, "it put more than 1,000 bytes into a QR code");
        self.0.borrow_mut().qr_codes.push(content.into());
    }

    pub fn codes(&self, codes: &[String]) {
        self.0.borrow_mut().codes.extend_from_slice(codes);
    }

    pub fn template(&self, name: &str, data: &str) {
        let exists = with(|_, plugin| plugin.templates.iter().any(|(own, _)| *own == name));
        ensure(exists, format_args!("it has no template `{name}`"));
        self.0.borrow_mut().templates.push((name.into(), super::parse(data)));
    }

    pub fn script(&self, name: &str, data: &str) {
        let exists =
            granted(Capability::Scripts, |_, plugin| plugin.scripts.iter().any(|(own, _)| *own == name));
        ensure(exists, "it asked for a script that it has not brought");
        self.0.borrow_mut().scripts.push((name.into(), super::parse(data)));
    }

    pub fn captcha(&self, script_url: &str, _widget: &str, site_key: &str) {
        let is_listed =
            with(|world, _| world.settings.captcha_origins.iter().any(|origin| is_under(script_url, origin)));
        ensure(is_listed, "it loaded a CAPTCHA from outside its `captcha_origins`");
        self.0.borrow_mut().captcha = Some(site_key.into());
    }

    pub fn check(&self) {
        let page = self.0.borrow();
        ensure(
            page.captcha.is_none() || !page.asks_for_password,
            "it put a CAPTCHA beside a password field, which its script could read; give it a page of its own",
        );
    }

    pub fn submit_label(&self, label: &str) {
        self.0.borrow_mut().submit_label = Some(label.into());
    }

    pub fn action(&self, name: &str, _label: &str) {
        self.0.borrow_mut().actions.push(field_name(name));
    }
}

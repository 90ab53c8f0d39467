//! `pages`: builds a [`Page`] from what a plugin says.

use minijinja::HtmlEscape;
use url::Url;
use wasmtime::component::Resource;
use wasmtime::{Error, Result, ensure, format_err};

use crate::base::text::is_simple_name;
use crate::config::Capability;
use crate::plugins::bindings::imports::pages;
use crate::plugins::call::Call;
use crate::plugins::contexts::page::{Choice, Page, Part};
use crate::plugins::json::parse_json;

const INPUT_KINDS: &[&str] =
    &["text", "email", "username", "passkey-username", "password", "new-password", "one-time-code"];
const MAX_PARTS: usize = 100;
/// Counted for each item of a list, so that empty ones are not free.
const ITEM_BYTES: usize = 32;

impl Call {
    fn add_part(&mut self, page: &Resource<Page>, bytes: usize, part: Part) -> Result<()> {
        let parts = &mut self.write(page, bytes)?.parts;
        ensure!(parts.len() < MAX_PARTS, "it gave a page more than {MAX_PARTS} parts");
        parts.push(part);
        Ok(())
    }
}

/// The host's own fields start with `_`, which these cannot.
fn field_name(name: String) -> Result<String> {
    ensure!(
        is_simple_name(&name),
        "it named a field with something other than a letter, then letters, digits, `-` and `_`"
    );
    Ok(name)
}

impl pages::Host for Call {}

impl pages::HostPage for Call {
    fn new(&mut self, title: String) -> Result<Resource<Page>> {
        self.budget.host_call(title.len())?;
        self.lend(Page { title, ..Page::default() })
    }

    fn error(&mut self, page: Resource<Page>, message: String) -> Result<()> {
        let page = self.write(&page, message.len())?;
        page.error = Some(message);
        Ok(())
    }

    fn text(&mut self, page: Resource<Page>, text: String) -> Result<()> {
        self.add_part(&page, text.len(), Part::Text { text })
    }

    fn input(
        &mut self,
        page: Resource<Page>,
        name: String,
        label: String,
        kind: String,
        value: Option<String>,
    ) -> Result<()> {
        ensure!(
            INPUT_KINDS.contains(&kind.as_str()),
            "it gave a field a kind that is not one of {INPUT_KINDS:?}"
        );
        let value = value.filter(|value| !value.is_empty() && !kind.contains("password"));
        let bytes = label.len() + value.as_ref().map_or(0, String::len);
        self.add_part(&page, bytes, Part::Input { name: field_name(name)?, label, kind, value })
    }

    fn select(
        &mut self,
        page: Resource<Page>,
        name: String,
        label: String,
        choices: Vec<pages::Choice>,
        selected: Option<String>,
    ) -> Result<()> {
        let bytes =
            choices.iter().map(|choice| ITEM_BYTES + choice.value.len() + choice.label.len()).sum::<usize>();
        let selected = selected.filter(|selected| choices.iter().any(|choice| choice.value == *selected));
        let choices =
            choices.into_iter().map(|pages::Choice { value, label }| Choice { value, label }).collect();
        self.add_part(
            &page,
            bytes + label.len(),
            Part::Select { name: field_name(name)?, label, choices, selected },
        )
    }

    fn checkbox(&mut self, page: Resource<Page>, name: String, label: String) -> Result<()> {
        self.add_part(&page, label.len(), Part::Checkbox { name: field_name(name)?, label })
    }

    fn qr_code(&mut self, page: Resource<Page>, content: String, description: String) -> Result<()> {
        ensure!(content.len() <= 1000, "it put more than 1,000 bytes into a QR code");
        let drawn = self.read(&page)?.parts.iter().filter(|part| matches!(part, Part::QrCode { .. })).count();
        ensure!(drawn < 2, "it gave a page more than two QR codes");
        self.add_part(&page, content.len() + description.len(), Part::QrCode { content, description })
    }

    fn codes(&mut self, page: Resource<Page>, codes: Vec<String>) -> Result<()> {
        self.add_part(&page, codes.iter().map(|code| ITEM_BYTES + code.len()).sum(), Part::Codes { codes })
    }

    fn template(&mut self, page: Resource<Page>, name: String, data: String) -> Result<()> {
        let html = self.plugin.files.templates.render(&name, &parse_json(&data)?).map_err(Error::msg)?;
        self.add_part(&page, data.len() + html.len(), Part::Markup { html })
    }

    fn script(&mut self, page: Resource<Page>, name: String, data: String) -> Result<()> {
        self.require(Capability::Scripts, name.len() + data.len())?;
        ensure!(
            self.plugin.files.scripts.contains_key(&name),
            "it asked for a script that it has not brought"
        );
        ensure!(data.len() <= 64 * 1024, "it gave a script more than 64 KiB of data");
        let (data, scripts) = (parse_json(&data)?.to_string(), &mut self.table.get_mut(&page)?.scripts);
        ensure!(scripts.len() < 4, "it gave a page more than four scripts");
        scripts.push((name, data));
        Ok(())
    }

    fn captcha(
        &mut self,
        page: Resource<Page>,
        script_url: String,
        widget: String,
        site_key: String,
    ) -> Result<()> {
        let (origins, issuer) = (&self.plugin.settings.captcha_origins, Url::parse(&self.seam.issuer()?)?);
        let url = Url::parse(&script_url).ok().filter(|url| origins.iter().any(|origin| origin.matches(url)));
        let url = url.ok_or_else(|| format_err!("it loaded a CAPTCHA from outside its `captcha_origins`"))?;
        // The provider's script could then read the account page.
        ensure!(
            origins.iter().all(|origin| !origin.matches(&issuer)),
            "its `captcha_origins` cover the issuer"
        );
        ensure!(
            is_simple_name(&widget),
            "it gave a CAPTCHA a class with something other than letters, digits, `-` and `_`"
        );
        let [url, site_key] = [url.as_str(), &site_key].map(HtmlEscape);
        let html = format!(
            r#"<div class="captcha {widget}" data-sitekey="{site_key}"></div><script src="{url}" async defer></script>"#
        );
        self.table.get_mut(&page)?.has_captcha = true;
        self.add_part(&page, html.len(), Part::Markup { html })
    }

    fn submit_label(&mut self, page: Resource<Page>, label: String) -> Result<()> {
        let page = self.write(&page, label.len())?;
        page.submit_label = Some(label);
        Ok(())
    }

    fn action(&mut self, page: Resource<Page>, name: String, label: String) -> Result<()> {
        let page = self.write(&page, ITEM_BYTES + label.len())?;
        page.actions.push(Choice { value: field_name(name)?, label });
        Ok(())
    }

    fn drop(&mut self, page: Resource<Page>) -> Result<()> {
        self.release(page)
    }
}

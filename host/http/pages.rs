//! The templates and their assets: the built-in ones, and the operator's in their place.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{anyhow, bail};
use axum::body::Bytes;
use axum::response::{Html, IntoResponse, Response};
use data_encoding::BASE64;
use http::StatusCode;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use minijinja::value::{Kwargs, Serde};
use minijinja::{Environment, Value, context};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use qrcode::QrCode;
use qrcode::render::svg;
use serde::Serialize;

use crate::base::fault::Fault;
use crate::base::files::read_folder;
use crate::base::secret::Digest;
use crate::base::text::{date_time, decode, suggest};
use crate::config::Issuer;
use crate::request::messages::{Translator, fill};

macro_rules! built_in {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../templates/", $name)))),*] };
}

const TEMPLATES: &[(&str, &str)] = built_in![
    "layout.html",
    "login.html",
    "parts.html",
    "logout.html",
    "notice.html",
    "consent.html",
    "device.html",
    "post.html",
    "approval.html",
    "approvals.html",
    "account.html",
    "password.html",
    "forgot.html",
    "link.html"
];
const ASSETS: &[(&str, &str)] =
    built_in!["assets/portico.css", "assets/theme.css", "assets/console.css", "assets/logo.svg"];

pub struct Pages {
    environment: Environment<'static>,
    assets: BTreeMap<String, Bytes>,
}

impl Pages {
    /// Reads and compiles everything now, so that a mistake stops the start and not a login.
    pub fn load(issuer: &Issuer, overrides: Option<&Path>) -> anyhow::Result<Self> {
        let mut environment = Environment::new();
        for (name, source) in TEMPLATES {
            environment.add_template(name, source)?;
        }
        let built_in = ASSETS
            .iter()
            .map(|(path, content)| (path.trim_start_matches("assets/").into(), Bytes::from(*content)));
        let mut assets: BTreeMap<String, Bytes> = built_in.collect();
        if let Some(folder) = overrides {
            override_templates(&mut environment, folder)?;
            if folder.join("assets").exists() {
                assets.extend(
                    read_folder(&folder.join("assets"))?
                        .into_iter()
                        .map(|(name, content)| (name, content.into())),
                );
            }
        }
        // The digest in an asset's URL lets browsers keep it, and still see every change.
        let url = |(name, content): (&String, &Bytes)| {
            (name.clone(), format!("{}/assets/{name}?v={}", issuer.path(), Digest::of(content).short()))
        };
        environment.add_global("assets", Serde(assets.iter().map(url).collect::<BTreeMap<_, _>>()));
        environment.add_global("base", issuer.path());
        environment.add_filter("qr_code", qr_code);
        environment.add_filter("date_time", date_time);
        environment
            .add_filter("in_url", |text: &str| utf8_percent_encode(text, NON_ALPHANUMERIC).to_string());
        environment.set_formatter(escape);
        Ok(Self { environment, assets })
    }

    /// Draws a page in English.
    pub fn render(&self, status: StatusCode, name: &str, context: &impl Serialize) -> Response {
        self.render_in(Translator::default(), status, name, context)
    }

    /// Templates translate with `t("English text with a {name}", name=value)`.
    pub fn render_in(
        &self,
        translator: Translator,
        status: StatusCode,
        name: &str,
        context: &impl Serialize,
    ) -> Response {
        let language = translator.language().to_owned();
        let translate = move |english: &str, values: Kwargs| {
            let value = |name: &str| values.peek::<Value>(name).ok().map(|value| html_of(&value));
            Value::from_safe_string(fill(&escaped(translator.text(english)), value))
        };
        let context =
            context! { t => Value::from_function(translate), language, ..Value::from(Serde(context)) };
        match self.environment.get_template(name).and_then(|template| template.render(context)) {
            Ok(html) => (status, Html(html)).into_response(),
            Err(error) => {
                let reference = Fault::Internal(format!("the template {name} failed: {error}")).report();
                (
                    StatusCode::INTERNAL_SERVER_ERROR,
                    format!("This page cannot be shown. Reference {reference}."),
                )
                    .into_response()
            }
        }
    }

    pub fn asset(&self, name: &str) -> Option<Response> {
        let kind = match name.rsplit_once('.')?.1.to_ascii_lowercase().as_str() {
            "css" => "text/css; charset=utf-8",
            "svg" => "image/svg+xml",
            "png" => "image/png",
            "jpg" | "jpeg" => "image/jpeg",
            "webp" => "image/webp",
            "ico" => "image/x-icon",
            "woff2" => "font/woff2",
            _ => return None,
        };
        Some(
            (
                [(CONTENT_TYPE, kind), (CACHE_CONTROL, "public, max-age=86400")],
                self.assets.get(name)?.clone(),
            )
                .into_response(),
        )
    }

    /// The same layout and assets, for pages that are not the server's own.
    pub fn extended(&self, templates: &[(&'static str, &'static str)]) -> anyhow::Result<Self> {
        let mut environment = self.environment.clone();
        templates.iter().try_for_each(|(name, source)| environment.add_template(name, source))?;
        Ok(Self { environment, assets: BTreeMap::new() })
    }
}

/// Escapes what HTML needs and no more. minijinja also escapes `/`, which trips up the simple
/// programs that read a form's action.
fn escaped(text: &str) -> String {
    minijinja::HtmlEscape(text).to_string().replace("&#x2f;", "/")
}

fn html_of(value: &Value) -> String {
    if value.is_safe() { value.to_string() } else { escaped(&value.to_string()) }
}

fn escape(
    output: &mut minijinja::Output<'_>,
    state: &mut minijinja::State<'_, '_>,
    value: &Value,
) -> Result<(), minijinja::Error> {
    match value.as_str().filter(|_| !value.is_safe()) {
        Some(text) => Ok(output.write_str(&escaped(text))?),
        None => minijinja::escape_formatter(output, state, value),
    }
}

fn override_templates(environment: &mut Environment<'static>, folder: &Path) -> anyhow::Result<()> {
    for (name, content) in
        read_folder(folder)?.into_iter().filter(|(name, _)| name.to_lowercase().ends_with(".html"))
    {
        let path = folder.join(&name).display().to_string();
        // A misspelt name would otherwise change nothing, and say nothing.
        if !name.starts_with('_') && !TEMPLATES.iter().any(|(built_in, _)| *built_in == name) {
            let guess = suggest(&name, TEMPLATES.iter().map(|(name, _)| *name));
            bail!("{path} replaces no page; {guess} (a file that only others include starts with `_`)");
        }
        let source = decode(content).map_err(|problem| anyhow!("{path}: {problem}"))?;
        environment.add_template_owned(name, source).map_err(|error| anyhow!("{path}: {error}"))?;
    }
    Ok(())
}

/// The `src` of an image that shows the text as a QR code.
fn qr_code(content: &str) -> Result<String, minijinja::Error> {
    let code = QrCode::new(content)
        .map_err(|error| minijinja::Error::new(minijinja::ErrorKind::InvalidOperation, error.to_string()))?;
    let image = code.render::<svg::Color<'_>>().module_dimensions(1, 1).build();
    Ok(format!("data:image/svg+xml;base64,{}", BASE64.encode(image.as_bytes())))
}

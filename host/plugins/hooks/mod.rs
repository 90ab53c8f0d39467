//! The hooks: how each is called, the methods of its context, and the checks on what it answers.

mod account;
mod change;
mod login;
mod login_context;
pub mod logout;
mod password;
mod route;
pub mod script;
mod tokens;
mod unattended;

use serde_json::{Map, Value};
use url::Url;
use wasmtime::component::Resource;
use wasmtime::{Result, ensure, format_err};

use super::call::Call;
use super::json::parse_json;
use crate::base::text::is_token;

/// What one plugin may record in one step or grant, for the session and for the grant each.
pub const MAX_ATTRIBUTE_BYTES: usize = 16 * 1024;
const MAX_MESSAGE_CHARS: usize = 500;

/// A second handle to a context, to lend to the guest while the host keeps the first.
fn borrow<T: 'static>(owned: &Resource<T>) -> Resource<T> {
    Resource::new_borrow(owned.rep())
}

/// Unwraps a hook's answer. Its own error counts as a trap does.
fn answer<T>(answer: Result<T, String>) -> Result<T> {
    answer.map_err(|message| format_err!("it reported an error: {message}"))
}

fn exported<T>(hook: Option<&T>) -> Result<&T> {
    hook.ok_or_else(|| format_err!("it does not have this hook"))
}

/// A plugin's sentence for a page or an error description.
fn message(text: &str) -> String {
    text.chars().take(MAX_MESSAGE_CHARS).collect()
}

fn set_attribute(attributes: &mut Map<String, Value>, name: String, json: &str) -> Result<()> {
    attributes.insert(name, parse_json(json)?);
    ensure!(
        serde_json::to_vec(attributes)?.len() <= MAX_ATTRIBUTE_BYTES,
        "it recorded more than 16 KiB of attributes"
    );
    Ok(())
}

fn add_amr(amr: &mut Vec<String>, method: String) -> Result<()> {
    ensure!(is_token(&method) && amr.len() < 16, "it recorded a malformed `amr` value, or more than 16");
    if !amr.contains(&method) {
        amr.push(method);
    }
    Ok(())
}

impl Call {
    /// Checks a URL that a plugin wants to send the browser to.
    fn outside_url(&self, text: &str) -> Result<String> {
        ensure!(text.len() <= 8192, "it redirected to a URL of more than 8,192 bytes");
        let url = Url::parse(text).map_err(|_| format_err!("it redirected to what is no URL"))?;
        let listed = self.plugin.settings.redirect_origins.iter().any(|origin| origin.matches(&url));
        ensure!(
            listed,
            "it redirected to {}, which is not in its `redirect_origins`",
            url.origin().ascii_serialization()
        );
        Ok(url.into())
    }
}

//! What the host gives every plugin, with no grant: the log, the clock and random bytes.

use serde::de::DeserializeOwned;

use crate::error::member;
use crate::sys::host::{self, Level};
use crate::{Capability, Result};

/// Logs detail for the plugin's author.
pub fn debug(message: &str) {
    host::log(Level::Debug, message);
}

/// Logs a normal event.
pub fn info(message: &str) {
    host::log(Level::Info, message);
}

/// Logs something that the operator should look at.
pub fn warn(message: &str) {
    host::log(Level::Warn, message);
}

/// Logs a failure.
pub fn error(message: &str) {
    host::log(Level::Error, message);
}

/// Seconds since 1970, fixed for the length of the call.
pub fn now() -> u64 {
    host::now()
}

/// Up to 4,096 cryptographically secure random bytes.
pub fn random(length: u32) -> Vec<u8> {
    host::random(length)
}

/// 256 random bits as text that needs no encoding in a URL or a header.
pub fn random_token() -> String {
    data_encoding::BASE64URL_NOPAD.encode(&random(32))
}

/// The server's issuer URL.
pub fn issuer() -> String {
    host::issuer()
}

/// Whether the operator has granted a capability.
pub fn granted(capability: Capability) -> bool {
    host::granted(capability.name())
}

/// Whether a plugin of this name can run as a login step. Meant for [`Plugin::check`](crate::Plugin::check).
pub fn has_step(plugin: &str) -> bool {
    host::has_step(plugin)
}

/// Whether an acr of this name is configured. Meant for [`Plugin::check`](crate::Plugin::check).
pub fn has_acr(acr: &str) -> bool {
    host::has_acr(acr)
}

/// Whether `redirect_origins` covers a URL. Sending a browser to any other traps.
pub fn may_redirect_to(url: &str) -> bool {
    host::may_redirect_to(url)
}

/// One of the operator's `[tenants.NAME.attributes]`.
pub fn tenant_attribute<T: DeserializeOwned>(tenant: &str, name: &str) -> Result<Option<T>> {
    member(&host::tenant_attributes(tenant), name)
}

/// An English text in the person's language, with each `{name}` replaced by its value:
/// `translate!("Signing in as {username}.", username = user.username())`.
///
/// Pages translate fixed texts by themselves. This is for texts with values in them, and for mail.
/// The translations are in [`Plugin::MESSAGES`](crate::Plugin::MESSAGES).
#[macro_export]
macro_rules! translate {
    ($text:expr $(, $name:ident = $value:expr)* $(,)?) => {
        $crate::host::translate_with($text, &[$((stringify!($name), $value.to_string())),*])
    };
}

#[doc(hidden)]
pub fn translate_with(text: &str, values: &[(&str, String)]) -> String {
    let translated = host::translate(text);
    let mut parts = translated.split('{');
    let start = parts.next().unwrap_or_default().to_owned();
    parts.fold(start, |filled, part| {
        let value = |(name, rest)| Some((&values.iter().find(|(known, _)| *known == name)?.1, rest));
        match part.split_once('}').and_then(value) {
            Some((value, rest)) => filled + value + rest,
            None => filled + "{" + part,
        }
    })
}

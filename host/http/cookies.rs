//! Portico's cookies on the wire: their prefix and their attributes.

use cookie::time::Duration;
use cookie::{Cookie, SameSite};
use http::header::COOKIE;
use http::{HeaderMap, HeaderValue};

use crate::config::Issuer;
use crate::request::visit::SetCookie;

/// `__Host-` keeps sibling domains from planting a cookie, but browsers take it only with the path `/`.
fn prefix(issuer: &Issuer) -> &'static str {
    match (issuer.is_https(), issuer.path()) {
        (true, "") => "__Host-portico_",
        (true, _) => "__Secure-portico_",
        (false, _) => "portico_",
    }
}

pub fn read(issuer: &Issuer, headers: &HeaderMap) -> Vec<(String, String)> {
    // Lossy, because another application's cookie on the same host may hold any bytes.
    let lines = headers.get_all(COOKIE).iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
    let own = |cookie: Cookie<'_>| {
        Some((cookie.name().strip_prefix(prefix(issuer))?.into(), cookie.value().into()))
    };
    lines.flat_map(Cookie::split_parse).flatten().filter_map(own).collect()
}

pub fn write(issuer: &Issuer, SetCookie { name, value, seconds }: SetCookie) -> Option<HeaderValue> {
    let path = if issuer.path().is_empty() { "/" } else { issuer.path() };
    let mut cookie = Cookie::build((format!("{}{name}", prefix(issuer)), value))
        .path(path)
        .http_only(true)
        .secure(issuer.is_https())
        .same_site(SameSite::Lax);
    if let Some(seconds) = seconds {
        cookie = cookie.max_age(Duration::seconds(seconds.try_into().ok()?));
    }
    cookie.to_string().try_into().ok()
}

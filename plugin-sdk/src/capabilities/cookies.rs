//! Cookies that the browser can neither read nor forge, private to the plugin's name. Needs
//! [`Cookies`](crate::Capability::Cookies), and works only in a login or a logout.

use crate::sys::cookies;

/// The value that the browser sent; `None` if it is missing, altered or expired.
pub fn get(name: &str) -> Option<String> {
    cookies::get(name)
}

/// Sets a cookie of up to 2,048 bytes, for up to 400 days. Names hold letters, digits, `-` and `_`.
pub fn set(name: &str, value: &str, seconds: u32) {
    cookies::set(name, value, seconds);
}

/// Removes a cookie.
pub fn remove(name: &str) {
    cookies::set(name, "", 0);
}

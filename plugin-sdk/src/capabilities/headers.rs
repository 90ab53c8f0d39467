//! Headers for the HTTP response that the call is part of. Needs [`Headers`](crate::Capability::Headers).

/// Sets a header. Traps for a line break, and for the headers that HTTP, cookies, caching, CORS or
/// the browser's protections depend on.
pub fn set(name: &str, value: &str) {
    crate::sys::headers::set(name, value);
}

//! `headers`: adds to the response, and can change nothing that the host relies on.

use http::{HeaderName, HeaderValue};
use wasmtime::{Result, ensure, format_err};

use crate::config::Capability;
use crate::plugins::bindings::imports::headers;
use crate::plugins::call::Call;

const RESERVED: &[&str] = &[
    "age",
    "alt-svc",
    "cache-control",
    "clear-site-data",
    "connection",
    "date",
    "etag",
    "expires",
    "keep-alive",
    "link",
    "location",
    "nel",
    "permissions-policy",
    "pragma",
    "referrer-policy",
    "refresh",
    "retry-after",
    "speculation-rules",
    "strict-transport-security",
    "te",
    "trailer",
    "transfer-encoding",
    "upgrade",
    "vary",
    "www-authenticate",
    "x-content-type-options",
    "x-frame-options",
    "x-sendfile",
];

/// The last two direct a proxy in front of the server.
const RESERVED_PREFIXES: &[&str] =
    &["access-control-", "content-", "cross-origin-", "proxy-", "report", "set-", "surrogate-", "x-accel-"];

impl headers::Host for Call {
    fn set(&mut self, name: String, value: String) -> Result<()> {
        self.require(Capability::Headers, name.len() + value.len())?;
        ensure!(name.len() <= 128 && value.len() <= 4096, "it set a header whose name or value is too long");
        ensure!(self.reply.headers.len() < 16, "it set more than 16 headers");
        let name =
            HeaderName::try_from(name).map_err(|_| format_err!("it set a header whose name is malformed"))?;
        let reserved = RESERVED.contains(&name.as_str())
            || RESERVED_PREFIXES.iter().any(|prefix| name.as_str().starts_with(prefix));
        ensure!(!reserved, "it set the header `{name}`, which is the host's");
        let value = HeaderValue::try_from(value)
            .map_err(|_| format_err!("it put a control character into the header `{name}`"))?;
        self.reply.headers.push((name, value));
        Ok(())
    }
}

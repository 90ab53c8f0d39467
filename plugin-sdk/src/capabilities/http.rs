//! Requests to the plugin's `http_origins`. Needs [`Http`](crate::Capability::Http).

use std::fmt;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::sys::http;
use crate::{Fields, Result};

/// Starts a GET request.
pub fn get(url: &str) -> Outgoing {
    request("GET", url)
}

/// Starts a POST request.
pub fn post(url: &str) -> Outgoing {
    request("POST", url)
}

/// Starts a request with any method.
pub fn request(method: &str, url: &str) -> Outgoing {
    let (method, url) = (method.into(), url.into());
    Outgoing(http::Outgoing { method, url, headers: Vec::new(), body: Vec::new(), timeout_ms: 2000 })
}

/// Whether `http_origins` covers a URL. Meant for [`Plugin::check`](crate::Plugin::check).
pub fn allows(url: &str) -> bool {
    http::allows(url)
}

/// Escapes text for use as one segment of a path or one value of a query.
pub fn encode(text: &str) -> String {
    const RESERVED: &percent_encoding::AsciiSet =
        &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
    utf8_percent_encode(text, RESERVED).to_string()
}

/// Adds parameters to a URL, which may already have some.
pub fn with_query(url: &str, parameters: &[(&str, &str)]) -> String {
    format!("{url}{}{}", if url.contains('?') { '&' } else { '?' }, query(parameters))
}

fn query(parameters: &[(&str, &str)]) -> String {
    let pairs: Vec<_> =
        parameters.iter().map(|(name, value)| format!("{}={}", encode(name), encode(value))).collect();
    pairs.join("&")
}

/// A request that is being put together.
#[must_use]
pub struct Outgoing(http::Outgoing);

impl Outgoing {
    /// Adds a header.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.0.headers.push((name.into(), value.into()));
        self
    }

    /// Sends these bytes.
    pub fn body(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.0.body = body.into();
        self.header("content-type", content_type)
    }

    /// Sends JSON.
    pub fn json(self, body: &Value) -> Self {
        self.body("application/json", body.to_string())
    }

    /// Sends a form.
    pub fn form(self, fields: &[(&str, &str)]) -> Self {
        self.body("application/x-www-form-urlencoded", query(fields))
    }

    /// Waits this long for the whole answer, instead of two seconds.
    pub fn timeout_ms(mut self, milliseconds: u32) -> Self {
        self.0.timeout_ms = milliseconds;
        self
    }

    /// Sends the request. Any status is an answer; redirects are returned, not followed.
    pub fn send(self) -> Result<Incoming, SendError> {
        match http::send(&self.0) {
            Ok(answer) => {
                Ok(Incoming { status: answer.status, headers: Fields(answer.headers), body: answer.body })
            }
            Err(http::SendError::Denied(reason)) => Err(SendError::Denied(reason)),
            Err(http::SendError::TimedOut) => Err(SendError::TimedOut),
            Err(http::SendError::Failed(reason)) => Err(SendError::Failed(reason)),
        }
    }
}

/// An answer.
#[non_exhaustive]
pub struct Incoming {
    /// The status code.
    pub status: u16,
    /// The headers, with names in lower case.
    pub headers: Fields,
    /// The body, of up to 1 MiB.
    pub body: Vec<u8>,
}

impl Incoming {
    /// The body as JSON. An error unless the status is 2xx.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T> {
        if !(200..300).contains(&self.status) {
            return Err(crate::Error::new(format!("the service answered with status {}", self.status)));
        }
        Ok(serde_json::from_slice(&self.body)?)
    }
}

/// Why there is no answer.
#[derive(Debug, PartialEq, Eq)]
pub enum SendError {
    /// The origin is not listed, or a wildcard matched a private address.
    Denied(String),
    /// No full answer came in time.
    TimedOut,
    /// Anything else: a malformed request, no connection, too large a body.
    Failed(String),
}

impl fmt::Display for SendError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Denied(reason) | Self::Failed(reason) => formatter.write_str(reason),
            Self::TimedOut => formatter.write_str("the request timed out"),
        }
    }
}

impl std::error::Error for SendError {}

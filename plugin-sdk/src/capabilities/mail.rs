//! Email through the operator's SMTP server or mail plugin. Needs [`Mail`](crate::Capability::Mail).

use crate::sys::mail;
use crate::{Error, Result};

/// Whether the operator has configured a server.
pub fn available() -> bool {
    mail::available()
}

/// Sends plain text to one address, and waits until the server has taken it. A call can send four.
pub fn send(to: &str, subject: &str, text: &str) -> Result<()> {
    mail::send(to, subject, text).map_err(Error::new)
}

//! `[server.smtp]`: where mail is handed over.

use std::net::IpAddr;

use lettre::message::Mailbox;
use serde::{Deserialize, Deserializer};

use crate::base::secret::Secret;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SmtpSettings {
    pub host: String,
    /// By default the usual one for `security`.
    pub port: Option<u16>,
    #[serde(default)]
    pub security: Security,
    pub username: Option<String>,
    pub password: Option<Secret>,
    #[serde(deserialize_with = "sender")]
    pub from: Mailbox,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Security {
    /// The server must offer it; mail never goes out in the clear instead.
    #[default]
    Starttls,
    Tls,
    None,
}

fn sender<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Mailbox, D::Error> {
    let cure = "write an address, such as \"login@example.com\" or \"Example <login@example.com>\"";
    String::deserialize(deserializer)?.parse().map_err(|_| serde::de::Error::custom(cure))
}

impl SmtpSettings {
    /// The key at fault, and its cure.
    pub(super) fn problem(&self) -> Option<(&'static str, &'static str)> {
        let address = self.host.parse::<IpAddr>().ok();
        let is_local = self.host == "localhost" || address.is_some_and(|address| address.is_loopback());
        if address.is_none() && url::Host::parse(&self.host).is_err() {
            Some(("host", "write a host name alone, without scheme or port"))
        } else if self.username.is_some() != self.password.is_some() {
            Some(("username", "give both `username` and `password`, or neither"))
        } else if self.security == Security::None && self.password.is_some() && !is_local {
            Some(("security", "the password would travel in the clear; use \"starttls\" or \"tls\""))
        } else {
            None
        }
    }
}

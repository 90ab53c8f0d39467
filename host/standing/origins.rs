//! The origins whose scripts may call the endpoints: those of the clients' redirect URIs and `cors_origins`.

use std::collections::HashSet;

use url::{Host, Origin, Url};

use crate::config::{Client, OriginPattern, is_loopback};

#[derive(Default)]
pub struct Origins {
    exact: HashSet<Origin>,
    /// A native app, which is a public client with a loopback URI, picks its port when it runs.
    any_port: HashSet<Host>,
    patterns: Vec<OriginPattern>,
}

fn plain_loopback_host(url: &Url) -> Option<Host> {
    url.host().filter(|_| url.scheme() == "http" && is_loopback(url)).map(|host| host.to_owned())
}

impl Origins {
    pub(super) fn of<'a>(clients: impl Iterator<Item = &'a Client>) -> Self {
        let mut origins = Self::default();
        for client in clients {
            origins.patterns.extend(client.cors_origins.iter().cloned());
            for uri in client.redirect_uris.iter().filter_map(|uri| Url::parse(uri).ok()) {
                origins.any_port.extend(plain_loopback_host(&uri).filter(|_| client.is_public()));
                origins.exact.insert(uri.origin());
            }
        }
        origins
    }

    pub(super) fn contain(&self, origin: &Url) -> bool {
        self.exact.contains(&origin.origin())
            || plain_loopback_host(origin).is_some_and(|host| self.any_port.contains(&host))
            || self.patterns.iter().any(|pattern| pattern.matches(origin))
    }
}

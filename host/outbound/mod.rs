//! The HTTP clients for plugins and for calls to clients, and the rule that keeps wildcards off private networks.

pub mod origin;

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, LazyLock, OnceLock};

use ipnet::IpNet;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::redirect::Policy;
use url::{Host, Url};

use self::origin::OriginPattern;

const MAX_BODY_BYTES: usize = 1 << 20;

/// From IANA's registries of special-purpose addresses.
static NOT_PUBLIC: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let ranges = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 \
                  192.0.2.0/24 192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 \
                  ::/3 4000::/2 8000::/1 2001::/23 2001:db8::/32 2002::/16 3fff::/20";
    ranges.split_whitespace().filter_map(|range| range.parse().ok()).collect()
});

fn is_public(address: IpAddr) -> bool {
    !NOT_PUBLIC.iter().any(|range| range.contains(&address.to_canonical()))
}

/// How far a request to some URL may go.
#[derive(Debug, PartialEq, Eq)]
pub enum Reach {
    /// The operator named this very origin.
    Anywhere,
    PublicOnly,
}

pub fn reach(origins: &[OriginPattern], url: &Url) -> Result<Reach, String> {
    let mut matching = origins.iter().filter(|origin| origin.matches(url)).peekable();
    if matching.peek().is_none() {
        return Err(format!("{} is not in `http_origins`", url.origin().ascii_serialization()));
    }
    if matching.any(OriginPattern::is_exact) {
        return Ok(Reach::Anywhere);
    }
    // An address in the URL never passes the resolver.
    match url.host() {
        Some(Host::Ipv4(address)) if !is_public(address.into()) => Err(PrivateAddress.to_string()),
        Some(Host::Ipv6(address)) if !is_public(address.into()) => Err(PrivateAddress.to_string()),
        _ => Ok(Reach::PublicOnly),
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the host has a private address, which only an exact entry in `http_origins` opens")]
pub struct PrivateAddress;

/// Checks the very addresses that the connection will use, so a name cannot change in between.
struct PublicOnly;

impl Resolve for PublicOnly {
    fn resolve(&self, name: Name) -> Resolving {
        Box::pin(async move {
            let addresses: Vec<SocketAddr> = tokio::net::lookup_host((name.as_str(), 0)).await?.collect();
            if !addresses.iter().all(|address| is_public(address.ip())) {
                return Err(PrivateAddress.into());
            }
            Ok(Box::new(addresses.into_iter()) as Addrs)
        })
    }
}

/// Each client is built on first use, since loading the trusted certificates costs time and memory.
#[derive(Default)]
pub struct Outbound {
    anywhere: OnceLock<Result<reqwest::Client, String>>,
    public_only: OnceLock<Result<reqwest::Client, String>>,
}

impl Outbound {
    pub fn client(&self, reach: &Reach) -> Result<reqwest::Client, String> {
        let base = || {
            let agent = concat!("portico/", env!("CARGO_PKG_VERSION"));
            reqwest::Client::builder()
                .no_proxy()
                .redirect(Policy::none())
                .pool_max_idle_per_host(16)
                .user_agent(agent)
        };
        let build = |builder: reqwest::ClientBuilder| builder.build().map_err(|error| error.to_string());
        match reach {
            Reach::Anywhere => self.anywhere.get_or_init(|| build(base())),
            Reach::PublicOnly => {
                self.public_only.get_or_init(|| build(base().dns_resolver(Arc::new(PublicOnly))))
            }
        }
        .clone()
    }
}

/// An answer's body; `None` if it is over 1 MiB.
pub async fn read_body(response: &mut reqwest::Response) -> reqwest::Result<Option<Vec<u8>>> {
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await? {
        if body.len() + chunk.len() > MAX_BODY_BYTES {
            return Ok(None);
        }
        body.extend_from_slice(&chunk);
    }
    Ok(Some(body))
}

/// An error with its causes. The URL is left out, since its query may hold a secret.
pub fn describe(error: reqwest::Error) -> String {
    format!("{:#}", anyhow::Error::from(error.without_url()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_reaches_no_private_address_however_it_is_written() {
        let wildcard = ["http://*".to_owned().try_into().unwrap()];
        let hosts = "127.0.0.1 2130706433 0x7f.1 0.0.0.0 10.1.2.3 100.64.0.1 169.254.0.9 172.31.0.1 192.168.0.1 \
                     255.255.255.255 [::] [::1] [::ffff:10.0.0.1] [64:ff9b::a00:1] [2002:a00:1::] [fd00::1] [fe80::1]";
        for host in hosts.split_whitespace() {
            assert!(reach(&wildcard, &format!("http://{host}/").parse().unwrap()).is_err(), "{host}");
        }
        for host in ["172.32.0.1", "[2600::1]", "example.com"] {
            assert_eq!(
                reach(&wildcard, &format!("http://{host}/").parse().unwrap()),
                Ok(Reach::PublicOnly),
                "{host}"
            );
        }
    }
}

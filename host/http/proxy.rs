//! Finds the caller's address behind proxies.

use std::net::{IpAddr, SocketAddr};
use std::sync::Once;

use http::HeaderMap;
use ipnet::IpNet;

/// Walks `X-Forwarded-For` from the right for as long as the hop that reported it is trusted. What
/// stands further left was written by the caller.
pub fn caller_address(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
    let mut address = peer.to_canonical();
    if trusted.is_empty() && headers.contains_key("x-forwarded-for") {
        static WARNED: Once = Once::new();
        WARNED.call_once(|| tracing::warn!("{address} sends X-Forwarded-For; if it is your proxy, add it to server.trusted_proxies, or all its users share one throttle"));
    }
    while trusted.iter().any(|proxy| proxy.contains(&address))
        && let Some(hop) = hops.next().and_then(parse_hop)
    {
        address = hop.to_canonical();
    }
    address
}

/// Some proxies add the port.
fn parse_hop(hop: &[u8]) -> Option<IpAddr> {
    let hop = std::str::from_utf8(hop).ok()?.trim();
    hop.parse().ok().or_else(|| Some(hop.parse::<SocketAddr>().ok()?.ip()))
}

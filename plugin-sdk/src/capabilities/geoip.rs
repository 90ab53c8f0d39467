//! Looks addresses up in the operator's file in MaxMind's format. Needs [`Geoip`](crate::Capability::Geoip).

use std::net::IpAddr;

use serde_json::Value;

use crate::Result;
use crate::error::parse;
use crate::sys::geoip;

/// Whether the server has a `geoip_file`. Without one, a lookup traps.
pub fn available() -> bool {
    geoip::available()
}

/// The file's record for an address, if it has one.
pub fn lookup(address: IpAddr) -> Result<Option<Value>> {
    parse(geoip::lookup(&address.to_string()))
}

/// The code of the address's country, such as `DE`, where the file is laid out as MaxMind's are.
pub fn country(address: IpAddr) -> Result<Option<String>> {
    Ok(lookup(address)?.and_then(|record| record.pointer("/country/iso_code")?.as_str().map(Into::into)))
}

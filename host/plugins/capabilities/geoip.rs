//! `geoip`: where an address is, by the operator's file.

use wasmtime::{Result, ensure};

use crate::config::Capability;
use crate::plugins::bindings::imports::geoip;
use crate::plugins::call::Call;
use crate::plugins::seam::Read;

impl geoip::Host for Call {
    fn available(&mut self) -> Result<bool> {
        self.budget.host_call(0)?;
        self.seam.ask(Read("geoip.available"), &(), |live| Ok(live.services.geoip.is_available()))
    }

    fn lookup(&mut self, address: String) -> Result<Option<String>> {
        self.require(Capability::Geoip, address.len())?;
        self.seam.ask(Read("geoip.lookup"), &address, |live| {
            // "Unknown" for everybody would open a gate that only lists the countries to keep out.
            ensure!(
                live.services.geoip.is_available(),
                "it looked an address up, and [server] has no `geoip_file`"
            );
            let Ok(address) = address.parse() else { return Ok(None) };
            Ok(live.services.geoip.lookup(address)?.map(|record| record.to_string()))
        })
    }
}

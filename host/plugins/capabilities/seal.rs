//! `seal`: data that leaves the server and comes back, under the plugin's own keys.

use wasmtime::Result;

use crate::config::Capability;
use crate::plugins::bindings::imports::seal;
use crate::plugins::call::Call;
use crate::plugins::seam::{Effect, Read};

impl seal::Host for Call {
    fn seal(&mut self, purpose: String, data: Vec<u8>, seconds: u32) -> Result<String> {
        self.require(Capability::Seal, purpose.len() + data.len())?;
        self.seam.ask(Effect("seal.seal"), &(&purpose, &data, seconds), |live| {
            let purpose = ["plugin seal", &self.plugin.name, &purpose];
            Ok(live.services.master.seal_until(&purpose, &data, live.now + u64::from(seconds))?)
        })
    }

    fn unseal(&mut self, purpose: String, sealed: String) -> Result<Option<Vec<u8>>> {
        self.require(Capability::Seal, purpose.len() + sealed.len())?;
        self.seam.ask(Read("seal.unseal"), &(&purpose, &sealed), |live| {
            Ok(live.services.master.open_before(
                &["plugin seal", &self.plugin.name, &purpose],
                &sealed,
                live.now,
            ))
        })
    }
}

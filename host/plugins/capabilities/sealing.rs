//! `seal` and `cookies`: data that leaves the server and comes back, under the plugin's own keys.

use wasmtime::{Result, ensure};

use super::expiry;
use crate::base::text::is_simple_name;
use crate::config::Capability;
use crate::plugins::bindings::imports::{cookies, seal};
use crate::plugins::call::{Call, Phase};
use crate::request::visit::SetCookie;

impl seal::Host for Call {
    fn seal(&mut self, purpose: String, data: Vec<u8>, seconds: u32) -> Result<String> {
        self.require(Capability::Seal, purpose.len() + data.len())?;
        let expires = self.caller.now + u64::from(seconds);
        Ok(self.caller.services.master.seal_until(
            &["plugin seal", &self.plugin.name, &purpose],
            &data,
            expires,
        )?)
    }

    fn unseal(&mut self, purpose: String, sealed: String) -> Result<Option<Vec<u8>>> {
        self.require(Capability::Seal, purpose.len() + sealed.len())?;
        Ok(self.caller.services.master.open_before(
            &["plugin seal", &self.plugin.name, &purpose],
            &sealed,
            self.caller.now,
        ))
    }
}

impl Call {
    /// Checks the grant, and returns the name that keeps this plugin's cookie apart from all others.
    fn cookie_name(&mut self, name: &str, bytes: usize) -> Result<String> {
        self.require(Capability::Cookies, name.len() + bytes)?;
        ensure!(self.phase == Phase::Browser, "it used cookies where there is no browser");
        ensure!(
            is_simple_name(name),
            "it named a cookie with something other than letters, digits, `-` and `_`"
        );
        Ok(format!("{}.{name}", self.plugin.name))
    }
}

impl cookies::Host for Call {
    fn get(&mut self, name: String) -> Result<Option<String>> {
        let (name, caller) = (self.cookie_name(&name, 0)?, &self.caller);
        let open = |sealed| caller.services.master.open_before(&["plugin cookie", &name], sealed, caller.now);
        Ok(caller.visit.cookie(&name).and_then(open).and_then(|bytes| String::from_utf8(bytes).ok()))
    }

    fn set(&mut self, name: String, value: String, seconds: u32) -> Result<()> {
        let (name, caller) = (self.cookie_name(&name, value.len())?, &self.caller);
        ensure!(value.len() <= 2048, "it set a cookie of more than 2,048 bytes");
        ensure!(self.reply.cookies.len() < 8, "it set more than eight cookies");
        let expires = expiry(caller.now, seconds)?;
        let value =
            caller.services.master.seal_until(&["plugin cookie", &name], value.as_bytes(), expires)?;
        self.reply.cookies.push(SetCookie { name, value, seconds: Some(seconds.into()) });
        Ok(())
    }
}

//! `cookies`: sealed, and private to each plugin.

use wasmtime::{Result, ensure};

use crate::base::text::is_simple_name;
use crate::config::Capability;
use crate::plugins::bindings::imports::cookies;
use crate::plugins::call::{Call, Phase};
use crate::plugins::seam::{Effect, Read};
use crate::request::visit::SetCookie;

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
        let name = self.cookie_name(&name, 0)?;
        self.seam.ask(Read("cookies.get"), &name, |live| {
            let open = |sealed| live.services.master.open_before(&["plugin cookie", &name], sealed, live.now);
            Ok(live.visit.cookie(&name).and_then(open).and_then(|bytes| String::from_utf8(bytes).ok()))
        })
    }

    /// The cookie goes out with the call's reply.
    fn set(&mut self, name: String, value: String, seconds: u32) -> Result<()> {
        let name = self.cookie_name(&name, value.len())?;
        ensure!(value.len() <= 2048, "it set a cookie of more than 2,048 bytes");
        ensure!(self.reply.cookies.len() < 8, "it set more than eight cookies");
        let seconds = super::lifetime(seconds)?;
        let value = self.seam.ask(Effect("cookies.seal"), &(&name, &value, seconds), |live| {
            Ok(live.services.master.seal_until(
                &["plugin cookie", &name],
                value.as_bytes(),
                live.now + seconds,
            )?)
        })?;
        self.reply.cookies.push(SetCookie { name, value, seconds: Some(seconds) });
        Ok(())
    }
}

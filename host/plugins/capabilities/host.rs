//! `host`: the log, the clock, random bytes and the config.

use wasmtime::{Result, ensure};

use crate::base::secret::fill_random;
use crate::config::Capability;
use crate::plugins::bindings::imports::{host, types};
use crate::plugins::call::Call;
use crate::plugins::seam::Read;

impl types::Host for Call {}

impl host::Host for Call {
    fn log(&mut self, level: host::Level, message: String) -> Result<()> {
        self.budget.host_call(0)?;
        let level = match level {
            host::Level::Debug => "debug",
            host::Level::Info => "info",
            host::Level::Warn => "warn",
            host::Level::Error => "error",
        };
        self.write_log(level, &message)
    }

    fn now(&mut self) -> Result<u64> {
        self.budget.host_call(0)?;
        self.seam.now()
    }

    fn random(&mut self, length: u32) -> Result<Vec<u8>> {
        self.budget.host_call(0)?;
        ensure!(length <= 4096, "it asked for more than 4,096 random bytes at once");
        self.seam.ask(Read("host.random"), &length, |_| {
            let mut bytes = vec![0; length as usize];
            fill_random(&mut bytes);
            Ok(bytes)
        })
    }

    fn config(&mut self) -> Result<String> {
        self.budget.host_call(0)?;
        Ok(self.plugin.config_json.clone())
    }

    fn issuer(&mut self) -> Result<String> {
        self.budget.host_call(0)?;
        self.seam.issuer()
    }

    fn translate(&mut self, text: String) -> Result<String> {
        self.budget.host_call(text.len())?;
        self.seam.ask(Read("host.translate"), &text, |live| {
            let catalogs = [&live.services.messages, &self.plugin.files.messages];
            Ok(live.visit.translator(&catalogs).text(&text).into())
        })
    }

    fn granted(&mut self, capability: String) -> Result<bool> {
        self.budget.host_call(capability.len())?;
        Ok(Capability::named(&capability).is_some_and(|capability| self.plugin.grants.contains(&capability)))
    }

    fn has_step(&mut self, plugin: String) -> Result<bool> {
        self.budget.host_call(plugin.len())?;
        Ok(self.plugin.names.steps.contains(&plugin))
    }

    fn may_redirect_to(&mut self, url: String) -> Result<bool> {
        self.budget.host_call(url.len())?;
        Ok(url
            .parse()
            .is_ok_and(|url| self.plugin.settings.redirect_origins.iter().any(|origin| origin.matches(&url))))
    }

    fn tenant_attributes(&mut self, tenant: String) -> Result<String> {
        self.budget.host_call(tenant.len())?;
        self.seam.ask(Read("host.tenant-attributes"), &tenant, |live| {
            Ok(live.document().tenants.get(&tenant).map_or("{}".into(), |tenant| tenant.attributes.to_json()))
        })
    }

    fn has_acr(&mut self, acr: String) -> Result<bool> {
        self.budget.host_call(acr.len())?;
        Ok(self.plugin.names.acrs.contains(&acr))
    }
}

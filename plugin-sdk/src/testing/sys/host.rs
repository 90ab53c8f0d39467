//! The interface `host`.

pub use super::generated::host::Level;
use crate::testing::world::{ISSUER, ensure, is_under, with};

pub fn log(_: Level, message: &str) {
    with(|world, _| world.log.push(message.into()));
}

pub fn now() -> u64 {
    with(|world, _| world.now)
}

pub fn random(length: u32) -> Vec<u8> {
    ensure(length <= 4096, "it asked for more than 4,096 random bytes at once");
    with(|world, _| (0..length).map(|_| world.draw() as u8).collect())
}

pub fn config() -> String {
    with(|_, plugin| plugin.config.to_string())
}

pub fn issuer() -> String {
    ISSUER.into()
}

pub fn granted(capability: &str) -> bool {
    with(|_, plugin| plugin.capabilities.iter().any(|held| held.name() == capability))
}

pub fn has_step(plugin: &str) -> bool {
    with(|world, _| world.plugin(plugin).is_some_and(|plugin| plugin.hooks.step.is_some()))
}

pub fn has_acr(acr: &str) -> bool {
    with(|world, _| world.acrs.iter().any(|known| known == acr))
}

pub fn may_redirect_to(url: &str) -> bool {
    with(|world, _| world.redirect_origins.iter().any(|origin| is_under(url, origin)))
}

pub fn tenant_attributes(tenant: &str) -> String {
    with(|world, _| {
        serde_json::json!(world.settings.tenants.get(tenant).cloned().unwrap_or_default()).to_string()
    })
}

pub fn translate(text: &str) -> String {
    text.into()
}

//! Hooks that do nothing: the cost of a call by itself.

use portico_sdk::prelude::*;

#[derive(Deserialize, JsonSchema)]
struct Idle {}

impl Plugin for Idle {}

impl UpdateToken for Idle {
    fn update(&self, _: &TokenResponse) -> Result<Decision> {
        Ok(Decision::Issue)
    }
}

impl OnEvent for Idle {
    fn on_event(&self, _: &AuditEvent) -> Result<()> {
        Ok(())
    }
}

export!(Idle: UpdateToken, OnEvent);

//! An update-token hook that does nothing: the cost of a call by itself.

use portico_sdk::prelude::*;

#[derive(Deserialize, JsonSchema)]
struct Idle {}

impl Plugin for Idle {}

impl UpdateToken for Idle {
    fn update(&self, _: &TokenResponse) -> Result<Decision> {
        Ok(Decision::Issue)
    }
}

export!(Idle: UpdateToken);

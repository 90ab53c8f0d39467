//! `jwt`: checks what another party has signed.

use serde_json::Value;
use wasmtime::Result;

use crate::config::Capability;
use crate::keys::foreign::KeySet;
use crate::plugins::bindings::imports::jwt;
use crate::plugins::call::Call;

impl jwt::Host for Call {
    fn verify(
        &mut self,
        token: String,
        keys: String,
        issuer: String,
        audience: String,
    ) -> Result<Result<String, String>> {
        self.require(Capability::Jwt, token.len() + keys.len())?;
        self.budget.verification()?;
        let now = self.seam.now()?;
        let verify = || {
            let keys = KeySet::try_from(Value::from(keys))
                .map_err(|problem| format!("the keys are unusable: {problem}"))?;
            let token = keys.verify(&token, now).map_err(|problem| format!("the token {problem}"))?;
            if token.text("iss") != Some(&issuer) || !token.audiences().any(|named| named == audience) {
                return Err("the token is from another issuer, or for another audience".into());
            }
            token.time("exp").ok_or("the token has no exp")?;
            Ok(Value::from(token.claims).to_string())
        };
        Ok(verify())
    }
}

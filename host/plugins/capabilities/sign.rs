//! `sign`: signatures by the plugin's keys, which stay here.
//!
//! The server's own tokens need its own keys, and it takes no HMAC. Whatever else it takes, signed by a client,
//! names the issuer as `aud` or carries a `jwk`. So a plugin that is given a client's key still cannot pass for it.

use serde_json::Value;
use wasmtime::{Result, bail, ensure, format_err};

use crate::base::secret::same;
use crate::config::Capability;
use crate::keys::named::NamedKey;
use crate::plugins::bindings::imports::sign;
use crate::plugins::call::Call;
use crate::plugins::json::parse_json;
use crate::plugins::seam::{Effect, Read};

/// They run on the host's time, which no epoch interrupts.
const MAX_SIGNATURES: u32 = 32;

#[derive(Default)]
struct Signatures(u32);

impl Call {
    fn count_signature(&mut self, bytes: usize) -> Result<()> {
        self.require(Capability::Sign, bytes)?;
        let Signatures(count) = self.state();
        *count += 1;
        ensure!(*count <= MAX_SIGNATURES, "it made more than {MAX_SIGNATURES} signatures in one call");
        Ok(())
    }

    fn key(&self, name: &str) -> Result<&NamedKey> {
        let shown = || name.chars().take(64).collect::<String>();
        self.plugin
            .keys
            .get(name)
            .ok_or_else(|| format_err!("it signed with `{}`, which is not among its `keys`", shown()))
    }

    fn tag(&self, key: &str, hash: &str, data: &[u8]) -> Result<Vec<u8>> {
        let unfit =
            || format_err!("an HMAC needs a key with a `secret`, and SHA-256, SHA-384, SHA-512 or SHA-1");
        self.key(key)?.hmac(hash, data).ok_or_else(unfit)
    }
}

fn is_for(issuer: &str, claims: &Value) -> bool {
    let audience = claims.get("aud").unwrap_or(&Value::Null);
    let mut audiences = audience.as_array().map_or(std::slice::from_ref(audience), Vec::as_slice).iter();
    audiences.any(|audience| {
        let rest = audience.as_str().and_then(|audience| audience.strip_prefix(issuer.trim_end_matches('/')));
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    })
}

impl sign::Host for Call {
    fn keys(&mut self) -> Result<Vec<String>> {
        self.budget.host_call(0)?;
        Ok(self.plugin.keys.keys().cloned().collect())
    }

    fn hmac(&mut self, key: String, hash: String, data: Vec<u8>) -> Result<Vec<u8>> {
        self.count_signature(data.len())?;
        self.seam.ask(Effect("sign.hmac"), &(&key, &hash, &data), |_| self.tag(&key, &hash, &data))
    }

    fn verify_hmac(&mut self, key: String, hash: String, data: Vec<u8>, tag: Vec<u8>) -> Result<bool> {
        self.count_signature(data.len() + tag.len())?;
        self.seam.ask(Read("sign.verify-hmac"), &(&key, &hash, &data, &tag), |_| {
            Ok(same(self.tag(&key, &hash, &data)?, &tag))
        })
    }

    fn jwt(&mut self, key: String, header: String, claims: String) -> Result<String> {
        self.count_signature(header.len() + claims.len())?;
        let (Value::Object(fields), payload @ Value::Object(_)) =
            (parse_json(&header)?, parse_json(&claims)?)
        else {
            bail!("it signed a JWT whose header or claims are no JSON object");
        };
        ensure!(
            !fields.contains_key("jwk") && !is_for(&self.seam.issuer()?, &payload),
            "it signed a JWT that this server could accept, with the issuer as `aud` or with a `jwk`"
        );
        self.seam.ask(Effect("sign.jwt"), &(&key, &header, &claims), |_| {
            self.key(&key)?
                .jwt(fields, &payload)
                .ok_or_else(|| format_err!("it signed a JWT whose `alg` does not fit the key"))
        })
    }
}

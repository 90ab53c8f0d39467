//! `sign`, and `crypto.subtle.digest`. Bytes travel in Base64.

use aws_lc_rs::digest::{self, digest};
use data_encoding::BASE64;
use wasmtime::{Result, bail};

use super::Run;
use super::arguments::Arguments;
use super::journal::Told;
use super::operations::unknown;
use crate::plugins::bindings::imports::sign::Host as Sign;
use crate::plugins::call::Call;

impl Run {
    /// Whatever is made of a typed password would reach the journal, and its mark is not the password.
    fn without_password(&mut self, bytes: Vec<u8>) -> Result<Vec<u8>> {
        match self.holds_a_mark(&String::from_utf8_lossy(&bytes)) {
            true => bail!(
                "it hashed or signed a typed password, which a login's script cannot; `beforeUserChange` can"
            ),
            false => Ok(bytes),
        }
    }

    fn data(&mut self, it: &mut Arguments<'_>) -> Result<Vec<u8>> {
        self.without_password(BASE64.decode(it.take::<String>()?.as_bytes())?)
    }

    pub(super) fn compute(&mut self, call: &mut Call, mut it: Arguments<'_>) -> Result<Told> {
        match it.operation {
            "sign.keys" => Told::of(&Sign::keys(call)?),
            "sign.hmac" => {
                Told::of(&BASE64.encode(&call.hmac(it.take()?, it.take()?, self.data(&mut it)?)?))
            }
            "sign.verifyHmac" => Told::of(&call.verify_hmac(
                it.take()?,
                it.take()?,
                self.data(&mut it)?,
                self.data(&mut it)?,
            )?),
            "sign.jwt" => {
                let (key, claims) =
                    (it.take()?, String::from_utf8(self.without_password(it.json().into())?)?);
                Told::of(&call.jwt(key, it.json_if_any().unwrap_or_else(|| "{}".into()), claims)?)
            }
            "digest" => {
                let algorithm = match it.take::<String>()?.to_uppercase().as_str() {
                    "SHA-1" => &digest::SHA1_FOR_LEGACY_USE_ONLY,
                    "SHA-256" => &digest::SHA256,
                    "SHA-384" => &digest::SHA384,
                    "SHA-512" => &digest::SHA512,
                    _ => {
                        return Ok(Told::Error(
                            "the hash is none of SHA-256, SHA-384, SHA-512 and SHA-1".into(),
                        ));
                    }
                };
                let data = self.data(&mut it)?;
                call.budget.host_call(data.len())?;
                Told::of(&BASE64.encode(digest(algorithm, &data).as_ref()))
            }
            other => Err(unknown(other)),
        }
    }
}

//! `passwords`: the host checks one, under the throttle.

use std::collections::BTreeMap;
use std::sync::Arc;

use wasmtime::Result;
use wasmtime::component::Resource;

use crate::base::secret::Secret;
use crate::config::Capability;
use crate::plugins::bindings::UserHandle;
use crate::plugins::bindings::imports::passwords;
use crate::plugins::call::Call;
use crate::plugins::seam::{Effect, Person};
use crate::users::UserId;
use crate::users::passwords::{Refusal, verify};

/// The users whose password was right, each with the `generation` that it belonged to. A new password
/// that is set a moment later must void what follows from the old one.
pub type Verified = BTreeMap<UserId, u32>;

/// What the host has judged during a call.
#[derive(Default)]
pub struct Verdicts {
    /// Whether all passwords were right, if there were any.
    pub are_right: Option<bool>,
    pub verified: Verified,
}

impl passwords::Host for Call {
    async fn verify(
        &mut self,
        username: String,
        password: String,
    ) -> Result<Result<Resource<UserHandle>, passwords::Refusal>> {
        self.require(Capability::Passwords, username.len() + password.len())?;
        let checked = self.seam.ask_async(Effect("passwords.verify"), &username, async |live| {
            Ok(verify(&live.services.hasher, &live.throttle(), &username, &Secret::new(password))
                .await?
                .map(Person))
        });
        let (checked, verdicts) = (checked.await?, self.state::<Verdicts>());
        verdicts.are_right = Some(checked.is_ok() && verdicts.are_right != Some(false));
        Ok(match checked {
            Ok(Person(user)) => {
                verdicts.verified.insert(user.id.clone(), user.generation);
                Ok(self.lend(Arc::new(user))?)
            }
            Err(Refusal::Wrong) => Err(passwords::Refusal::Wrong),
            Err(Refusal::Throttled { seconds }) => Err(passwords::Refusal::Throttled(seconds)),
        })
    }
}

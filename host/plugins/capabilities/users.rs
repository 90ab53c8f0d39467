//! `users`, `passwords` and `user-secrets`.

use std::sync::Arc;

use wasmtime::component::Resource;
use wasmtime::{Result, ensure};

use crate::base::secret::Secret;
use crate::config::Capability;
use crate::plugins::bindings::UserHandle;
use crate::plugins::bindings::imports::{passwords, user_secrets, users};
use crate::plugins::call::{Call, secure};
use crate::store::{Batch, RETRIES, contended};
use crate::users::passwords::{Refusal, verify};
use crate::users::secrets::{CREATED, FACTOR, MAX_KEYS, Slot, is_key, owner};
use crate::users::{UserId, Username, active, active_by_name};

impl users::Host for Call {
    async fn by_id(&mut self, id: String) -> Result<Option<Resource<UserHandle>>> {
        self.require(Capability::Users, id.len())?;
        let user = active(&self.caller.services.store, &UserId::new(id)).await?;
        self.lend_some(user.map(Arc::new))
    }

    async fn by_username(&mut self, username: String) -> Result<Option<Resource<UserHandle>>> {
        self.require(Capability::Users, username.len())?;
        let Ok(name) = Username::parse(&username) else { return Ok(None) };
        let user = active_by_name(&self.caller.services.store, &name).await?;
        self.lend_some(user.map(Arc::new))
    }

    async fn recent_failures(&mut self, user_id: String, seconds: u32) -> Result<u32> {
        self.require(Capability::Users, user_id.len())?;
        let Some(user) = active(&self.caller.services.store, &UserId::new(user_id)).await? else {
            return Ok(0);
        };
        Ok(self.caller.throttle().recent_failures(&user.username, seconds).await?.try_into()?)
    }
}

impl passwords::Host for Call {
    async fn verify(
        &mut self,
        username: String,
        password: String,
    ) -> Result<Result<Resource<UserHandle>, passwords::Refusal>> {
        self.require(Capability::Passwords, username.len() + password.len())?;
        let caller = self.caller.clone();
        let checked =
            verify(&caller.services.hasher, &caller.throttle(), &username, &Secret::new(password)).await?;
        self.password_right = Some(checked.is_ok() && self.password_right != Some(false));
        Ok(match checked {
            Ok(user) => {
                self.verified.insert(user.id.clone(), user.generation);
                Ok(self.lend(Arc::new(user))?)
            }
            Err(Refusal::Wrong) => Err(passwords::Refusal::Wrong),
            Err(Refusal::Throttled { seconds }) => Err(passwords::Refusal::Throttled(seconds)),
        })
    }
}

impl user_secrets::Host for Call {
    async fn owner(&mut self, key: String) -> Result<Option<Resource<UserHandle>>> {
        self.require(Capability::UserSecrets, key.len())?;
        let store = &self.caller.services.store;
        let Some(id) = owner(store, &self.plugin.name, secret_key(&key)?).await? else { return Ok(None) };
        let user = active(store, &id).await?;
        self.lend_some(user.map(Arc::new))
    }

    async fn get(&mut self, user_id: String, key: String) -> Result<Option<Vec<u8>>> {
        self.require(Capability::UserSecrets, user_id.len() + key.len())?;
        let (services, user) = (&self.caller.services, &UserId::new(user_id));
        let slot = Slot { master: &services.master, user, plugin: &self.plugin.name, key: secret_key(&key)? };
        Ok(slot.get(&services.store).await?)
    }

    async fn replace(
        &mut self,
        user_id: String,
        key: String,
        expected: Option<Vec<u8>>,
        value: Option<Vec<u8>>,
    ) -> Result<bool> {
        let bytes = value.as_ref().map_or(0, Vec::len);
        self.require(Capability::UserSecrets, user_id.len() + key.len() + bytes)?;
        self.budget.store(bytes)?;
        let (services, user) = (&self.caller.services, &UserId::new(user_id));
        let slot = Slot { master: &services.master, user, plugin: &self.plugin.name, key: secret_key(&key)? };
        let is_new = expected.is_none() && value.is_some();
        ensure!(
            !is_new || slot.siblings(&services.store).await? < MAX_KEYS,
            "it stored more than {MAX_KEYS} secrets for one user"
        );
        let (store, footing, enrols_anew) = (&services.store, self.footing_for(user), self.is_account_action);
        let _turn = slot.lock(store).await;
        for _ in 0..RETRIES {
            let mut batch = Batch::default();
            let found = secure(&footing, services, &mut batch).await?;
            ensure!(found.is_some(), "it stored a secret for a user who is unknown or disabled");
            if !slot.replace(store, expected.as_deref(), value.as_deref(), enrols_anew, &mut batch).await? {
                return Ok(false);
            } else if store.commit(batch).await? {
                self.has_stored_factor |= key == FACTOR;
                return Ok(true);
            }
        }
        Err(contended("user_secrets").into())
    }
}

pub(super) fn secret_key(key: &str) -> Result<&str> {
    ensure!(is_key(key), "it used a secret's key of over 256 bytes, or with a control character");
    ensure!(key != CREATED, "it used the secret's key `{CREATED}`, which is the host's");
    Ok(key)
}

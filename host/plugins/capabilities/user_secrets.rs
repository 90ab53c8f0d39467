//! `user-secrets`: what a plugin keeps for a user, and what a change to an account must rest on.

use std::sync::Arc;

use wasmtime::component::Resource;
use wasmtime::{Result, bail, ensure};

use super::changes::author;
use super::passwords::Verdicts;
use crate::base::fault::Fault;
use crate::config::Capability;
use crate::plugins::bindings::UserHandle;
use crate::plugins::bindings::imports::user_secrets;
use crate::plugins::call::Call;
use crate::plugins::seam::{Effect, Person, Read};
use crate::services::Services;
use crate::standing::Footing;
use crate::store::{Batch, RETRIES, contended};
use crate::users::secrets::{CREATED, FACTOR, MAX_KEYS, Slot, is_key, owner};
use crate::users::{User, UserId, active};

/// How a call stands to the accounts that it changes.
#[derive(Default)]
pub struct Accounts {
    /// What its login rests on, once that has a user.
    pub(super) footing: Option<Footing>,
    /// On the account page, what it stores as the user's factor is a new enrolment.
    enrols_anew: bool,
    pub has_stored_factor: bool,
}

impl Accounts {
    pub fn in_login(footing: Option<Footing>, is_account_action: bool) -> Self {
        Self { footing, enrols_anew: is_account_action, has_stored_factor: false }
    }
}

impl Call {
    /// What a change to a user's account rests on.
    pub(super) fn footing_for(&mut self, user: &UserId) -> Footing {
        let own = self.state::<Accounts>().footing.clone().filter(|footing| footing.user == *user);
        own.unwrap_or_else(|| Footing::new(user, self.state::<Verdicts>().verified.get(user).copied()))
    }
}

/// Ties a change to its footing, and returns the user; none for one who is unknown or disabled. A login
/// that was voided while the plugin ran is not the plugin's fault, and the person's next request ends it.
pub(super) async fn secure(
    footing: &Footing,
    services: &Services,
    batch: &mut Batch,
) -> Result<Option<User>> {
    match footing.secure(&services.store, batch).await? {
        Err(lapse) if footing.generation.is_some() => Err(Fault::Unavailable(format!(
            "a login was voided during a plugin's call. {}",
            lapse.description()
        ))
        .into()),
        found => Ok(found.ok()),
    }
}

impl user_secrets::Host for Call {
    async fn owner(&mut self, key: String) -> Result<Option<Resource<UserHandle>>> {
        self.require(Capability::UserSecrets, key.len())?;
        let key = secret_key(&key)?;
        let found = self.seam.ask_async(Read("user-secrets.owner"), &key, async |live| {
            let store = &live.services.store;
            let Some(id) = owner(store, &self.plugin.name, key).await? else { return Ok(None) };
            Ok(active(store, &id).await?.map(Person))
        });
        let user = found.await?;
        self.lend_some(user.map(|Person(user)| Arc::new(user)))
    }

    async fn get(&mut self, user_id: String, key: String) -> Result<Option<Vec<u8>>> {
        self.require(Capability::UserSecrets, user_id.len() + key.len())?;
        let (user, key) = (&UserId::new(user_id), secret_key(&key)?);
        let arguments = (user, key);
        let found = self.seam.ask_async(Read("user-secrets.get"), &arguments, async |live| {
            let slot = Slot { master: &live.services.master, user, plugin: &self.plugin.name, key };
            Ok(slot.get(&live.services.store).await?)
        });
        found.await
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
        let (user, key) = (&UserId::new(user_id), secret_key(&key)?);
        let (expected, value) = (expected.as_deref(), value.as_deref());
        let arguments = (user, key, expected, value);
        let (footing, enrols_anew) = (self.footing_for(user), self.state::<Accounts>().enrols_anew);
        let replaced = self.seam.ask_async(Effect("user-secrets.replace"), &arguments, async |live| {
            let services @ Services { store, master, .. } = &*live.services;
            let (slot, is_new) = (
                Slot { master, user, plugin: &self.plugin.name, key },
                expected.is_none() && value.is_some(),
            );
            ensure!(
                !is_new || slot.siblings(store).await? < MAX_KEYS,
                "it stored more than {MAX_KEYS} secrets for one user"
            );
            let _turn = slot.lock(store).await;
            for _ in 0..RETRIES {
                let mut batch = Batch::default();
                let found = secure(&footing, services, &mut batch).await?;
                let Some(found) = found else {
                    bail!("it stored a secret for a user who is unknown or disabled")
                };
                let kind = if is_new { "user.linked" } else { "user.unlinked" };
                let event = (key.starts_with("link:") && expected.is_some() != value.is_some())
                    .then(|| found.event(&author(live, &self.plugin.name), kind, found.username.as_str()));
                if !slot.replace(store, expected, value, enrols_anew, &mut batch).await? {
                    return Ok(false);
                } else if live.audit().commit(batch, event).await? {
                    return Ok(true);
                }
            }
            Err(contended("user_secrets").into())
        });
        let is_replaced = replaced.await?;
        self.state::<Accounts>().has_stored_factor |= is_replaced && key == FACTOR;
        Ok(is_replaced)
    }
}

pub(super) fn secret_key(key: &str) -> Result<&str> {
    ensure!(is_key(key), "it used a secret's key of over 256 bytes, or with a control character");
    ensure!(key != CREATED, "it used the secret's key `{CREATED}`, which is the host's");
    Ok(key)
}

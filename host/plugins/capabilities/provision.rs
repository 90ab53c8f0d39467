//! `provision`: accounts that a plugin creates, and their profiles.

use std::sync::Arc;

use wasmtime::component::Resource;
use wasmtime::{Result, ensure};

use super::users::secret_key;
use crate::config::Capability;
use crate::monitoring::audit::{Author, Event};
use crate::plugins::bindings::UserHandle;
use crate::plugins::bindings::imports::provision::{self, Refusal};
use crate::plugins::call::{Call, parse_json, secure};
use crate::store::{Batch, RETRIES, Record, contended};
use crate::users::import::provision::{create, update};
use crate::users::secrets::{CREATED, LINK, Slot};
use crate::users::{User, UserId};

impl Call {
    fn did(&self, kind: &str, detail: &str, user: &UserId) -> Event {
        let author =
            Author { name: format!("plugin:{}", self.plugin.name), address: Some(self.caller.visit.address) };
        author.did(kind, detail).about(user)
    }
}

impl provision::Host for Call {
    async fn create(
        &mut self,
        username: String,
        profile: String,
        link: String,
        value: Vec<u8>,
    ) -> Result<Result<Resource<UserHandle>, Refusal>> {
        self.require(Capability::Provision, username.len() + profile.len() + link.len() + value.len())?;
        self.budget.store(profile.len() + value.len())?;
        ensure!(link.starts_with(LINK), "it created a user with a link that does not start with `{LINK}`");
        let (services, mut batch) = (self.caller.services.clone(), Batch::default());
        let user = match create(&services.store, &username, &parse_json(&profile)?, &mut batch).await? {
            Ok(Some(user)) => user,
            Ok(None) => return Ok(Err(Refusal::Taken)),
            Err(problem) => return Ok(Err(Refusal::Invalid(problem))),
        };
        let slot = Slot {
            master: &services.master,
            user: &user.id,
            plugin: &self.plugin.name,
            key: secret_key(&link)?,
        };
        let event = self.did("user.added", user.username.as_str(), &user.id);
        Slot { key: CREATED, ..slot }.put(&services.store, &mut batch, b"true").await?;
        if !slot.put(&services.store, &mut batch, &value).await?
            || !services.audit.commit(batch, event).await?
        {
            return Ok(Err(Refusal::Taken));
        }
        self.lend(Arc::new(user)).map(Ok)
    }

    async fn update(&mut self, user_id: String, profile: String) -> Result<Result<(), String>> {
        self.require(Capability::Provision, user_id.len() + profile.len())?;
        self.budget.store(profile.len())?;
        let (services, user) = (self.caller.services.clone(), UserId::new(user_id));
        let mark = Slot { master: &services.master, user: &user, plugin: &self.plugin.name, key: CREATED };
        if mark.get(&services.store).await?.is_none() {
            return Ok(Err("the user is not one whom this plugin created".into()));
        }
        let (footing, profile) = (self.footing_for(&user), parse_json(&profile)?);
        for _ in 0..RETRIES {
            let mut batch = Batch::default();
            let Some(found) = secure(&footing, &services, &mut batch).await? else {
                return Ok(Err("the user is unknown or disabled".into()));
            };
            let changed = update(found, &profile, &mut batch)?;
            if changed != Ok(true)
                || services.audit.commit(batch, self.did("user.changed", "profile", &user)).await?
            {
                return Ok(changed.map(drop));
            }
        }
        Err(contended(User::TABLE).into())
    }
}

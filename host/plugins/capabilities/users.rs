//! `users`: finds those who are not disabled.

use std::sync::Arc;

use wasmtime::Result;
use wasmtime::component::Resource;

use crate::config::Capability;
use crate::plugins::bindings::UserHandle;
use crate::plugins::bindings::imports::users;
use crate::plugins::call::Call;
use crate::plugins::seam::{Person, Read, Seam};
use crate::users::{User, UserId, Username, active, active_by_name};

pub async fn active_user(seam: &Seam, id: &str) -> Result<Option<User>> {
    let found = seam.ask_async(Read("users.by-id"), &id, async |live| {
        Ok(active(&live.services.store, &UserId::new(id)).await?.map(Person))
    });
    Ok(found.await?.map(|Person(user)| user))
}

impl users::Host for Call {
    async fn by_id(&mut self, id: String) -> Result<Option<Resource<UserHandle>>> {
        self.require(Capability::Users, id.len())?;
        let user = active_user(&self.seam, &id).await?;
        self.lend_some(user.map(Arc::new))
    }

    async fn by_username(&mut self, username: String) -> Result<Option<Resource<UserHandle>>> {
        self.require(Capability::Users, username.len())?;
        let Ok(name) = Username::parse(&username) else { return Ok(None) };
        let found = self.seam.ask_async(Read("users.by-username"), &name, async |live| {
            Ok(active_by_name(&live.services.store, &name).await?.map(Person))
        });
        let user = found.await?;
        self.lend_some(user.map(|Person(user)| Arc::new(user)))
    }

    async fn recent_failures(&mut self, user_id: String, seconds: u32) -> Result<u32> {
        self.require(Capability::Users, user_id.len())?;
        let Some(user) = active_user(&self.seam, &user_id).await? else { return Ok(0) };
        let arguments = (&user_id, seconds);
        let counted = self.seam.ask_async(Read("users.recent-failures"), &arguments, async |live| {
            Ok(live.throttle().recent_failures(&user.username, seconds).await?.try_into()?)
        });
        counted.await
    }
}

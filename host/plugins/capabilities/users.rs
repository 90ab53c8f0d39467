//! `users`: finds those who are not disabled.

use std::sync::Arc;

use wasmtime::component::Resource;
use wasmtime::{Result, ensure};

use crate::config::Capability;
use crate::plugins::bindings::UserHandle;
use crate::plugins::bindings::imports::users;
use crate::plugins::call::Call;
use crate::plugins::seam::{Caller, Person, Read, Seam};
use crate::users::index::{self, EMAIL};
use crate::users::{User, UserId, Username, active, active_by_name};

pub async fn active_user(seam: &Seam, id: &str) -> Result<Option<User>> {
    let found = seam.ask_async(Read("users.by-id"), &id, async |live| {
        Ok(active(&live.services.store, &UserId::new(id)).await?.map(Person))
    });
    Ok(found.await?.map(|Person(user)| user))
}

const MAX_FOUND: usize = 100;

async fn having(
    live: &Caller,
    (attribute, value): (&str, &str),
    limit: usize,
    wanted: fn(&User) -> bool,
) -> Result<Vec<User>> {
    ensure!(
        attribute == EMAIL || live.document().users.indexed.iter().any(|indexed| indexed == attribute),
        "it looked users up by `{}`, which `[users] indexed` does not list",
        attribute.chars().take(100).collect::<String>()
    );
    Ok(index::find(&live.services.store, attribute, value, limit, wanted).await?)
}

impl users::Host for Call {
    async fn by_email(&mut self, address: String) -> Result<Option<Resource<UserHandle>>> {
        self.require(Capability::Users, address.len())?;
        let found = self.seam.ask_async(Read("users.by-email"), &address, async |live| {
            Ok(index::active_by_email(&live.services.store, &address).await?.map(Person))
        });
        let user = found.await?;
        self.lend_some(user.map(|Person(user)| Arc::new(user)))
    }

    async fn find(&mut self, attribute: String, value: String) -> Result<Vec<Resource<UserHandle>>> {
        self.require(Capability::Users, attribute.len() + value.len())?;
        let asked = (attribute.as_str(), value.as_str());
        let found = self.seam.ask_async(Read("users.find"), &asked, async |live| {
            Ok(Vec::from_iter(
                having(live, asked, MAX_FOUND, |user| !user.disabled).await?.into_iter().map(Person),
            ))
        });
        found.await?.into_iter().map(|Person(user)| self.lend(Arc::new(user))).collect()
    }

    async fn is_taken(&mut self, attribute: String, value: String) -> Result<bool> {
        self.require(Capability::Users, attribute.len() + value.len())?;
        let asked = (attribute.as_str(), value.as_str());
        self.seam
            .ask_async(Read("users.is-taken"), &asked, async |live| {
                Ok(!having(live, asked, 1, |_| true).await?.is_empty())
            })
            .await
    }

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

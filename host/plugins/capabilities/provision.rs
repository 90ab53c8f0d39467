//! `provision`: accounts that a plugin creates, and what it may do to them.

use std::sync::Arc;

use serde_json::Value;
use wasmtime::component::Resource;
use wasmtime::{Result, bail, ensure};

use super::changes::{Changed, Changer, Changes, Rejected, accept, author};
use super::user_secrets::secret_key;
use crate::base::secret::Secret;
use crate::config::Capability;
use crate::plugins::bindings::UserHandle;
use crate::plugins::bindings::imports::provision::{self, CreatedUsers, Refusal, Rejection};
use crate::plugins::call::Call;
use crate::plugins::contexts::change::NewPassword;
use crate::plugins::json::parse_json;
use crate::plugins::seam::{Caller, Effect, Person, Read};
use crate::services::Services;
use crate::store::{Batch, RETRIES, Record, Stored, contended};
use crate::users::import::provision::{apply, new_user};
use crate::users::index::Index;
use crate::users::secrets::{CREATED, LINK, Slot, created_by, is_promised, owner};
use crate::users::{User, UserId};

const USERS_PER_PART: usize = 100;

pub struct NewUser {
    pub username: String,
    pub profile: String,
    pub link: String,
    pub value: Vec<u8>,
    pub password: Option<NewPassword>,
}

#[derive(Clone, Copy)]
enum Measure {
    Disable,
    Enable,
    SignOut,
}

impl Changer {
    async fn has_created(&self, live: &Caller, user: &UserId) -> Result<bool> {
        let slot = Slot { master: &live.services.master, user, plugin: &self.plugin, key: CREATED };
        Ok(slot.get(&live.services.store).await?.is_some())
    }

    async fn create(&self, live: &Caller, new: &NewUser) -> Result<Changed> {
        let (Services { store, master, .. }, plugin, mut batch) =
            (&*live.services, &self.plugin, Batch::default());
        let link = secret_key(&new.link)?;
        if is_promised(store, plugin, &new.value).await? {
            return Ok(Err(Rejected::Taken));
        }
        let user = match new_user(store, &new.username, &parse_json(&new.profile)?, &mut batch).await? {
            Ok(Some(user)) if owner(store, plugin, link).await?.is_none() => user,
            Ok(_) => return Ok(Err(Rejected::Taken)),
            Err(problem) => return Ok(Err(Rejected::Invalid(problem))),
        };
        let hash = match &new.password {
            Some(password) => match accept(live, password, &user).await? {
                Ok(hash) => Some(hash),
                Err(weak) => return Ok(Err(weak)),
            },
            None => None,
        };
        let mut user = match self.vet(live, (None, user), new.password.as_ref()).await? {
            Ok(user) => user,
            Err(refusal) => return Ok(Err(refusal)),
        };
        hash.into_iter().for_each(|hash| user.set_first_password(hash, live.now));
        user.save(None, &Index::secure(store, &mut batch).await?, &mut batch)?;
        let slot = Slot { master, user: &user.id, plugin, key: link };
        let added = user.saved(None, &author(live, plugin), user.username.as_str());
        Slot { key: CREATED, ..slot }.put(store, &mut batch, b"true").await?;
        let is_stored =
            slot.put(store, &mut batch, &new.value).await? && live.audit().commit(batch, added).await?;
        Ok(if is_stored { Ok(Person(user)) } else { Err(Rejected::Taken) })
    }

    /// Whether the user is now as it asks.
    async fn take(&self, live: &Caller, measure: Measure, id: &UserId) -> Result<bool> {
        let (Services { store, outbox, .. }, author) = (&*live.services, author(live, &self.plugin));
        for _ in 0..RETRIES {
            let (found, mut batch) = (store.get::<User>(id.as_str()).await?, Batch::default());
            let (Some(Stored { value: before, version, .. }), true) =
                (found, self.has_created(live, id).await?)
            else {
                return Ok(false);
            };
            let mut user = before.clone();
            match measure {
                Measure::Disable if user.disabled => return Ok(true),
                Measure::Enable if user.disabled_by.as_ref() != Some(&self.plugin) => {
                    return Ok(!user.disabled);
                }
                Measure::Disable => (user.disabled, user.disabled_by) = (true, Some(self.plugin.clone())),
                Measure::Enable => (user.disabled, user.disabled_by) = (false, None),
                Measure::SignOut => {}
            }
            if !before.disabled {
                user.sign_out(outbox, &mut batch)?;
            }
            let event = match measure {
                Measure::Disable => {
                    user.saved(Some(&before), &author, format!("{}: disabled", user.username))
                }
                Measure::Enable => user.saved(Some(&before), &author, format!("{}: enabled", user.username)),
                Measure::SignOut => user.event(&author, "user.signed_out", user.username.as_str()),
            };
            batch.expect::<User>(id.as_str(), Some(version));
            batch.put(id.as_str(), &user, None)?;
            if live.audit().commit(batch, event).await? {
                return Ok(true);
            }
        }
        Err(contended(User::TABLE).into())
    }
}

impl Call {
    pub async fn add_user(&mut self, new: NewUser) -> Result<Result<Resource<UserHandle>, Rejection>> {
        let NewUser { username, profile, link, value, password } = &new;
        self.require(Capability::Provision, username.len() + profile.len() + link.len() + value.len())?;
        password.iter().try_for_each(|_| self.require(Capability::SetPassword, 0))?;
        self.budget.store(profile.len() + value.len())?;
        ensure!(link.starts_with(LINK), "it created a user with a link that does not start with `{LINK}`");
        let changer = self.changer()?;
        if let Some(message) = self.state::<Changes>().refused_links.get(link) {
            return Ok(Err(Rejection::Refused(message.clone())));
        }
        let arguments = (username, profile, link, value);
        let created = self
            .seam
            .ask_async(Effect("provision.create"), &arguments, async |live| changer.create(live, &new).await);
        let (created, changes) = (created.await?, self.state::<Changes>());
        match created {
            Ok(Person(user)) => {
                changes.created.push(user.id.clone());
                self.lend(Arc::new(user)).map(Ok)
            }
            Err(rejected) => {
                if let Rejected::Refused(message) = &rejected {
                    changes.refused_links.insert(link.clone(), message.clone());
                }
                Ok(Err(rejected.into()))
            }
        }
    }

    async fn take_measure(&mut self, name: &'static str, measure: Measure, user_id: String) -> Result<bool> {
        self.require(Capability::Provision, user_id.len())?;
        self.budget.store(0)?;
        let (changer, user) = (self.changer()?, UserId::new(user_id));
        self.seam.ask_async(Effect(name), &user, async |live| changer.take(live, measure, &user).await).await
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
        Ok(self.add_user(NewUser { username, profile, link, value, password: None }).await?.map_err(
            |rejection| match rejection {
                Rejection::Taken => Refusal::Taken,
                Rejection::Invalid(text) | Rejection::Refused(text) => Refusal::Invalid(text),
            },
        ))
    }

    async fn update(&mut self, user_id: String, profile: String) -> Result<Result<(), String>> {
        Ok(self.change(user_id, profile).await?.map_err(|rejection| match rejection {
            Rejection::Taken => "another user has it".into(),
            Rejection::Invalid(text) | Rejection::Refused(text) => text,
        }))
    }

    async fn add(
        &mut self,
        username: String,
        profile: String,
        link: String,
        value: Vec<u8>,
        password: Option<String>,
    ) -> Result<Result<Resource<UserHandle>, Rejection>> {
        let password = password.map(|text| NewPassword::Text(Secret::new(text)));
        self.add_user(NewUser { username, profile, link, value, password }).await
    }

    async fn change(&mut self, user_id: String, profile: String) -> Result<Result<(), Rejection>> {
        self.require(Capability::Provision, user_id.len() + profile.len())?;
        self.budget.store(profile.len())?;
        let user = &UserId::new(user_id);
        let (changer, footing, arguments) = (self.changer()?, self.footing_for(user), (user, &profile));
        let changed = self.seam.ask_async(Effect("provision.update"), &arguments, async |live| {
            if !changer.has_created(live, user).await? {
                return Ok(Err(Rejected::Invalid("the user is not one whom this plugin created".into())));
            }
            let profile = parse_json(&profile)?;
            changer.change(live, &footing, &|user| Ok(apply(&profile, user, live.now)), None).await
        });
        let changed = changed.await?;
        Ok(self.take_in(changed))
    }

    async fn problem(&mut self, profile: String) -> Result<Option<String>> {
        self.require(Capability::Provision, profile.len())?;
        Ok(crate::users::import::provision::problem(&parse_json(&profile)?))
    }

    async fn set_claims(&mut self, claims: String) -> Result<()> {
        self.budget.host_call(claims.len())?;
        let Value::Object(claims) = parse_json(&claims)? else {
            bail!("it set claims that are no JSON object")
        };
        self.state::<Changes>().claims = claims.into();
        Ok(())
    }

    async fn created(&mut self, after: Option<String>) -> Result<CreatedUsers> {
        self.require(Capability::Provision, after.as_ref().map_or(0, String::len))?;
        let part = self.seam.ask_async(Read("provision.created"), &after, async |live| {
            let Services { store, master, .. } = &*live.services;
            // A row's name tells of other plugins' secrets.
            let purpose = ["created users", &self.plugin.name];
            let open =
                |sealed: &String| String::from_utf8(master.open_before(&purpose, sealed, live.now)?).ok();
            let row = after.as_ref().and_then(open);
            ensure!(row.is_some() == after.is_some(), "it listed users after what is no part's `next`");
            let (ids, next) = created_by(store, &self.plugin.name, row.as_deref(), USERS_PER_PART).await?;
            let mut found = store.get_many::<User>(ids.iter().map(UserId::as_str).collect()).await?;
            let users: Vec<_> =
                ids.iter().filter_map(|id| Some(Person(found.remove(id.as_str())?.value))).collect();
            Ok((users, next.map(|row| master.seal_until(&purpose, row.as_bytes(), u64::MAX)).transpose()?))
        });
        let (users, next) = part.await?;
        let users = users.into_iter().map(|Person(user)| self.lend(Arc::new(user))).collect::<Result<_>>()?;
        Ok(CreatedUsers { users, next })
    }

    async fn disable(&mut self, user_id: String) -> Result<bool> {
        self.take_measure("provision.disable", Measure::Disable, user_id).await
    }

    async fn enable(&mut self, user_id: String) -> Result<bool> {
        self.take_measure("provision.enable", Measure::Enable, user_id).await
    }

    async fn sign_out(&mut self, user_id: String) -> Result<bool> {
        self.take_measure("provision.sign-out", Measure::SignOut, user_id).await
    }
}

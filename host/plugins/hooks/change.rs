//! The hook before a user is created or changed.

use std::sync::Arc;

use wasmtime::component::Resource;
use wasmtime::{Result, Store, bail, format_err};

use super::{answer, borrow, exported, message};
use crate::config::Capability;
use crate::plugins::bindings::UserHandle;
use crate::plugins::bindings::imports::user_changes::{self, Ruling};
use crate::plugins::call::{Call, Phase};
use crate::plugins::compiled::Exports;
use crate::plugins::contexts::change::{ChangeKind, NewPassword, UserChange};
use crate::plugins::contexts::views::ClientView;
use crate::plugins::json::parse_json;
use crate::plugins::plugin::{Called, Plugin};
use crate::plugins::seam::{Read, Seam};
use crate::users::Edit;

type Change = Resource<UserChange>;

impl Plugin {
    /// The inner error is its refusal.
    pub async fn vet(
        &self,
        world: impl Into<Seam>,
        change: UserChange,
    ) -> Called<Result<UserChange, String>> {
        self.call(world.into(), Phase::BeforeChange, async |store: &mut Store<Call>, instance| {
            let change = store.data_mut().lend(change)?;
            let refusal = match &self.compiled()?.exports {
                Exports::Script(script) => Box::pin(script.vet(store, instance, &change)).await?,
                Exports::Component(it) => {
                    let hook = exported(it.before_user_change.as_ref())?.load(&mut *store, &instance)?;
                    match answer(hook.call_check(&mut *store, borrow(&change)).await?)? {
                        Ruling::Allow => None,
                        Ruling::Refuse(reason) => Some(reason),
                    }
                }
            };
            let change = store.data_mut().table.delete(change)?;
            Ok(refusal.map_or(Ok(change), |reason| Err(message(&reason))))
        })
        .await
    }
}

impl user_changes::Host for Call {}

impl user_changes::HostUserChange for Call {
    fn kind(&mut self, change: Change) -> Result<String> {
        let kind = match self.read(&change)?.kind {
            ChangeKind::Create => "create",
            ChangeKind::Profile => "profile",
            ChangeKind::Password => "password",
        };
        Ok(kind.into())
    }

    fn source(&mut self, change: Change) -> Result<String> {
        Ok(self.read(&change)?.source.clone())
    }

    fn before(&mut self, change: Change) -> Result<Option<Resource<UserHandle>>> {
        let user = self.read(&change)?.before.clone();
        self.lend_some(user)
    }

    fn after(&mut self, change: Change) -> Result<Resource<UserHandle>> {
        let user = Arc::new(self.read(&change)?.after.clone());
        self.lend(user)
    }

    fn password(&mut self, change: Change) -> Result<Option<String>> {
        self.require(Capability::Passwords, 0)?;
        let UserChange { password, source, .. } = self.table.get(&change)?;
        match password {
            Some(NewPassword::Text(text)) => Ok(Some(text.expose().into())),
            Some(NewPassword::Hashed(..)) => {
                bail!(
                    "it read a password of which only the hash is left; {source} must set it before its next page"
                )
            }
            None => Ok(None),
        }
    }

    fn claims(&mut self, change: Change) -> Result<String> {
        Ok(serde_json::to_string(&self.read(&change)?.claims)?)
    }

    fn client(&mut self, change: Change) -> Result<Option<Resource<ClientView>>> {
        let client = self.read(&change)?.client.clone();
        self.lend_some(client)
    }

    fn address(&mut self, change: Change) -> Result<Option<String>> {
        self.read(&change)?;
        self.seam.ask(Read("user-change.address"), &(), |live| {
            Ok(live.visit.known_address().map(|it| it.to_string()))
        })
    }

    fn amend(&mut self, change: Change, edit: String) -> Result<()> {
        let (plugin, unfit) =
            (self.plugin.clone(), |problem| format_err!("it amended a user wrongly: {problem}"));
        let UserChange { after, amendments, .. } = self.write(&change, edit.len())?;
        let edit = Edit::parse(parse_json(&edit)?).map_err(unfit)?.relative_to(after);
        Self::apply_edit(&plugin.settings.writes, &edit, after)?.map_err(unfit)?;
        amendments.push(edit);
        Ok(())
    }

    fn drop(&mut self, change: Change) -> Result<()> {
        self.release(change)
    }
}

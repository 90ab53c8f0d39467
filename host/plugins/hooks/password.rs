//! The ropc hook.

use wasmtime::component::Resource;
use wasmtime::{Result, Store, ensure};

use super::{add_amr, answer, borrow, exported, message, set_attribute};
use crate::config::Capability;
use crate::plugins::bindings::RequestHandle;
use crate::plugins::bindings::imports::password_grants;
use crate::plugins::call::{Call, Phase};
use crate::plugins::capabilities::changes::Changes;
use crate::plugins::compiled::Exports;
use crate::plugins::contexts::password::{PasswordContext, PasswordVerdict};
use crate::plugins::contexts::views::ClientView;
use crate::plugins::plugin::{Called, Plugin};
use crate::plugins::seam::{Read, Seam};
use crate::sessions::SessionId;
use crate::users::UserId;

type Grant = Resource<PasswordContext>;

impl Plugin {
    pub async fn authenticate(
        &self,
        world: impl Into<Seam>,
        context: PasswordContext,
    ) -> Called<(PasswordVerdict, PasswordContext)> {
        self.call(world.into(), Phase::TokenEndpoint, async |store: &mut Store<Call>, instance| {
            store.data_mut().state::<Changes>().client = Some(context.client.clone());
            let grant = store.data_mut().lend(context)?;
            let refusal = match &self.compiled()?.exports {
                Exports::Script(script) => Box::pin(script.authenticate(store, instance, &grant)).await?,
                Exports::Component(it) => {
                    let hook = exported(it.ropc.as_ref())?.load(&mut *store, &instance)?;
                    match answer(hook.call_authenticate(&mut *store, borrow(&grant)).await?)? {
                        password_grants::Verdict::Accept => None,
                        password_grants::Verdict::Deny(reason) => Some(reason),
                    }
                }
            };
            let verdict =
                refusal.map_or(PasswordVerdict::Accept, |reason| PasswordVerdict::Deny(message(&reason)));
            Ok((verdict, store.data_mut().table.delete(grant)?))
        })
        .await
    }
}

impl password_grants::Host for Call {}

impl password_grants::HostPasswordGrant for Call {
    fn username(&mut self, grant: Grant) -> Result<String> {
        Ok(self.read(&grant)?.username.clone())
    }

    fn password(&mut self, grant: Grant) -> Result<String> {
        Ok(self.read(&grant)?.password.expose().into())
    }

    fn client(&mut self, grant: Grant) -> Result<Resource<ClientView>> {
        let client = self.read(&grant)?.client.clone();
        self.lend(client)
    }

    fn request(&mut self, grant: Grant) -> Result<Resource<RequestHandle>> {
        let request = self.read(&grant)?.request.clone();
        self.lend(request)
    }

    fn identify(&mut self, grant: Grant, user_id: String) -> Result<()> {
        self.require(Capability::Identify, user_id.len())?;
        self.table.get_mut(&grant)?.named.insert(UserId::new(user_id));
        Ok(())
    }

    fn add_amr(&mut self, grant: Grant, method: String) -> Result<()> {
        add_amr(&mut self.write(&grant, method.len())?.amr, method)
    }

    fn set_grant_attribute(&mut self, grant: Grant, name: String, value: String) -> Result<()> {
        let owner = self.owner(None);
        set_attribute(
            self.write(&grant, name.len() + value.len())?.grant_attributes.entry(owner).or_default(),
            name,
            &value,
        )
    }

    fn start_session(&mut self, grant: Grant) -> Result<String> {
        self.require(Capability::Sessions, 0)?;
        let new = self.seam.ask(Read("password-grant.start-session"), &(), |_| Ok(SessionId::random()))?;
        Ok(self.table.get_mut(&grant)?.session.get_or_insert(new).as_str().into())
    }

    fn set_session_attribute(&mut self, grant: Grant, name: String, value: String) -> Result<()> {
        let owner = self.owner(None);
        let context = self.write(&grant, name.len() + value.len())?;
        ensure!(context.session.is_some(), "it set a session attribute before `start-session`");
        set_attribute(context.session_attributes.entry(owner).or_default(), name, &value)
    }

    fn drop(&mut self, grant: Grant) -> Result<()> {
        self.release(grant)
    }
}

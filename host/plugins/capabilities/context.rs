//! `context`: read-only views of the user, the client, the request and the session.

use serde_json::Value;
use wasmtime::Result;
use wasmtime::component::Resource;

use crate::plugins::bindings::imports::context;
use crate::plugins::bindings::{RequestHandle, SessionHandle, UserHandle};
use crate::plugins::call::Call;
use crate::plugins::contexts::views::ClientView;
use crate::plugins::seam::Read;
use crate::users::secrets;

const CREDENTIAL_HEADERS: &[&str] = &["authorization", "proxy-authorization", "cookie"];

impl context::Host for Call {}

impl context::HostUser for Call {
    fn id(&mut self, user: Resource<UserHandle>) -> Result<String> {
        Ok(self.read(&user)?.id.to_string())
    }

    fn username(&mut self, user: Resource<UserHandle>) -> Result<String> {
        Ok(self.read(&user)?.username.to_string())
    }

    fn attribute(&mut self, user: Resource<UserHandle>, name: String) -> Result<Option<String>> {
        Ok(self.read(&user)?.attributes.get(&name).map(Value::to_string))
    }

    fn roles(&mut self, user: Resource<UserHandle>) -> Result<Vec<String>> {
        Ok(self.read(&user)?.roles.clone())
    }

    fn groups(&mut self, user: Resource<UserHandle>) -> Result<Vec<String>> {
        Ok(self.read(&user)?.groups.clone())
    }

    fn tenants(&mut self, user: Resource<UserHandle>) -> Result<Vec<String>> {
        Ok(self.read(&user)?.tenants.keys().cloned().collect())
    }

    fn tenant_roles(&mut self, user: Resource<UserHandle>, tenant: String) -> Result<Option<Vec<String>>> {
        Ok(self.read(&user)?.tenants.get(&tenant).cloned())
    }

    fn has_password(&mut self, user: Resource<UserHandle>) -> Result<bool> {
        Ok(self.read(&user)?.has_password())
    }

    fn password_reset_at(&mut self, user: Resource<UserHandle>) -> Result<Option<u64>> {
        Ok(self.read(&user)?.password_reset_at)
    }

    fn generation(&mut self, user: Resource<UserHandle>) -> Result<u32> {
        Ok(self.read(&user)?.generation)
    }

    async fn factors(&mut self, user: Resource<UserHandle>) -> Result<Vec<String>> {
        let id = self.read(&user)?.id.clone();
        self.seam
            .ask_async(Read("user.factors"), &id, async |live| {
                Ok(secrets::factors(&live.services.store, &id).await?)
            })
            .await
    }

    fn drop(&mut self, user: Resource<UserHandle>) -> Result<()> {
        self.release(user)
    }
}

impl context::HostClient for Call {
    fn id(&mut self, client: Resource<ClientView>) -> Result<String> {
        Ok(self.read(&client)?.incarnation.id().into())
    }

    fn name(&mut self, client: Resource<ClientView>) -> Result<String> {
        Ok(self.read(&client)?.name.clone())
    }

    fn drop(&mut self, client: Resource<ClientView>) -> Result<()> {
        self.release(client)
    }
}

impl context::HostRequest for Call {
    fn address(&mut self, request: Resource<RequestHandle>) -> Result<String> {
        self.read(&request)?;
        self.seam.ask(Read("request.address"), &(), |live| Ok(live.visit.address.to_string()))
    }

    fn header(&mut self, request: Resource<RequestHandle>, name: String) -> Result<Option<String>> {
        self.read(&request)?;
        let hidden = CREDENTIAL_HEADERS.iter().any(|header| header.eq_ignore_ascii_case(&name));
        self.seam.ask(Read("request.header"), &name, |live| {
            Ok(live.visit.header(&name).filter(|_| !hidden).map(Into::into))
        })
    }

    fn device(&mut self, request: Resource<RequestHandle>) -> Result<Option<String>> {
        self.read(&request)?;
        self.seam.ask(Read("request.device"), &(), |live| Ok(live.visit.device()))
    }

    fn parameter(&mut self, request: Resource<RequestHandle>, name: String) -> Result<Option<String>> {
        Ok(self.read(&request)?.parameters.get(&name).cloned())
    }

    fn scopes(&mut self, request: Resource<RequestHandle>) -> Result<Vec<String>> {
        Ok(self.read(&request)?.scopes.clone())
    }

    fn drop(&mut self, request: Resource<RequestHandle>) -> Result<()> {
        self.release(request)
    }
}

impl context::HostSession for Call {
    fn id(&mut self, session: Resource<SessionHandle>) -> Result<String> {
        Ok(self.read(&session)?.id.as_str().into())
    }

    fn user_id(&mut self, session: Resource<SessionHandle>) -> Result<String> {
        Ok(self.read(&session)?.user.to_string())
    }

    fn created_at(&mut self, session: Resource<SessionHandle>) -> Result<u64> {
        Ok(self.read(&session)?.created_at)
    }

    fn attribute(
        &mut self,
        session: Resource<SessionHandle>,
        plugin: Option<String>,
        name: String,
    ) -> Result<Option<String>> {
        let owner = self.owner(plugin);
        Ok(self.read(&session)?.attributes.get(&owner).and_then(|own| own.get(&name)).map(Value::to_string))
    }

    fn drop(&mut self, session: Resource<SessionHandle>) -> Result<()> {
        self.release(session)
    }
}

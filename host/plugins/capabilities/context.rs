//! `context`: read-only views of the user, the client, the request and the session.

use std::sync::Arc;

use serde_json::Value;
use wasmtime::Result;
use wasmtime::component::Resource;

use super::users::active_user;
use crate::plugins::bindings::imports::context;
use crate::plugins::bindings::{RequestHandle, SessionHandle, UserHandle};
use crate::plugins::call::Call;
use crate::plugins::contexts::views::ClientView;
use crate::plugins::seam::Read;
use crate::users::{UserId, last_login, secrets};

const CREDENTIAL_HEADERS: &[&str] = &["authorization", "proxy-authorization", "cookie"];

impl Call {
    pub(super) async fn factors_of(&mut self, user: &UserId) -> Result<Vec<String>> {
        self.seam
            .ask_async(Read("user.factors"), user, async |live| {
                Ok(secrets::factors(&live.services.store, user).await?)
            })
            .await
    }

    /// A handle to the user with this id as they are now, unless they are disabled.
    pub async fn lend_user(&mut self, id: Option<UserId>) -> Result<Option<Resource<UserHandle>>> {
        let Some(id) = id else { return Ok(None) };
        let user = active_user(&self.seam, id.as_str()).await?;
        self.lend_some(user.map(Arc::new))
    }

    /// A header of the request that the call serves, unless it holds a credential. `except` is shown all the same.
    pub fn visible_header(&self, name: &str, except: Option<&str>) -> Result<Option<String>> {
        let is_hidden = CREDENTIAL_HEADERS
            .iter()
            .any(|header| header.eq_ignore_ascii_case(name) && Some(*header) != except);
        self.seam.ask(Read("request.header"), &name, |live| {
            Ok(live.visit.header(name).filter(|_| !is_hidden).map(Into::into))
        })
    }
}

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
        self.factors_of(&id).await
    }

    fn attributes(&mut self, user: Resource<UserHandle>) -> Result<String> {
        Ok(serde_json::to_string(&self.read(&user)?.attributes)?)
    }

    fn created_at(&mut self, user: Resource<UserHandle>) -> Result<Option<u64>> {
        Ok(self.read(&user)?.created_at)
    }

    fn password_changed_at(&mut self, user: Resource<UserHandle>) -> Result<Option<u64>> {
        Ok(self.read(&user)?.password_changed_at)
    }

    async fn last_login_at(&mut self, user: Resource<UserHandle>) -> Result<Option<u64>> {
        let id = self.read(&user)?.id.clone();
        self.seam
            .ask_async(Read("user.last-login-at"), &id, async |live| {
                Ok(last_login::of(&live.services.store, &id).await?)
            })
            .await
    }

    fn disabled(&mut self, user: Resource<UserHandle>) -> Result<bool> {
        Ok(self.read(&user)?.disabled)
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

    fn attributes(&mut self, client: Resource<ClientView>) -> Result<String> {
        Ok(self.read(&client)?.attributes.to_json())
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
        self.visible_header(&name, None)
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

    fn redirect_uri(&mut self, request: Resource<RequestHandle>) -> Result<Option<String>> {
        Ok(self.read(&request)?.redirect_uri.clone())
    }

    fn resources(&mut self, request: Resource<RequestHandle>) -> Result<Vec<String>> {
        Ok(self.read(&request)?.resources.clone())
    }

    async fn hinted_user(
        &mut self,
        request: Resource<RequestHandle>,
    ) -> Result<Option<Resource<UserHandle>>> {
        let id = self.read(&request)?.hinted_user.clone();
        self.lend_user(id).await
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

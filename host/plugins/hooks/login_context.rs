//! The methods of the WIT's `login` and `step-call`.

use std::sync::Arc;

use wasmtime::component::Resource;
use wasmtime::{Result, ensure, format_err};

use super::{add_amr, set_attribute};
use crate::config::Capability;
use crate::plugins::bindings::imports::logins;
use crate::plugins::bindings::{RequestHandle, SessionHandle, UserHandle};
use crate::plugins::call::Call;
use crate::plugins::capabilities::users::active_user;
use crate::plugins::contexts::login::{Looked, Offer, StepCall, StepContext, StepView};
use crate::plugins::contexts::views::ClientView;
use crate::plugins::json::parse_json;
use crate::plugins::seam::{Person, Read};
use crate::sessions::{self, SessionId, Tenant};
use crate::standing::Footing;
use crate::users::User;

type Login = Resource<StepContext>;

const MAX_STATE_BYTES: usize = 64 * 1024;
const MAX_OPTION_BYTES: usize = 4 * 1024;
const MAX_OFFERS: usize = 16;

impl StepContext {
    fn name(&mut self, user: User) {
        if self.user.as_ref().is_some_and(|named| named.id != user.id) {
            self.named_another = true;
        } else {
            self.user = Some(Arc::new(user));
            self.memory.named_user = true;
        }
    }
}

impl StepView {
    /// For what says who the person is, which a gate has no part in.
    pub(super) fn as_a_step(&self, deed: &str) -> Result<()> {
        ensure!(!self.is_gate, "it {deed}, which a gate cannot do");
        Ok(())
    }

    /// For what the acr's steps have settled before any gate.
    fn for_the_grant(&self, deed: &str) -> Result<()> {
        ensure!(!self.is_past_steps, "it {deed}, which a gate and its steps cannot do");
        Ok(())
    }
}

impl Call {
    /// Reads a part of the login, and notes that the step's decision may depend on it.
    pub(super) fn look(&mut self, login: &Login, at: Looked) -> Result<&StepView> {
        let context = self.write(login, 0)?;
        context.memory.looked = context.memory.looked.max(at);
        Ok(&context.view)
    }
}

impl logins::Host for Call {}

impl logins::HostLogin for Call {
    fn id(&mut self, login: Login) -> Result<String> {
        Ok(self.read(&login)?.view.login_id.clone())
    }

    fn acr(&mut self, login: Login) -> Result<String> {
        Ok(self.look(&login, Looked::AtRequest)?.acr.clone())
    }

    fn requested_acrs(&mut self, login: Login) -> Result<Vec<String>> {
        Ok(self.look(&login, Looked::AtRequest)?.requested_acrs.clone())
    }

    fn login_hint(&mut self, login: Login) -> Result<Option<String>> {
        Ok(self.look(&login, Looked::AtRequest)?.login_hint.clone())
    }

    fn client(&mut self, login: Login) -> Result<Resource<ClientView>> {
        let client = self.look(&login, Looked::AtClient)?.client.clone();
        self.lend(client)
    }

    fn request(&mut self, login: Login) -> Result<Resource<RequestHandle>> {
        let request = self.look(&login, Looked::AtRequest)?.request.clone();
        self.lend(request)
    }

    fn user(&mut self, login: Login) -> Result<Option<Resource<UserHandle>>> {
        let user = self.read(&login)?.user.clone();
        self.lend_some(user)
    }

    fn session(&mut self, login: Login) -> Result<Option<Resource<SessionHandle>>> {
        let session = self.read(&login)?.view.session.clone();
        self.lend_some(session)
    }

    fn amr(&mut self, login: Login) -> Result<Vec<String>> {
        Ok(self.look(&login, Looked::AtRequest)?.amr.clone())
    }

    fn tenant(&mut self, login: Login) -> Result<Option<String>> {
        Ok(self.look(&login, Looked::AtRequest)?.tenant.clone())
    }

    fn can_prompt(&mut self, login: Login) -> Result<bool> {
        // What a step lets pass only because it cannot ask must not spare the person the question.
        let can_prompt = self.table.get(&login)?.view.can_prompt;
        Ok(self.look(&login, if can_prompt { Looked::AtNothing } else { Looked::AtRequest })?.can_prompt)
    }

    fn max_age(&mut self, login: Login) -> Result<Option<u64>> {
        Ok(self.look(&login, Looked::AtRequest)?.max_age)
    }

    fn options(&mut self, login: Login) -> Result<String> {
        Ok(self.read(&login)?.view.options.to_string())
    }

    fn state(&mut self, login: Login) -> Result<Option<String>> {
        Ok(self.read(&login)?.memory.state.clone())
    }

    fn set_state(&mut self, login: Login, state: String) -> Result<()> {
        ensure!(state.len() <= MAX_STATE_BYTES, "it saved more than 64 KiB of state");
        let context = self.write(&login, state.len())?;
        context.memory.state = Some(state);
        Ok(())
    }

    async fn identify(&mut self, login: Login, user_id: String) -> Result<()> {
        self.require(Capability::Identify, user_id.len())?;
        self.table.get(&login)?.view.as_a_step("named a user")?;
        let user = active_user(&self.seam, &user_id).await?;
        self.table
            .get_mut(&login)?
            .name(user.ok_or_else(|| format_err!("it named a user who is unknown or disabled"))?);
        Ok(())
    }

    fn add_amr(&mut self, login: Login, method: String) -> Result<()> {
        self.table.get(&login)?.view.as_a_step("recorded an `amr` value")?;
        add_amr(&mut self.write(&login, method.len())?.memory.amr, method)
    }

    fn set_grant_attribute(&mut self, login: Login, name: String, value: String) -> Result<()> {
        set_attribute(
            &mut self.write(&login, name.len() + value.len())?.memory.grant_attributes,
            name,
            &value,
        )
    }

    fn set_session_attribute(&mut self, login: Login, name: String, value: String) -> Result<()> {
        set_attribute(
            &mut self.write(&login, name.len() + value.len())?.memory.session_attributes,
            name,
            &value,
        )
    }

    fn select_tenant(&mut self, login: Login, tenant: String, qualify_subject: bool) -> Result<()> {
        self.require(Capability::Identify, tenant.len())?;
        self.table.get(&login)?.view.for_the_grant("selected a tenant")?;
        self.table.get_mut(&login)?.memory.tenant =
            Some(Tenant { name: tenant, qualifies_subject: qualify_subject });
        Ok(())
    }

    fn set_verified_at(&mut self, login: Login, time: u64) -> Result<()> {
        self.write(&login, 0)?.memory.verified_at = Some(time);
        Ok(())
    }

    fn reuse_for(&mut self, login: Login, seconds: u32) -> Result<()> {
        self.write(&login, 0)?.memory.reuse_seconds = Some(seconds);
        Ok(())
    }

    async fn adopt_session(&mut self, login: Login, session_id: String) -> Result<bool> {
        self.require(Capability::Sessions, session_id.len())?;
        self.require(Capability::Identify, 0)?;
        self.table.get(&login)?.view.for_the_grant("adopted a session")?;
        let client = self.table.get(&login)?.view.client.incarnation.clone();
        let found = self.seam.ask_async(Read("login.adopt-session"), &session_id, async |live| {
            let store = &live.services.store;
            let found = sessions::find(store, &SessionId::new(&session_id)).await?.map(|stored| stored.value);
            let Some(session) =
                found.filter(|session| !session.has_browser() && session.clients.contains(&client))
            else {
                return Ok(None);
            };
            let user = Footing::of_session(&session).check(store).await?;
            Ok(user.ok().map(|user| (Person(user), session.created_at)))
        });
        let Some((Person(user), created_at)) = found.await? else { return Ok(false) };
        let context = self.table.get_mut(&login)?;
        context.name(user);
        context.memory.adopted = Some((SessionId::new(session_id), created_at));
        Ok(true)
    }

    fn end_session_on_success(&mut self, login: Login, session_id: String) -> Result<()> {
        self.require(Capability::Sessions, session_id.len())?;
        let ending = &mut self.table.get_mut(&login)?.memory.ends_sessions;
        ensure!(
            ending.len() < 200 && session_id.len() <= 64,
            "it asked to end more than 200 sessions, or what is no session"
        );
        ending.push(SessionId::new(session_id));
        Ok(())
    }

    fn return_url(&mut self, login: Login) -> Result<String> {
        Ok(self.read(&login)?.view.return_url.clone())
    }

    fn return_state(&mut self, login: Login) -> Result<String> {
        Ok(self.read(&login)?.view.return_state.clone())
    }

    fn callback_url(&mut self, login: Login) -> Result<String> {
        Ok(self.read(&login)?.view.callback_url.clone())
    }

    fn link_url(&mut self, login: Login) -> Result<String> {
        let context = self.write(&login, 0)?;
        context.has_link = true;
        Ok(context.view.link_url.clone())
    }

    fn is_gate(&mut self, login: Login) -> Result<bool> {
        Ok(self.read(&login)?.view.is_gate)
    }

    async fn may_change_account(&mut self, login: Login) -> Result<bool> {
        self.look(&login, Looked::AtRequest)?;
        Ok(self.cleared_user().await?.is_some())
    }

    fn attribute_of(&mut self, login: Login, plugin: String, name: String) -> Result<Option<String>> {
        let recorded = self.look(&login, Looked::AtRequest)?.attributes.get(&plugin);
        Ok(recorded.and_then(|recorded| recorded.get(&name)).map(ToString::to_string))
    }

    fn drop(&mut self, login: Login) -> Result<()> {
        self.release(login)
    }
}

impl logins::HostStepCall for Call {
    fn new(&mut self) -> Result<Resource<StepCall>> {
        self.budget.host_call(0)?;
        self.lend(StepCall::default())
    }

    fn offer(&mut self, call: Resource<StepCall>, plugin: String, options: Option<String>) -> Result<()> {
        ensure!(
            self.plugin.names.steps.contains(&plugin),
            "it asked to run {:?}, which is no login step",
            super::message(&plugin)
        );
        let options = options.unwrap_or_else(|| "null".into());
        ensure!(options.len() <= MAX_OPTION_BYTES, "it passed a step more than 4 KiB of options");
        let offers = &mut self.write(&call, options.len())?.offers;
        ensure!(offers.len() < MAX_OFFERS, "it offered more than {MAX_OFFERS} steps");
        offers.retain(|offer| offer.plugin != plugin);
        offers.push(Offer { plugin, options: parse_json(&options)? });
        Ok(())
    }

    fn max_attempts(&mut self, call: Resource<StepCall>, attempts: u32) -> Result<()> {
        self.write(&call, 0)?.max_attempts = Some(attempts);
        Ok(())
    }

    fn force(&mut self, call: Resource<StepCall>) -> Result<()> {
        self.write(&call, 0)?.force = true;
        Ok(())
    }

    fn allow_fallback(&mut self, call: Resource<StepCall>) -> Result<()> {
        self.write(&call, 0)?.allow_fallback = true;
        Ok(())
    }

    fn drop(&mut self, call: Resource<StepCall>) -> Result<()> {
        self.release(call)
    }
}

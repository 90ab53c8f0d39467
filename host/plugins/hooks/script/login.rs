//! The operations of `login` that do not pause it, and those of `loggedOut` and `accountEntries`.

use serde::Deserialize;
use wasmtime::Result;
use wasmtime::component::Resource;

use super::arguments::Arguments;
use super::journal::Told;
use super::operations::unknown;
use super::tokens::reason;
use super::{End, decide, views};
use crate::plugins::bindings::imports::account_pages::HostListing;
use crate::plugins::bindings::imports::logins::{Audience, Failure, HostLogin as Login, HostLogout, Outcome};
use crate::plugins::call::Call;
use crate::plugins::contexts::login::{Looked, Outcome as Ending, StepContext};
use crate::plugins::hooks::borrow;
use crate::plugins::hooks::login::lift;

pub fn end_with<T>(call: &mut Call, outcome: Outcome) -> Result<T> {
    decide(End::Outcome(lift(call, outcome)?.into()))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
struct TenantOptions {
    qualify_subject: bool,
}

pub async fn of_login(call: &mut Call, handle: u32, mut it: Arguments<'_>) -> Result<Told> {
    let login = Resource::<StepContext>::new_borrow(handle);
    match it.operation {
        "login.id" => Told::of(&Login::id(call, login)?),
        "login.action" => Told::of(&call.read(&login)?.view.action),
        "login.acr" => Told::of(&call.acr(login)?),
        "login.requestedAcrs" => Told::of(&call.requested_acrs(login)?),
        "login.loginHint" => Told::of(&call.login_hint(login)?),
        "login.client" => call.client(login).and_then(|client| views::client(call, client)),
        "login.user" => {
            let user = Login::user(call, login)?;
            Told::of(&views::user(call, user).await?)
        }
        "login.mayEnrol" => match (call.amr(borrow(&login))?.is_empty(), Login::user(call, login)?) {
            (is_unverified, Some(user)) => {
                Told::of(&(views::factors(call, user).await?.is_empty() && !is_unverified))
            }
            (_, None) => Told::of(&false),
        },
        "login.amr" => Told::of(&call.amr(login)?),
        "login.tenant" => Told::of(&call.tenant(login)?),
        "login.canPrompt" => Told::of(&call.can_prompt(login)?),
        "login.maxAge" => Told::of(&call.max_age(login)?),
        "login.options" => call.options(login).map(Told::Value),
        "login.returnUrl" => Told::of(&Login::return_url(call, login)?),
        "login.returnState" => Told::of(&Login::return_state(call, login)?),
        "login.callbackUrl" => Told::of(&call.callback_url(login)?),
        "login.linkUrl" => Told::of(&call.link_url(login)?),
        "login.isGate" => Told::of(&call.is_gate(login)?),
        "login.mayChangeAccount" => Told::of(&call.may_change_account(login).await?),
        "login.grantOf" => {
            let plugin: String = it.take()?;
            Told::of(
                &call.look(&login, Looked::AtRequest)?.attributes.get(&plugin).cloned().unwrap_or_default(),
            )
        }
        "login.identify" => Told::of(&call.identify(login, it.id()?).await?),
        "login.addAmr" => Told::of(&call.add_amr(login, it.take()?)?),
        "login.grant" => Told::of(&call.set_grant_attribute(login, it.take()?, it.json())?),
        "login.sessionAttributes" => Told::of(&call.set_session_attribute(login, it.take()?, it.json())?),
        "login.selectTenant" => {
            let (tenant, TenantOptions { qualify_subject }) = (it.take()?, it.take_or_default()?);
            Told::of(&call.select_tenant(login, tenant, qualify_subject)?)
        }
        "login.reuseFor" => Told::of(&call.reuse_for(login, it.take()?)?),
        "login.setVerifiedAt" => Told::of(&call.set_verified_at(login, it.take()?)?),
        "login.adoptSession" => Told::of(&call.adopt_session(login, it.id()?).await?),
        "login.endSessionOnSuccess" => Told::of(&call.end_session_on_success(login, it.id()?)?),
        "login.alternative" => end_with(call, Outcome::Alternative(it.take()?)),
        "login.fallback" => end_with(call, Outcome::Fallback(it.take()?)),
        "login.left" => decide(End::Outcome(Box::new(Ending::Left { is_cancelled: it.take()? }))),
        "login.deny" | "login.fail" => {
            let audience = if it.operation == "login.deny" { Audience::Person } else { Audience::Client };
            let (message, code) = (reason(&mut it)?, it.take::<Option<String>>()?);
            let error = code.unwrap_or_else(|| "access_denied".into());
            end_with(call, Outcome::Fail(Failure { error, message, audience }))
        }
        other => Err(unknown(other)),
    }
}

pub fn of_logout(call: &mut Call, handle: u32, mut it: Arguments<'_>) -> Result<Told> {
    let logout = Resource::new_borrow(handle);
    match it.operation {
        "logout.returnUrl" => Told::of(&HostLogout::return_url(call, logout)?),
        "logout.returnState" => Told::of(&HostLogout::return_state(call, logout)?),
        "logout.redirect" => decide(End::Text(call.outside_url(&it.take::<String>()?)?)),
        other => Err(unknown(other)),
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    section: String,
    title: String,
    #[serde(default)]
    detail: String,
    #[serde(default)]
    actions: Vec<Button>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Button {
    name: String,
    label: String,
    #[serde(default)]
    harmless: bool,
}

pub async fn of_account(call: &mut Call, handle: u32, mut it: Arguments<'_>) -> Result<Told> {
    let listing = Resource::new_borrow(handle);
    match it.operation {
        "account.user" => {
            let user = HostListing::user(call, listing)?;
            Told::of(&views::user(call, Some(user)).await?)
        }
        "account.entry" => {
            let Entry { section, title, detail, actions } = it.take()?;
            call.entry(borrow(&listing), section, title, detail)?;
            for Button { name, label, harmless } in actions {
                call.action(borrow(&listing), name, label, !harmless)?;
            }
            Ok(Told::nothing())
        }
        other => Err(unknown(other)),
    }
}

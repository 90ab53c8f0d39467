//! Changes of users: the operations that ask for one, and `beforeUserChange` with its own.

use serde::Deserialize;
use serde_json::{Value, json};
use wasmtime::component::{Instance, Resource};
use wasmtime::{Result, Store};

use super::arguments::Arguments;
use super::journal::Told;
use super::operations::unknown;
use super::tokens::reason;
use super::{End, Run, Subject, decide, views};
use crate::plugins::bindings::imports::profiles;
use crate::plugins::bindings::imports::provision::Host as Provision;
use crate::plugins::bindings::imports::user_changes::{HostUserChange as Change, Rejection};
use crate::plugins::call::Call;
use crate::plugins::capabilities::provision::NewUser;
use crate::plugins::contexts::change::UserChange;
use crate::plugins::script::Script;

impl Script {
    /// Why it refuses, if it does.
    pub async fn vet(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        change: &Resource<UserChange>,
    ) -> Result<Option<String>> {
        self.run_hook(store, instance, "beforeUserChange", Subject::Change(change.rep())).await
    }
}

pub async fn of_change(call: &mut Call, handle: u32, mut it: Arguments<'_>) -> Result<Told> {
    let change = Resource::<UserChange>::new_borrow(handle);
    let user = match it.operation {
        "change.before" => call.before(change)?,
        "change.after" => Some(call.after(change)?),
        "change.kind" => return Told::of(&call.kind(change)?),
        "change.source" => return Told::of(&call.source(change)?),
        "change.password" => return Told::of(&call.password(change)?),
        "change.claims" => return call.claims(change).map(Told::Value),
        "change.client" => return Told::of(&call.read(&change)?.client.as_ref().map(views::of_client)),
        "change.address" => return Told::of(&call.address(change)?),
        "change.amend" => return Told::of(&call.amend(change, it.json())?),
        "change.deny" => return decide(End::Text(reason(&mut it)?)),
        other => return Err(unknown(other)),
    };
    Told::of(&views::user(call, user).await?)
}

/// The runtime throws a `Refusal` for an answer with `refused`.
fn told(result: Result<Value, Rejection>) -> Result<Told> {
    match result {
        Ok(value) => Told::of(&value),
        Err(Rejection::Taken) => Ok(Told::nothing()),
        Err(Rejection::Invalid(problem)) => Ok(Told::Error(problem)),
        Err(Rejection::Refused(message)) => Told::of(&json!({"refused": message})),
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Options {
    password: Option<String>,
    claims: Option<Value>,
}

impl Run {
    async fn take_options(&mut self, call: &mut Call, it: &mut Arguments<'_>) -> Result<Option<String>> {
        let Options { password, claims } = it.take_or_default()?;
        Provision::set_claims(call, claims.unwrap_or(json!({})).to_string()).await.map(|()| password)
    }

    pub(super) async fn change_user(&mut self, call: &mut Call, mut it: Arguments<'_>) -> Result<Told> {
        let changed = match it.operation {
            "provision.create" => {
                let (username, profile, link) = (it.take()?, it.json(), it.take()?);
                let value = it.json_if_any().unwrap_or_else(|| "true".into()).into();
                let password = self
                    .take_options(call, &mut it)
                    .await?
                    .map(|text| self.new_password(&text))
                    .transpose()?;
                return told(
                    match call.add_user(NewUser { username, profile, link, value, password }).await? {
                        Ok(user) => Ok(views::user(call, Some(user)).await?),
                        Err(rejection) => Err(rejection),
                    },
                );
            }
            "provision.update" => {
                let (user, profile) = (it.id()?, it.json());
                let has_password = self.take_options(call, &mut it).await?.is_some();
                wasmtime::ensure!(
                    !has_password,
                    "it gave `provision.update` a password; use `passwords.set`"
                );
                call.change(user, profile).await?
            }
            "profiles.update" => profiles::Host::update(call, it.id()?, it.json()).await?,
            "passwords.set" => {
                call.give_password(it.id()?, self.new_password(&it.take::<String>()?)?).await?
            }
            "provision.disable" => return Told::of(&call.disable(it.id()?).await?),
            "provision.enable" => return Told::of(&call.enable(it.id()?).await?),
            "provision.signOut" => return Told::of(&call.sign_out(it.id()?).await?),
            "provision.problem" => return Told::of(&call.problem(it.take::<Value>()?.to_string()).await?),
            "provision.created" => {
                let part = call.created(it.take()?).await?;
                return Told::of(&json!({"users": views::users(call, part.users).await?, "next": part.next}));
            }
            other => return Err(unknown(other)),
        };
        told(changed.map(Value::from))
    }
}

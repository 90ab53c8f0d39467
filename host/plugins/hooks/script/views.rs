//! Users, clients, requests and sessions as plain objects.

use serde_json::{Value, json};
use wasmtime::Result;
use wasmtime::component::Resource;

use super::Subject;
use super::arguments::Arguments;
use super::journal::Told;
use super::operations::unknown;
use crate::plugins::bindings::imports::context::{HostRequest, HostUser};
use crate::plugins::bindings::imports::logins::{HostLogin, HostLogout};
use crate::plugins::bindings::imports::password_grants::HostPasswordGrant;
use crate::plugins::bindings::imports::token_responses::HostTokenResponse;
use crate::plugins::bindings::{SessionHandle, UserHandle};
use crate::plugins::call::Call;
use crate::plugins::contexts::views::ClientView;
use crate::plugins::hooks::borrow;
use crate::users::User;

/// All but the factors and the last login, which take reads of the store.
pub fn profile(user: &User) -> Value {
    json!({
        "id": user.id, "username": user.username, "attributes": user.attributes, "roles": user.roles,
        "groups": user.groups, "tenants": user.tenants, "hasPassword": user.has_password(),
        "passwordResetAt": user.password_reset_at, "generation": user.generation,
        "createdAt": user.created_at, "passwordChangedAt": user.password_changed_at, "disabled": user.disabled,
    })
}

pub async fn factors(call: &mut Call, user: Resource<UserHandle>) -> Result<Vec<String>> {
    let factors = call.factors(borrow(&user)).await?;
    call.release(user).map(|()| factors)
}

pub async fn user(call: &mut Call, user: Option<Resource<UserHandle>>) -> Result<Value> {
    let Some(user) = user else { return Ok(Value::Null) };
    let mut whole = profile(call.table.get(&user)?);
    let read = [
        ("lastLoginAt", json!(call.last_login_at(borrow(&user)).await?)),
        ("factors", json!(factors(call, user).await?)),
    ];
    whole
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.extend(read.clone().map(|(name, value)| (name.into(), value))));
    Ok(whole)
}

pub async fn users(call: &mut Call, users: Vec<Resource<UserHandle>>) -> Result<Vec<Value>> {
    let mut all = Vec::new();
    for one in users {
        all.push(user(call, Some(one)).await?);
    }
    Ok(all)
}

pub fn of_client(ClientView { incarnation, name, attributes }: &ClientView) -> Value {
    json!({"id": incarnation.id(), "name": name, "attributes": attributes})
}

pub fn client(call: &mut Call, client: Resource<ClientView>) -> Result<Told> {
    Told::of(&of_client(&call.table.delete(client)?))
}

pub fn session(call: &mut Call, session: Resource<SessionHandle>) -> Result<Value> {
    let session = call.table.delete(session)?;
    let attributes = session.attributes.get(&call.plugin.name).cloned().unwrap_or_default();
    Ok(
        json!({"id": session.id.as_str(), "userId": session.user, "createdAt": session.created_at, "attributes": attributes}),
    )
}

pub(super) fn of_session(call: &mut Call, subject: Subject, mut it: Arguments<'_>) -> Result<Told> {
    let held = match subject {
        Subject::Login(login) => HostLogin::session(call, Resource::new_borrow(login))?,
        Subject::Logout(logout) => Some(HostLogout::session(call, Resource::new_borrow(logout))?),
        Subject::Token(response) => HostTokenResponse::session(call, Resource::new_borrow(response))?,
        _ => return Err(unknown(it.operation)),
    };
    match (held, it.take::<Option<String>>()?) {
        (None, _) => Ok(Told::nothing()),
        (Some(held), None) => Told::of(&session(call, held)?),
        (Some(held), Some(plugin)) => {
            Told::of(&call.table.delete(held)?.attributes.get(&plugin).cloned().unwrap_or_default())
        }
    }
}

pub(super) async fn of_request(call: &mut Call, subject: Subject, mut it: Arguments<'_>) -> Result<Told> {
    let request = match subject {
        Subject::Login(login) => HostLogin::request(call, Resource::new_borrow(login))?,
        Subject::Grant(grant) => HostPasswordGrant::request(call, Resource::new_borrow(grant))?,
        Subject::Token(response) => HostTokenResponse::request(call, Resource::new_borrow(response))?,
        _ => return Err(unknown(it.operation)),
    };
    let told = match it.operation {
        "request.address" => Told::of(&call.address(borrow(&request))?),
        "request.device" => Told::of(&call.device(borrow(&request))?),
        "request.header" => Told::of(&call.header(borrow(&request), it.take()?)?),
        "request.parameters" => Told::of(&call.table.get(&request)?.parameters),
        "request.redirectUri" => Told::of(&call.table.get(&request)?.redirect_uri),
        "request.resources" => Told::of(&call.table.get(&request)?.resources),
        "request.hintedUser" => {
            let hinted = Box::pin(call.hinted_user(borrow(&request))).await?;
            Told::of(&Box::pin(user(call, hinted)).await?)
        }
        "request.scopes" => Told::of(&call.table.get(&request)?.scopes),
        other => Err(unknown(other)),
    };
    call.release(request).and(told)
}

//! The operations of `updateToken` and `ropc`.

use serde::Deserialize;
use wasmtime::Result;
use wasmtime::component::Resource;

use super::arguments::Arguments;
use super::journal::Told;
use super::operations::unknown;
use super::{End, decide, views};
use crate::plugins::bindings::imports::password_grants::HostPasswordGrant as Grant;
use crate::plugins::bindings::imports::token_responses::{ClaimSet, HostTokenResponse as Response, Token};
use crate::plugins::call::Call;
use crate::plugins::contexts::tokens::{PerToken, TokenContext};

#[derive(Deserialize)]
#[serde(remote = "ClaimSet")]
enum ClaimSetName {
    #[serde(rename = "access")]
    AccessToken,
    #[serde(rename = "id")]
    IdToken,
    #[serde(rename = "userinfo")]
    Userinfo,
}

#[derive(Deserialize)]
#[serde(remote = "Token", rename_all = "lowercase")]
enum TokenName {
    Access,
    Id,
    Refresh,
}

fn claim_set(it: &mut Arguments<'_>) -> Result<ClaimSet> {
    #[derive(Deserialize)]
    struct Named(#[serde(with = "ClaimSetName")] ClaimSet);
    it.take().map(|Named(set)| set)
}

fn token(it: &mut Arguments<'_>) -> Result<Token> {
    #[derive(Deserialize)]
    struct Named(#[serde(with = "TokenName")] Token);
    it.take().map(|Named(token)| token)
}

pub fn reason(it: &mut Arguments<'_>) -> Result<String> {
    Ok(it.take::<Option<_>>()?.unwrap_or_else(|| "Access is denied.".into()))
}

pub async fn of_response(call: &mut Call, handle: u32, mut it: Arguments<'_>) -> Result<Told> {
    let response = Resource::<TokenContext>::new_borrow(handle);
    match it.operation {
        "token.grantType" => Told::of(&Response::grant_type(call, response)?),
        "token.client" => Response::client(call, response).and_then(|client| views::client(call, client)),
        "token.user" => Told::of(&call.read(&response)?.user.as_deref().map(views::profile)),
        "token.factors" => match Response::user(call, response)? {
            Some(user) => Told::of(&Box::pin(views::factors(call, user)).await?),
            None => Ok(Told::nothing()),
        },
        "token.lastLoginAt" => {
            let user = Response::user(call, response)?;
            Told::of(&Box::pin(views::user(call, user)).await?.get("lastLoginAt"))
        }
        "token.acr" => Told::of(&Response::acr(call, response)?),
        "token.amr" => Told::of(&Response::amr(call, response)?),
        "token.authTime" => Told::of(&Response::auth_time(call, response)?),
        "token.tenant" => Told::of(&Response::tenant(call, response)?),
        "token.grant" | "token.grantOf" => {
            let (owner, login) = (call.owner(it.take()?), call.read(&response)?.authentication.as_ref());
            Told::of(&login.and_then(|login| login.attributes.get(&owner)).cloned().unwrap_or_default())
        }
        "token.scopes" => Told::of(&Response::scopes(call, response)?),
        "token.addScope" => Told::of(&call.add_scope(response, it.take()?)?),
        "token.removeScope" => Told::of(&call.remove_scope(response, it.take()?)?),
        "token.claims" => {
            let PerToken { claims, edits, .. } = call.write(&response, 0)?.draft.claims(claim_set(&mut it)?);
            let mut claims = claims.clone();
            edits.clone().apply_to(&mut claims);
            Told::of(&claims)
        }
        "token.setClaim" => {
            Told::of(&call.set_claim(response, claim_set(&mut it)?, it.take()?, it.json_if_any())?)
        }
        "token.setHeader" => Told::of(&call.set_header(response, token(&mut it)?, it.take()?, it.json())?),
        "token.lifetime" => Told::of(&call.lifetime(response, token(&mut it)?)?),
        "token.setLifetime" => Told::of(&call.set_lifetime(response, token(&mut it)?, it.take()?)?),
        "token.limitLifetime" => Told::of(&call.limit_lifetime(response, token(&mut it)?, it.take()?)?),
        "token.withholdRefreshToken" => Told::of(&call.withhold_refresh_token(response)?),
        "token.sealLoginHint" => Told::of(&call.seal_login_hint(response, it.take()?)?),
        "token.deny" => decide(End::Text(reason(&mut it)?)),
        other => Err(unknown(other)),
    }
}

pub fn of_password_grant(call: &mut Call, handle: u32, mut it: Arguments<'_>) -> Result<Told> {
    let grant = Resource::new_borrow(handle);
    match it.operation {
        "ropc.username" => Told::of(&Grant::username(call, grant)?),
        "ropc.password" => Told::of(&Grant::password(call, grant)?),
        "ropc.client" => Grant::client(call, grant).and_then(|client| views::client(call, client)),
        "ropc.identify" => Told::of(&Grant::identify(call, grant, it.id()?)?),
        "ropc.addAmr" => Told::of(&Grant::add_amr(call, grant, it.take()?)?),
        "ropc.grant" => Told::of(&Grant::set_grant_attribute(call, grant, it.take()?, it.json())?),
        "ropc.startSession" => Told::of(&Grant::start_session(call, grant)?),
        "ropc.sessionAttributes" => {
            Told::of(&Grant::set_session_attribute(call, grant, it.take()?, it.json())?)
        }
        "ropc.deny" => decide(End::Text(reason(&mut it)?)),
        other => Err(unknown(other)),
    }
}

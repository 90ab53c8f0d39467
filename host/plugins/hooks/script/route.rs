//! `route`, its operations and what it returns.

use std::collections::BTreeMap;

use data_encoding::BASE64;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use wasmtime::component::{Instance, Resource};
use wasmtime::{Result, Store, bail, ensure};

use super::arguments::Arguments;
use super::journal::Told;
use super::operations::unknown;
use super::{End, Run, Subject, decide, views};
use crate::plugins::bindings::imports::routes::{HostRouteRequest as Request, Reply};
use crate::plugins::call::Call;
use crate::plugins::contexts::route::{Bearer, RouteRequest};
use crate::plugins::script::Script;

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "an object such as { status: 200, json: … }")]
struct Returned {
    status: Option<u16>,
    json: Option<Box<RawValue>>,
    text: Option<String>,
    redirect: Option<String>,
}

impl Script {
    pub async fn route(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        request: &Resource<RouteRequest>,
    ) -> Result<Reply> {
        ensure!(self.has("route"), "it does not export `route`");
        let run = Run { subject: Subject::Route(request.rep()), ..Run::default() };
        Ok(match self.run(store, instance, "route", run).await? {
            Some(End::Reply(reply)) => reply,
            _ => Reply::Json((404, json!({"error": "not_found"}).to_string())),
        })
    }
}

pub async fn perform(call: &mut Call, handle: u32, mut it: Arguments<'_>) -> Result<Told> {
    let request = Resource::<RouteRequest>::new_borrow(handle);
    match it.operation {
        "route.method" => Told::of(&call.method(request)?),
        "route.path" => Told::of(&call.path(request)?),
        // Of several with one name, the first counts.
        "route.query" => Told::of(&BTreeMap::from_iter(call.query(request)?.into_iter().rev())),
        "route.header" => Told::of(&call.header(request, it.take()?)?),
        "route.address" => Told::of(&call.address(request)?),
        "route.text" => Told::of(&String::from_utf8_lossy(&call.body(request)?)),
        "route.bytes" => Told::of(&BASE64.encode(&call.body(request)?)),
        "route.token" => {
            let Some(Bearer { user, client, scopes, claims }) = call.read(&request)?.bearer.clone() else {
                return Ok(Told::nothing());
            };
            let user = call.lend_some(user)?;
            let user = views::user(call, user).await?;
            Told::of(
                &json!({"user": user, "client": views::of_client(&client), "scopes": scopes, "claims": claims}),
            )
        }
        "route.reply" => decide(End::Reply(match it.take()? {
            Returned { status, json: Some(json), text: None, redirect: None } => {
                Reply::Json((status.unwrap_or(200), json.get().into()))
            }
            Returned { status, json: None, text: Some(text), redirect: None } => {
                Reply::Text((status.unwrap_or(200), text))
            }
            Returned { status: Some(status), json: None, text: None, redirect: None } => {
                Reply::Text((status, String::new()))
            }
            Returned { status: None, json: None, text: None, redirect: Some(url) } => Reply::Redirect(url),
            _ => bail!("a route returns `json` or `text` with a `status`, or a `redirect` alone"),
        })),
        other => Err(unknown(other)),
    }
}

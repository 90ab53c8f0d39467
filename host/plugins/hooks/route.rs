//! The route hook, and the rules on what it can answer.

use wasmtime::component::Resource;
use wasmtime::{Result, Store, ensure, format_err};

use super::{answer, borrow, exported};
use crate::plugins::bindings::UserHandle;
use crate::plugins::bindings::imports::routes::{self, Reply};
use crate::plugins::call::{Call, Phase};
use crate::plugins::capabilities::user_secrets::Accounts;
use crate::plugins::compiled::Exports;
use crate::plugins::contexts::route::{Bearer, RouteReply, RouteRequest};
use crate::plugins::contexts::views::ClientView;
use crate::plugins::plugin::{Called, Plugin};
use crate::plugins::seam::{Read, Seam};
use crate::standing::Footing;

type Request = Resource<RouteRequest>;

impl Plugin {
    pub async fn route(&self, world: impl Into<Seam>, request: RouteRequest) -> Called<RouteReply> {
        self.call(world.into(), Phase::Route, async |store: &mut Store<Call>, instance| {
            let user = request.bearer.as_ref().and_then(|bearer| bearer.user.as_ref());
            let footing = user.map(|user| Footing::new(&user.id, Some(user.generation)));
            *store.data_mut().state() = Accounts::in_login(footing, false);
            let request = store.data_mut().lend(request)?;
            let reply = match &self.compiled()?.exports {
                Exports::Script(script) => Box::pin(script.route(store, instance, &request)).await?,
                Exports::Component(it) => {
                    let hook = exported(it.route.as_ref())?.load(&mut *store, &instance)?;
                    answer(hook.call_answer(&mut *store, borrow(&request)).await?)?
                }
            };
            lift(store.data_mut(), reply)
        })
        .await
    }
}

fn lift(call: &mut Call, reply: Reply) -> Result<RouteReply> {
    if let Reply::Json((status, body)) | Reply::Text((status, body)) = &reply {
        call.budget.host_call(body.len())?;
        ensure!(
            matches!(status, 200..300 | 400..600),
            "it answered with the status {status}; give one from 200 to 299 or from 400 to 599, or a redirect"
        );
    }
    Ok(match reply {
        Reply::Json((status, json)) => {
            serde_json::from_str::<serde::de::IgnoredAny>(&json)
                .map_err(|_| format_err!("it handed over text that is not JSON"))?;
            RouteReply::Json(status, json)
        }
        Reply::Text((status, text)) => RouteReply::Text(status, text),
        Reply::Redirect(url) => RouteReply::Redirect(call.outside_url(&url)?),
    })
}

impl routes::Host for Call {}

impl routes::HostRouteRequest for Call {
    fn method(&mut self, request: Request) -> Result<String> {
        Ok(self.read(&request)?.method.clone())
    }

    fn path(&mut self, request: Request) -> Result<String> {
        Ok(self.read(&request)?.path.clone())
    }

    fn query(&mut self, request: Request) -> Result<Vec<(String, String)>> {
        Ok(self.read(&request)?.query.clone())
    }

    fn header(&mut self, request: Request, name: String) -> Result<Option<String>> {
        let shown = (!self.read(&request)?.hides_authorization).then_some("authorization");
        self.visible_header(&name, shown)
    }

    fn body(&mut self, request: Request) -> Result<Vec<u8>> {
        Ok(self.read(&request)?.body.to_vec())
    }

    fn address(&mut self, request: Request) -> Result<String> {
        self.read(&request)?;
        self.seam.ask(Read("request.address"), &(), |live| Ok(live.visit.address.to_string()))
    }

    fn token(&mut self, request: Request) -> Result<Option<Resource<Bearer>>> {
        let bearer = self.read(&request)?.bearer.clone();
        self.lend_some(bearer)
    }

    fn drop(&mut self, request: Request) -> Result<()> {
        self.release(request)
    }
}

impl routes::HostBearer for Call {
    fn user(&mut self, bearer: Resource<Bearer>) -> Result<Option<Resource<UserHandle>>> {
        let user = self.read(&bearer)?.user.clone();
        self.lend_some(user)
    }

    fn client(&mut self, bearer: Resource<Bearer>) -> Result<Resource<ClientView>> {
        let client = self.read(&bearer)?.client.clone();
        self.lend(client)
    }

    fn scopes(&mut self, bearer: Resource<Bearer>) -> Result<Vec<String>> {
        Ok(self.read(&bearer)?.scopes.clone())
    }

    fn claims(&mut self, bearer: Resource<Bearer>) -> Result<String> {
        Ok(serde_json::to_string(&self.read(&bearer)?.claims)?)
    }

    fn drop(&mut self, bearer: Resource<Bearer>) -> Result<()> {
        self.release(bearer)
    }
}

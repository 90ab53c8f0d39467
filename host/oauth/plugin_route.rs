//! `/plugins/NAME/`: hands a request to a plugin, with the access token that it carries already checked.

use serde_json::Value;

use super::access_token::{AccessToken, Backing, TYPE};
use super::userinfo::Presented;
use super::{Error, OAuthError, Parameters};
use crate::base::fault::Result;
use crate::exchange::Exchange;
use crate::keys::foreign::jwt_part;
use crate::plugins::{Bearer, ClientView, RouteReply, RouteRequest};

/// None if the plugin has no routes.
pub async fn answer(
    exchange: &Exchange,
    plugin: &str,
    mut request: RouteRequest,
) -> Result<Option<RouteReply>, Error> {
    let Some(settings) = exchange.document().plugins.get(plugin).filter(|settings| settings.routes) else {
        return Ok(None);
    };
    let (rates, limit) = (&exchange.services().rates, settings.limits.requests_per_minute);
    if !rates.admit(format!("route {plugin}"), exchange.visit().address, limit, exchange.now()) {
        let reason = format!("This route takes {limit} requests a minute from one address.");
        return Err(OAuthError::new("too_many_requests", reason).into());
    }
    let no_form = Parameters::default();
    if let Some(presented) = Presented::find(exchange, &no_form)? {
        let route = format!("/plugins/{plugin}{}", request.path);
        request.bearer = bearer(exchange, &presented, &request.method, &route).await?;
        request.hides_authorization = request.bearer.is_some()
            || is_own(exchange, presented.text)
            || AccessToken::read(exchange, presented.text).await?.is_some();
    }
    Ok(Some(exchange.plugins().bound(plugin)?.route(&exchange.caller, request).await.result?))
}

/// One that fails here, as for want of its DPoP proof, may still work elsewhere.
fn is_own(exchange: &Exchange, token: &str) -> bool {
    jwt_part::<Value>(token, 0).is_some_and(|header| header.get("typ").is_some_and(|typ| typ == TYPE))
        && jwt_part::<Value>(token, 1)
            .is_some_and(|claims| claims.get("iss").is_some_and(|iss| iss == exchange.issuer().as_str()))
}

async fn bearer(
    exchange: &Exchange,
    presented: &Presented<'_>,
    method: &str,
    route: &str,
) -> Result<Option<Bearer>> {
    let mut token = match presented.read(exchange, method, route).await {
        Ok(token) => token,
        Err(Error::Refused(_)) => return Ok(None),
        Err(Error::Fault(fault)) => return Err(fault),
    };
    let (user, client) = match token.backing(exchange).await? {
        Some(Backing::User(_, holder)) => (Some(holder.user), Some(holder.client)),
        Some(Backing::Client) => (None, exchange.clients().named(token.client()).await?),
        None => (None, None),
    };
    let client = client.map(|client| ClientView::new(exchange.clients(), &client));
    Ok(client.map(|client| Bearer { user, client, scopes: token.scopes(), claims: token.claims }))
}

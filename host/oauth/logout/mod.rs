//! `/end_session` (OpenID Connect RP-Initiated Logout 1.0).

mod courier;

use std::sync::Arc;

use serde_json::json;

pub use self::courier::Courier;
use super::id_token::IdTokenHint;
use super::{OAuthError, Parameters, with_query};
use crate::audit::Event;
use crate::deployment::Exchange;
use crate::fault::Result;
use crate::login::{Answer, NoticeKind, abandon_logins};
use crate::plugins::onward_url;
use crate::secret::same;
use crate::sessions::{self, Session};

const CONFIRMATION_FIELD: &str = "_confirm";

struct Request {
    hint: Option<IdTokenHint>,
    /// Where the browser ends up.
    destination: String,
}

pub async fn end_session(exchange: &Exchange, parameters: &Parameters) -> Result<Answer> {
    let Request { hint, mut destination } = match validate(exchange, parameters) {
        Ok(request) => request,
        Err(error) => return Ok(error.into()),
    };
    let is_own = |hint: &IdTokenHint| {
        exchange.document().clients.get(&hint.aud).is_some_and(|client| !client.third_party)
    };
    let is_from_own_client = hint.as_ref().is_some_and(is_own);
    let hinted = hint.and_then(|hint| hint.sid);
    let (mut ending, mut signed_in) = (Vec::new(), None);
    if let Some(held) =
        sessions::of_browser(exchange.store(), exchange.visit()).await?.map(|stored| stored.value)
    {
        let proof =
            exchange.master().tag(&["logout", exchange.visit().cookie(sessions::COOKIE).unwrap_or_default()]);
        let confirmed = parameters.get(CONFIRMATION_FIELD).is_some_and(|sent| same(sent, &proof));
        (ending, signed_in) = (held.replaced, Some(held.user));
        ending.insert(0, held.id);
        // Section 2: without a hint for this very session, any site could be behind the request.
        if !confirmed && !hinted.as_ref().is_some_and(|hinted| ending.contains(hinted)) {
            let sent = parameters.iter().filter(|(name, _)| *name != CONFIRMATION_FIELD);
            let fields: Vec<_> = sent.chain([(CONFIRMATION_FIELD, proof.as_str())]).collect();
            return Ok(Answer::View { template: "logout.html", context: json!({"fields": fields}) });
        }
    }
    // The client must not be told of a logout that did not happen. But one person ends no other's
    // session, and a third party ends none without the person's browser.
    if let Some(hinted) = hinted
        && let Some(session) = sessions::find(exchange.store(), &hinted).await?
        && signed_in.map_or(is_from_own_client, |user| user == session.value.user)
    {
        ending.push(hinted);
    }
    let mut ended = Vec::new();
    for id in &ending {
        ended.extend(sessions::end(exchange.store(), id, Session::log_out).await?);
    }
    exchange.visit().set_cookie(sessions::COOKIE, "", Some(0));
    abandon_logins(exchange.visit());
    for session in ended {
        let event = Event::new("logout", format!("session {}", session.id.as_str())).about(&session.user);
        exchange.services().audit.record(event.from(exchange.visit().address)).await?;
        destination = tell_plugins(exchange, Arc::new(session), destination).await;
    }
    Ok(Answer::redirect(destination))
}

fn validate(exchange: &Exchange, parameters: &Parameters) -> Result<Request, OAuthError> {
    parameters.check()?;
    let client_id = parameters.get("client_id");
    let hint = parameters
        .get("id_token_hint")
        .map(|token| IdTokenHint::verify(exchange, token, client_id))
        .transpose()?;
    let Some(uri) = parameters.get("post_logout_redirect_uri") else {
        let languages = parameters.get("ui_locales").map(|languages| ("ui_locales", languages));
        return Ok(Request {
            hint,
            destination: with_query(&exchange.issuer().url("/signed_out"), languages),
        });
    };
    let client = hint
        .as_ref()
        .map(|hint| hint.aud.as_str())
        .or(client_id)
        .and_then(|id| exchange.document().clients.get(id));
    if !client
        .is_some_and(|client| client.post_logout_redirect_uris.iter().any(|registered| registered == uri))
    {
        return Err(OAuthError::invalid_request(
            "The post_logout_redirect_uri must be registered for the client that id_token_hint or client_id names.",
        ));
    }
    Ok(Request { hint, destination: with_query(uri, parameters.get("state").map(|state| ("state", state))) })
}

/// Each plugin may put an outside logout page in front of the destination. The session has already
/// ended, so a plugin that fails changes nothing.
async fn tell_plugins(exchange: &Exchange, session: Arc<Session>, mut destination: String) -> String {
    for plugin in session.plugins.iter().filter_map(|name| exchange.plugins().bound(name).ok()) {
        match plugin.log_out(&exchange.caller, session.clone(), destination.clone()).await.result {
            Ok(outside) => destination = outside.unwrap_or(destination),
            Err(fault) => _ = fault.report(),
        }
    }
    destination
}

/// `/signed_out`: the end of a logout, or the way on from an outside logout page.
pub fn signed_out(exchange: &Exchange, parameters: &Parameters) -> Answer {
    exchange.visit().prefer_languages(parameters.get("ui_locales"));
    let onward = parameters.get("state").and_then(|state| onward_url(&exchange.caller, state));
    onward.map_or(NoticeKind::SignedOut.into(), Answer::redirect)
}

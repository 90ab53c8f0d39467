//! `/end_session` (OpenID Connect RP-Initiated Logout 1.0).

pub mod back_channel;

use std::sync::Arc;

use serde_json::json;

use super::id_token::IdTokenHint;
use super::{Error, OAuthError, Parameters, with_query};
use crate::base::fault::Result;
use crate::base::secret::same;
use crate::exchange::Exchange;
use crate::login::{Answer, NoticeKind, abandon_logins};
use crate::monitoring::audit::Event;
use crate::plugins::onward_url;
use crate::sessions::{self, Session, SessionId};
use crate::users::UserId;

const CONFIRMATION_FIELD: &str = "_confirm";
const MAX_LANGUAGES_BYTES: usize = 256;

struct Request {
    hint: Option<IdTokenHint>,
    /// Where the browser ends up.
    destination: String,
}

/// The session that an ID token came from.
struct Hinted {
    session: SessionId,
    user: UserId,
    is_a_third_partys: bool,
}

pub async fn end_session(exchange: &Exchange, parameters: &Parameters) -> Result<Answer> {
    let Request { hint, mut destination } = match validate(exchange, parameters).await {
        Ok(request) => request,
        Err(error) => return error.answer(),
    };
    let hinted = hinted_session(exchange, hint).await?;
    let (mut ending, mut signed_in) = (Vec::new(), None);
    if let Some(held) =
        sessions::of_browser(exchange.store(), exchange.visit()).await?.map(|stored| stored.value)
    {
        let proof =
            exchange.master().tag(&["logout", exchange.visit().cookie(sessions::COOKIE).unwrap_or_default()]);
        let confirmed = parameters.get(CONFIRMATION_FIELD).is_some_and(|sent| same(sent, &proof));
        ending = std::iter::once(held.id).chain(held.replaced).collect();
        // Section 2: without a hint for this very person and browser, any site could be behind the request.
        let is_theirs = |hinted: &Hinted| ending.contains(&hinted.session) && hinted.user == held.user;
        if !confirmed && !hinted.as_ref().is_some_and(is_theirs) {
            let sent = parameters.iter().filter(|(name, _)| *name != CONFIRMATION_FIELD);
            let fields: Vec<_> = sent.chain([(CONFIRMATION_FIELD, proof.as_str())]).collect();
            return Ok(Answer::View { template: "logout.html", context: json!({"fields": fields}) });
        }
        signed_in = Some(held.user);
    }
    // The client must not be told of a logout that did not happen. But one person ends no other's
    // session, and a third party ends none without the person's browser.
    if let Some(hinted) = hinted
        && signed_in.map_or(!hinted.is_a_third_partys, |user| user == hinted.user)
    {
        ending.push(hinted.session);
    }
    let mut ended = Vec::new();
    for id in &ending {
        let event = Event::new("logout", format!("session {}", id.as_str())).from(exchange.visit().address);
        ended.extend(sessions::end(exchange.caller.records(), id, Session::log_out, Some(event)).await?);
    }
    exchange.visit().set_cookie(sessions::COOKIE, "", Some(0));
    abandon_logins(exchange.visit());
    for session in ended {
        destination = tell_plugins(exchange, Arc::new(session), destination).await;
    }
    Ok(Answer::redirect(destination))
}

/// None for the hint of a client that is gone, even if another now has its id.
async fn hinted_session(exchange: &Exchange, hint: Option<IdTokenHint>) -> Result<Option<Hinted>> {
    let Some(hint) = hint else { return Ok(None) };
    let (Some(client), user, Some(session)) =
        (&exchange.clients().named(&hint.aud).await?, hint.user(), hint.sid)
    else {
        return Ok(None);
    };
    let (live, incarnation) =
        (sessions::find(exchange.store(), &session).await?, exchange.clients().incarnation(client));
    let is_its = live.is_none_or(|live| live.value.clients.contains(&incarnation));
    Ok(is_its.then_some(Hinted { session, user, is_a_third_partys: client.third_party }))
}

async fn validate(exchange: &Exchange, parameters: &Parameters) -> Result<Request, Error> {
    parameters.check()?;
    let client_id = parameters.get("client_id");
    let hint = parameters
        .get("id_token_hint")
        .map(|token| IdTokenHint::verify(exchange, token, client_id))
        .transpose()?;
    // With no client named, the URI cannot be checked. The person can sign out all the same, and stays here.
    let named = hint.as_ref().map(|hint| hint.aud.as_str()).or(client_id);
    let Some((uri, client)) = parameters.get("post_logout_redirect_uri").zip(named) else {
        let languages =
            parameters.get("ui_locales").filter(|languages| languages.len() <= MAX_LANGUAGES_BYTES);
        let languages = languages.map(|languages| ("ui_locales", languages));
        return Ok(Request {
            hint,
            destination: with_query(&exchange.issuer().url("/signed_out"), languages),
        });
    };
    if !exchange.clients().named(client).await?.is_some_and(|client| client.allows_logout_redirect(uri)) {
        return Err(OAuthError::invalid_request(
            "The post_logout_redirect_uri must be registered for the client that id_token_hint or client_id names.",
        ).into());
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

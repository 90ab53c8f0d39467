//! What follows the end of a session, through the outbox: its plugins hear of it, and its clients get
//! a logout token each (OpenID Connect Back-Channel Logout 1.0).

use std::time::Duration;

use http::header::CONTENT_TYPE;
use http::{HeaderValue, Method};
use serde::{Deserialize, Serialize};
use serde_json::{Map, json};

use super::tell_plugins;
use crate::base::clock::{DAY, MINUTE};
use crate::base::fault::Result;
use crate::base::secret::random_id;
use crate::config::Client;
use crate::exchange::Exchange;
use crate::identity::names::Incarnation;
use crate::monitoring::audit::Event;
use crate::outbound::Reach;
use crate::outbox::{Attempt, Job, Work};
use crate::sessions::{self, Ended, EndedUnseen, Session, SessionId};
use crate::store::Batch;
use crate::users::{SignedOut, UserId};

const TIMEOUT: Duration = Duration::from_secs(5);
const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

/// One client has yet to hear of one session's end.
#[derive(Serialize, Deserialize)]
pub struct Notice {
    client: Incarnation,
    session: SessionId,
    user: UserId,
    /// False where the client knows the user by a `sub` for each tenant.
    names_user: bool,
}

impl Work for Notice {
    const KIND: &'static str = "logout";

    fn lane(&self) -> &str {
        self.client.as_str()
    }

    fn patience(&self) -> Option<u64> {
        Some(DAY)
    }
}

/// Ends the sessions of a user who was disabled, removed or signed out everywhere.
pub async fn end_void_sessions(exchange: Exchange, job: Job<SignedOut>) -> Result<Attempt> {
    loop {
        let void = sessions::of_generation(exchange.store(), &job.work.user, job.work.generation).await?;
        if void.is_empty() {
            return Ok(Attempt::done());
        }
        for session in void {
            sessions::end(exchange.caller.records(), &session.id, Session::end, None).await?;
        }
    }
}

pub async fn notify_plugins(exchange: Exchange, job: Job<EndedUnseen>) -> Result<Attempt> {
    tell_plugins(&exchange, job.work.0.into(), exchange.issuer().url("/signed_out")).await;
    Ok(Attempt::done())
}

pub async fn write_notices(exchange: Exchange, job: Job<Ended>) -> Result<Attempt> {
    let (Ended(session), mut batch) = (job.work, Batch::default());
    for client in &session.clients {
        if exchange.clients().find(client).await?.is_ok_and(|it| it.backchannel_logout_uri.is_some()) {
            let notice = Notice {
                client: client.clone(),
                session: session.id.clone(),
                user: session.user.clone(),
                names_user: !session.tenant_clients.contains(client),
            };
            exchange.outbox().add(&notice, &mut batch)?;
        }
    }
    Ok(Attempt::Done(batch))
}

pub async fn deliver(exchange: Exchange, Job { work: notice, .. }: Job<Notice>) -> Result<Attempt> {
    let Ok(client) = &exchange.clients().find(&notice.client).await? else { return Ok(Attempt::done()) };
    let Some(Ok(url)) = client.backchannel_logout_uri.as_deref().map(str::parse) else {
        return Ok(Attempt::done());
    };
    let mut request = reqwest::Request::new(Method::POST, url);
    request.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/x-www-form-urlencoded"));
    // A JWT has no character that a form escapes.
    *request.body_mut() = Some(format!("logout_token={}", notice.token(&exchange, client)?).into());
    let sent = exchange.services().outbound.send(Reach::Anywhere, request, TIMEOUT).await;
    let (cause, is_final) = match sent.map(|response| response.status()) {
        Ok(status) if status.is_success() => return Ok(Attempt::done()),
        // A 400 is the client's refusal (section 2.8).
        Ok(status) => (format!("the client answered {status}"), status == http::StatusCode::BAD_REQUEST),
        Err(cause) => (cause.to_string(), false),
    };
    let farewell = Event::new("logout.undelivered", format!("session {}: {cause}", notice.session.as_str()));
    Ok(Attempt::Failed { cause, is_final, farewell: farewell.about(&notice.user).for_client(&client.id) })
}

impl Notice {
    /// Section 2.4.
    fn token(&self, exchange: &Exchange, client: &Client) -> Result<String> {
        let now = exchange.now();
        let claims = [
            ("iss", json!(exchange.issuer().as_str())),
            ("aud", json!(client.id)),
            ("iat", json!(now)),
            ("exp", json!(now + 2 * MINUTE)),
            ("jti", json!(random_id())),
            ("sid", json!(self.session)),
            ("events", json!({EVENT: {}})),
        ];
        let claims = claims.into_iter().chain(self.names_user.then(|| ("sub", json!(self.user))));
        let claims = claims.map(|(name, value)| (name.into(), value)).collect();
        exchange.services().keys.sign(now, client.id_token_alg, "logout+jwt", Map::new(), &claims)
    }
}

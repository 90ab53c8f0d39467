//! Back-channel logout (OpenID Connect Back-Channel Logout 1.0).
//!
//! A session's end is stored with a mark, in the same write. The courier turns each mark into one
//! notice for each client, and delivers those in the background until they are taken. So nobody waits
//! for a client, and neither a crash nor a second node loses or doubles a notice.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, json};
use tokio::sync::Semaphore;

use super::tell_plugins;
use crate::base::clock::{DAY, HOUR, MINUTE, Timestamp};
use crate::base::fault::Result;
use crate::base::secret::random_id;
use crate::config::Client;
use crate::exchange::Exchange;
use crate::identity::names::Incarnation;
use crate::monitoring::audit::Event;
use crate::outbound::{Reach, describe};
use crate::sessions::{self, Ended, Session, SessionId};
use crate::store::{Batch, Record};
use crate::users::{SignedOut, UserId};

const PER_ROUND: usize = 256;
/// A client that does not answer holds up only its own notices.
const AT_ONCE_PER_CLIENT: usize = 16;
const TIMEOUT: Duration = Duration::from_secs(5);
/// Longer than the timeout, so that no notice is sent twice at once. It doubles up to an hour.
const FIRST_PAUSE: u64 = 10;
const GIVE_UP_AFTER: u64 = DAY;
const EVENT: &str = "http://schemas.openid.net/event/backchannel-logout";

/// Its key is its client and the time of its next try, so that those which are due come first.
#[derive(Clone, Serialize, Deserialize)]
struct LogoutNotice {
    id: String,
    client: Incarnation,
    session: SessionId,
    user: UserId,
    /// False where the client knows the user by a `sub` for each tenant.
    names_user: bool,
    ended_at: Timestamp,
    due: Timestamp,
    tries: u32,
}

impl Record for LogoutNotice {
    const TABLE: &'static str = "logout_notices";
}

#[derive(Default)]
pub struct Courier {
    places: HashMap<String, Arc<Semaphore>>,
}

impl Courier {
    /// Does what is due. Deliveries go on after it has returned.
    pub async fn round(&mut self, exchange: &Exchange) -> Result<()> {
        end_void_sessions(exchange).await?;
        write_notices(exchange).await?;
        let clients = &exchange.document().clients;
        self.places.retain(|id, _| clients.contains_key(id));
        for client in clients.values().filter(|client| client.backchannel_logout_uri.is_some()) {
            let places = self
                .places
                .entry(client.id.clone())
                .or_insert_with(|| Semaphore::new(AT_ONCE_PER_CLIENT).into());

            let first = exchange
                .store()
                .scan::<LogoutNotice>(
                    &format!("{} ", exchange.clients().incarnation(client).as_str()),
                    None,
                    places.available_permits(),
                )
                .await?;
            for (_, notice) in first.into_iter().take_while(|(_, notice)| notice.due <= exchange.now()) {
                let Ok(place) = places.clone().try_acquire_owned() else { break };
                let exchange = exchange.clone();
                tokio::spawn(async move {
                    _ = deliver_from(exchange, notice).await.inspect_err(|fault| _ = fault.report());
                    drop(place);
                });
            }
        }
        Ok(())
    }
}

/// Ends the sessions of users who were disabled, removed or signed out everywhere.
async fn end_void_sessions(exchange: &Exchange) -> Result<()> {
    let store = exchange.store();
    for (key, SignedOut { user, generation }) in store.scan("", None, PER_ROUND).await? {
        let void = sessions::of_generation(store, &user, generation).await?;
        for session in &void {
            sessions::end(store, &session.id, Session::end).await?;
        }
        if void.is_empty() {
            store.take::<SignedOut>(&key).await?;
        }
    }
    Ok(())
}

async fn write_notices(exchange: &Exchange) -> Result<()> {
    let keys = exchange.store().scan::<Ended>("", None, PER_ROUND).await?.into_iter().map(|(key, _)| key);
    futures_util::future::try_join_all(keys.map(|key| announce(exchange, key))).await.map(drop)
}

async fn announce(exchange: &Exchange, key: String) -> Result<()> {
    let Some(stored) = exchange.store().get::<Ended>(&key).await? else { return Ok(()) };
    let (Ended { session, plugins_told }, mut batch) = (stored.value, Batch::default());
    batch.expect::<Ended>(&key, Some(stored.version));
    batch.delete::<Ended>(&key);
    let listens = |client: &&Incarnation| {
        exchange.clients().find(client).is_ok_and(|it| it.backchannel_logout_uri.is_some())
    };
    for client in session.clients.iter().filter(listens) {
        let notice = LogoutNotice {
            id: random_id(),
            client: client.clone(),
            session: session.id.clone(),
            user: session.user.clone(),
            names_user: !session.tenant_clients.contains(client),
            ended_at: exchange.now(),
            due: exchange.now(),
            tries: 0,
        };
        notice.save(&mut batch)?;
    }
    if exchange.store().commit(batch).await? && !plugins_told {
        tell_plugins(exchange, session.into(), exchange.issuer().url("/signed_out")).await;
    }
    Ok(())
}

/// Delivers a notice, and then the same client's others that are due.
async fn deliver_from(mut exchange: Exchange, mut notice: LogoutNotice) -> Result<()> {
    loop {
        notice.try_once(&exchange).await?;
        exchange = exchange.renewed();
        match exchange
            .store()
            .scan::<LogoutNotice>(&format!("{} ", notice.client.as_str()), None, 1)
            .await?
            .pop()
        {
            Some((_, next)) if next.due <= exchange.now() => notice = next,
            _ => return Ok(()),
        }
    }
}

impl LogoutNotice {
    fn key(&self) -> String {
        format!("{} {:020} {}", self.client.as_str(), self.due, self.id)
    }

    /// It expires by itself if its client has lost its URI.
    fn save(&self, batch: &mut Batch) -> Result<()> {
        batch.put(&self.key(), self, Some(self.due + GIVE_UP_AFTER))
    }

    /// Moves the notice to its next try first. Whoever succeeds in that sends it.
    async fn try_once(&self, exchange: &Exchange) -> Result<()> {
        let (store, mut batch) = (exchange.store(), Batch::default());
        let Some(stored) = store.get::<Self>(&self.key()).await? else { return Ok(()) };
        let pause = (FIRST_PAUSE << self.tries.min(16)).min(HOUR);
        let next = Self { due: exchange.now() + pause, tries: self.tries + 1, ..self.clone() };
        batch.expect::<Self>(&self.key(), Some(stored.version));
        batch.delete::<Self>(&self.key());
        next.save(&mut batch)?;
        if !store.commit(batch).await? {
            return Ok(());
        }
        let failure = match exchange.clients().find(&self.client) {
            Ok(client) => self.send(exchange, client).await?,
            Err(_) => None,
        };
        if let Some((cause, true)) = failure.as_ref().filter(|_| next.due < self.ended_at + GIVE_UP_AFTER) {
            tracing::warn!(
                client = self.client.id(),
                "a logout was not delivered, and is tried again in {pause} seconds: {cause}"
            );
            return Ok(());
        }
        let mut batch = Batch::default();
        batch.delete::<Self>(&next.key());
        let event = failure.map(|(cause, _)| {
            Event::new("logout.undelivered", format!("session {}: {cause}", self.session.as_str()))
        });
        exchange
            .services()
            .audit
            .commit(batch, event.map(|event| event.about(&self.user).for_client(self.client.id())))
            .await
            .map(drop)
    }

    /// The cause of a failure, and whether another try could help. A 400 is the client's refusal (section 2.8).
    async fn send(&self, exchange: &Exchange, client: &Client) -> Result<Option<(String, bool)>> {
        let Some(uri) = &client.backchannel_logout_uri else { return Ok(None) };
        let form = [("logout_token", self.token(exchange, client)?)];
        let sent = match exchange.services().outbound.client(&Reach::Anywhere) {
            Ok(http) => http.post(uri).form(&form).timeout(TIMEOUT).send().await.map_err(describe),
            Err(cause) => Err(cause),
        };
        Ok(match sent.map(|response| response.status()) {
            Ok(status) if status.is_success() => None,
            Ok(status) => {
                Some((format!("the client answered {status}"), status != http::StatusCode::BAD_REQUEST))
            }
            Err(cause) => Some((cause, true)),
        })
    }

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

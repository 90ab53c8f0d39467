//! The audit trail: who signed in or failed to, and who changed what. Each event goes to the store,
//! in the same write as the change wherever there is one, and to the log. That write also holds it for its listeners.

use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::base::clock::{Clock, DAY, Timestamp};
use crate::base::fault::Result;
use crate::base::text::one_line;
use crate::config::is_event_kind;
use crate::identity::names::UserId;
use crate::store::{Batch, Record, Store, newest_first};

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[schema(as = AuditEvent)]
pub struct Event {
    /// Sorts the newest first. Pass it as `after` for the events before this one.
    pub id: String,
    #[schema(value_type = u64)]
    pub at: Timestamp,
    /// What happened, such as `login.succeeded` or `plugin.pushed`.
    pub kind: String,
    pub detail: String,
    /// Who made a change: `local`, `file`, `server`, `user:ID`, `plugin:NAME` or `client:ID`, with ` (console)` for the console.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub author: Option<String>,
    #[serde(rename = "user_id", default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub user: Option<UserId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub client: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub address: Option<IpAddr>,
    /// The fields of its kind, such as `username` or `acr`.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    #[schema(value_type = Object)]
    pub data: Map<String, Value>,
}

impl Record for Event {
    const TABLE: &'static str = "audit";
}

/// Who is making a change, and from where.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Author {
    pub name: String,
    pub address: Option<IpAddr>,
}

impl Author {
    /// The server acting by itself, or for its configuration file.
    pub fn internal(name: &str) -> Self {
        Self { name: name.into(), address: None }
    }

    pub fn did(&self, kind: &str, detail: impl AsRef<str>) -> Event {
        Event { author: Some(self.name.clone()), address: self.address, ..Event::new(kind, detail) }
    }
}

impl Event {
    pub fn new(kind: &str, detail: impl AsRef<str>) -> Self {
        debug_assert!(is_event_kind(kind), "no listener could name {kind}");
        Self { kind: kind.into(), ..Self::default() }.described(detail)
    }

    pub fn described(self, detail: impl AsRef<str>) -> Self {
        Self { detail: one_line(&detail.as_ref().chars().take(1000).collect::<String>()), ..self }
    }

    pub fn from(self, address: IpAddr) -> Self {
        Self { address: Some(address), ..self }
    }

    pub fn about(self, user: &UserId) -> Self {
        Self { user: Some(user.clone()), ..self }
    }

    pub fn for_client(self, client: &str) -> Self {
        Self { client: Some(client.into()), ..self }
    }

    /// `None` adds nothing.
    pub fn with(mut self, field: &str, value: impl Serialize) -> Self {
        let value = serde_json::to_value(value).ok().filter(|value| !value.is_null());
        self.data.extend(value.map(|value| (field.into(), value)));
        self
    }

    fn log(&self) {
        let Self { kind, detail, author, user, client, address, .. } = self;
        let (user, address) = (user.as_ref().map(UserId::as_str), address.map(tracing::field::display));
        tracing::info!(target: "portico::audit", audit = kind, author, user_id = user, client, address, "{detail}");
    }
}

/// Those who hear of events.
pub trait Audience: Send + Sync {
    fn wants(&self, kind: &str) -> bool;

    /// Has a batch hold the event for each of them. `causes` are the listeners whose calls have led to it.
    fn post(&self, event: &Event, causes: &[String], batch: &mut Batch) -> Result<()>;
}

#[derive(Clone)]
pub struct Audit {
    store: Store,
    clock: Clock,
    keep_seconds: u64,
    audience: Option<Arc<dyn Audience>>,
    causes: Vec<String>,
}

impl Audit {
    pub fn new(store: Store, clock: Clock, days: u16) -> Self {
        Self { store, clock, keep_seconds: u64::from(days) * DAY, audience: None, causes: Vec::new() }
    }

    pub fn heard_by(self, audience: Arc<dyn Audience>) -> Self {
        Self { audience: Some(audience), ..self }
    }

    /// The same trail, for what happens because these listeners were called.
    pub fn caused_by(&self, causes: Vec<String>) -> Self {
        Self { causes, ..self.clone() }
    }

    pub fn is_heard(&self, kind: &str) -> bool {
        self.audience.as_ref().is_some_and(|audience| audience.wants(kind))
    }

    /// Has a batch hold an event for its listeners alone. The trail sums such events up.
    pub fn announce(&self, event: &mut Event, batch: &mut Batch) -> Result<()> {
        event.at = self.clock.now();
        event.id = newest_first(event.at);
        self.audience.iter().try_for_each(|audience| audience.post(event, &self.causes, batch))
    }

    /// Commits a batch together with the event that describes it, and says whether it applied.
    pub async fn commit(&self, batch: Batch, event: impl Into<Option<Event>>) -> Result<bool> {
        self.commit_all(batch, event.into().into_iter().collect()).await
    }

    pub async fn commit_all(&self, mut batch: Batch, mut events: Vec<Event>) -> Result<bool> {
        for event in &mut events {
            self.announce(event, &mut batch)?;
            if self.keep_seconds > 0 {
                batch.put(&event.id, event, Some(event.at + self.keep_seconds))?;
            }
        }
        let applied = self.store.commit(batch).await?;
        events.iter().filter(|_| applied).for_each(Event::log);
        Ok(applied)
    }

    pub async fn record(&self, event: Event) -> Result<()> {
        self.commit(Batch::default(), event).await.map(drop)
    }

    /// The newest first.
    pub async fn events(&self, after: Option<&str>, limit: usize) -> Result<Vec<Event>> {
        Ok(self.store.scan("", after, limit).await?.into_iter().map(|(_, event)| event).collect())
    }
}

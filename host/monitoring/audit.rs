//! The audit trail: who signed in or failed to, and who changed what. Each event goes to the store,
//! in the same write as the change wherever there is one, and to the log.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::base::clock::{Clock, DAY, Timestamp};
use crate::base::fault::Result;
use crate::base::text::one_line;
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
    /// Who made a change: `local`, `file`, `server`, `user:ID` or `client:ID`, with ` (console)` for the console.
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
        Self {
            kind: kind.into(),
            detail: one_line(&detail.as_ref().chars().take(1000).collect::<String>()),
            ..Self::default()
        }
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

    fn log(&self) {
        let Self { kind, detail, author, user, client, address, .. } = self;
        let (user, address) = (user.as_ref().map(UserId::as_str), address.map(tracing::field::display));
        tracing::info!(target: "portico::audit", audit = kind, author, user_id = user, client, address, "{detail}");
    }
}

#[derive(Clone)]
pub struct Audit {
    store: Store,
    clock: Clock,
    keep_seconds: u64,
}

impl Audit {
    pub fn new(store: Store, clock: Clock, days: u16) -> Self {
        Self { store, clock, keep_seconds: u64::from(days) * DAY }
    }

    /// Commits a batch together with the event that describes it, and says whether it applied.
    pub async fn commit(&self, batch: Batch, event: impl Into<Option<Event>>) -> Result<bool> {
        self.commit_all(batch, event.into().into_iter().collect()).await
    }

    pub async fn commit_all(&self, mut batch: Batch, mut events: Vec<Event>) -> Result<bool> {
        let at = self.clock.now();
        for event in &mut events {
            (event.id, event.at) = (newest_first(at), at);
            if self.keep_seconds > 0 {
                batch.put(&event.id, event, Some(at + self.keep_seconds))?;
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

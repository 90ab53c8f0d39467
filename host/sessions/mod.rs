//! Single-sign-on sessions: which steps a browser has completed, and for whom.

mod hint;
mod results;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

pub use self::hint::{SealedHint, Tenant};
pub use self::results::{Serves, StepResult, UNKNOWN_TIME};
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::base::secret::{Digest, random_id, random_token};
use crate::identity::names::Incarnation;
use crate::monitoring::audit::{Audit, Event};
use crate::outbox::{Outbox, Work};
use crate::request::visit::Visit;
use crate::store::{Batch, RETRIES, Record, Store, Stored, contended};
use crate::users::{User, UserId};

pub const COOKIE: &str = "session";
const MAX_LISTED: usize = 200;
const MAX_REPLACED: usize = 32;

/// What plugins have recorded, by plugin and by name.
pub type Attributes = BTreeMap<String, Map<String, Value>>;

/// What ID tokens carry as `sid`. Without the cookie's secret it opens nothing.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct SessionId(String);

impl SessionId {
    pub fn new(id: impl Into<String>) -> Self {
        Self(id.into())
    }

    pub fn random() -> Self {
        Self(random_id())
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Session {
    pub id: SessionId,
    pub user: UserId,
    /// The user's `generation` when the session began.
    pub generation: u32,
    pub created_at: Timestamp,
    pub expires_at: Timestamp,
    /// None until a browser holds the session.
    cookie: Option<Digest>,
    /// The results that later logins may reuse, by plugin.
    pub steps: BTreeMap<String, StepResult>,
    /// Those that serve one client each, with their plugins, the latest last.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    client_steps: Vec<(String, StepResult)>,
    pub attributes: Attributes,
    /// The clients that the user has signed in to.
    pub clients: BTreeSet<Incarnation>,
    /// Those of them that got a `sub` which names a tenant too.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub tenant_clients: BTreeSet<Incarnation>,
    /// The acr of the latest login that verified the user, while every proof in the session holds.
    #[serde(default)]
    pub acr: Option<String>,
    /// What kind of browser that was in, and where.
    #[serde(default)]
    pub device: Option<String>,
    #[serde(default)]
    pub address: Option<IpAddr>,
    /// The plugins that took part, and hear of the logout.
    pub plugins: BTreeSet<String>,
    /// Sessions that the same browser held before. Their tokens live on until it logs out.
    pub replaced: Vec<SessionId>,
}

impl Record for Session {
    const TABLE: &'static str = "sessions";
}

/// A session that has ended, and whose clients have yet to be told.
#[derive(Serialize, Deserialize)]
pub struct Ended(pub Session);

impl Work for Ended {
    const KIND: &'static str = "session-ended";
}

/// One that has ended away from its browser, and whose plugins have yet to be told.
#[derive(Serialize, Deserialize)]
pub struct EndedUnseen(pub Session);

impl Work for EndedUnseen {
    const KIND: &'static str = "plugin-logout";
}

/// Leads from a user to their sessions, oldest first.
#[derive(Serialize, Deserialize)]
struct UserIndex(SessionId);

impl Record for UserIndex {
    const TABLE: &'static str = "user_sessions";
}

impl Session {
    pub fn new(id: SessionId, user: &User, now: Timestamp, lifetime: u32) -> Self {
        Self {
            id,
            user: user.id.clone(),
            generation: user.generation,
            created_at: now,
            expires_at: now + u64::from(lifetime),
            cookie: None,
            steps: BTreeMap::new(),
            client_steps: Vec::new(),
            attributes: Attributes::new(),
            clients: BTreeSet::new(),
            tenant_clients: BTreeSet::new(),
            acr: None,
            device: None,
            address: None,
            plugins: BTreeSet::new(),
            replaced: Vec::new(),
        }
    }

    /// Whether it is this user's, and has not been voided with all their others.
    pub fn is_of(&self, user: &User) -> bool {
        self.user == user.id && self.generation == user.generation
    }

    pub fn has_browser(&self) -> bool {
        self.cookie.is_some()
    }

    /// Makes the value of a new cookie. Once the session is saved, the old one opens nothing.
    pub fn renew_cookie(&mut self) -> String {
        let secret = random_token();
        self.cookie = Some(Digest::of(&secret));
        format!("{}.{secret}", self.id.as_str())
    }

    /// Takes the place of the session that a browser held, whose cookie then opens nothing.
    pub fn replace(&mut self, old: &mut Self) {
        old.renew_cookie();
        self.replaced =
            std::iter::once(old.id.clone()).chain(old.replaced.drain(..)).take(MAX_REPLACED).collect();
    }

    fn index_key(&self) -> String {
        format!("{}\n{}\n{:020}\n{}", self.user, self.generation, self.created_at, self.id.as_str())
    }

    pub fn save(&self, batch: &mut Batch) -> Result<()> {
        batch.put(self.id.as_str(), self, Some(self.expires_at))?;
        batch.put(&self.index_key(), &UserIndex(self.id.clone()), Some(self.expires_at))
    }

    /// Keeps the session alive through a change that has just voided the user's others.
    pub fn carry_over(&mut self, user: &User, batch: &mut Batch) -> Result<()> {
        batch.delete::<UserIndex>(&self.index_key());
        self.generation = user.generation;
        self.save(batch)
    }

    /// Adds the session's end to a batch. Its clients and plugins are told once that is stored.
    pub fn end(self, outbox: &Outbox, batch: &mut Batch) -> Result<()> {
        outbox.add(&EndedUnseen(self.clone()), batch)?;
        self.log_out(outbox, batch)
    }

    /// The same at a logout, where the caller tells the plugins while the browser is there.
    pub fn log_out(self, outbox: &Outbox, batch: &mut Batch) -> Result<()> {
        batch.delete::<Self>(self.id.as_str());
        batch.delete::<UserIndex>(&self.index_key());
        outbox.add(&Ended(self), batch)
    }
}

pub async fn find(store: &Store, id: &SessionId) -> Result<Option<Stored<Session>>> {
    store.get(id.as_str()).await
}

/// The session that a visitor's cookie opens.
pub async fn of_browser(store: &Store, visit: &Visit) -> Result<Option<Stored<Session>>> {
    let Some((id, secret)) = visit.cookie(COOKIE).and_then(|cookie| cookie.split_once('.')) else {
        return Ok(None);
    };
    let found = store.get::<Session>(id).await?;
    Ok(found.filter(|stored| stored.value.cookie.is_some_and(|digest| digest.matches(secret))))
}

/// A user's live sessions, oldest first.
pub async fn of_user(store: &Store, user: &User) -> Result<Vec<Session>> {
    of_generation(store, &user.id, user.generation).await
}

pub async fn of_generation(store: &Store, user: &UserId, generation: u32) -> Result<Vec<Session>> {
    let mut sessions = Vec::new();
    for (_, UserIndex(id)) in store.scan(&format!("{user}\n{generation}\n"), None, MAX_LISTED).await? {
        sessions.extend(store.value(id.as_str()).await?);
    }
    Ok(sessions)
}

/// Ends a session with `how`, and returns it if it was live. `event` is then stored with that.
pub async fn end(
    (store, outbox, audit): (&Store, &Outbox, &Audit),
    id: &SessionId,
    how: fn(Session, &Outbox, &mut Batch) -> Result<()>,
    event: Option<Event>,
) -> Result<Option<Session>> {
    for _ in 0..RETRIES {
        let (found, mut batch) = (find(store, id).await?, Batch::default());
        // A client that signs in at this moment must be among those that are told.
        batch.expect::<Session>(id.as_str(), found.as_ref().map(|stored| stored.version));
        let session = found.map(|stored| stored.value);
        session.iter().try_for_each(|session| how(session.clone(), outbox, &mut batch))?;
        // Also when it seems gone: whoever removed it may still be waiting for the disk.
        let event = session.as_ref().zip(event.clone());
        if audit.commit(batch, event.map(|(it, event)| event.about(&it.user).with("session_id", id))).await? {
            return Ok(session);
        }
    }
    Err(contended(Session::TABLE))
}

//! Single-sign-on sessions: which steps a browser has completed, and for whom.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::clock::Timestamp;
use crate::fault::Result;
use crate::keys::MasterKey;
use crate::names::Incarnation;
use crate::secret::{Digest, random_id, random_token};
use crate::store::{Batch, RETRIES, Record, Store, Stored, contended};
use crate::users::secrets::{Enrolment, enrolments};
use crate::users::{User, UserId};
use crate::visit::Visit;

pub const COOKIE: &str = "session";
/// The time of a verification whose age nobody knows. It is never fresh enough.
pub const UNKNOWN_TIME: Timestamp = 0;
const MAX_LISTED: usize = 200;
const MAX_REPLACED: usize = 32;
const MAX_CLIENT_STEPS: usize = 64;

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

/// What a successful step established.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct StepResult {
    pub at: Timestamp,
    /// The revision whose plugins decided it.
    pub revision: u64,
    /// None for as long as the session lives.
    pub reusable_until: Option<Timestamp>,
    /// What the step was called with. Under other options it might have decided otherwise.
    pub options: Value,
    pub named_user: bool,
    /// The step never ran: another acr `satisfies` its own.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub implied: bool,
    pub amr: Vec<String>,
    /// The user's factor with the plugin, as it was proved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enrolment: Option<Enrolment>,
    pub grant_attributes: Map<String, Value>,
    /// For a result that verified nobody: the logins that it can stand for.
    #[serde(default, skip_serializing_if = "Serves::is_its_own_login")]
    pub serves: Serves,
}

/// A step that decided by the client or by the request has decided for no other.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub enum Serves {
    #[default]
    ItsOwnLogin,
    Client(Incarnation),
    AnyLogin,
}

impl Serves {
    fn is_its_own_login(&self) -> bool {
        *self == Self::ItsOwnLogin
    }
}

impl StepResult {
    /// Whether it can stand for its step in another login, for this client.
    pub fn serves(&self, client: &Incarnation) -> bool {
        match &self.serves {
            _ if !self.amr.is_empty() => true,
            Serves::ItsOwnLogin => false,
            Serves::Client(only) => only == client,
            Serves::AnyLogin => true,
        }
    }
}

/// A session that has ended, and whose clients have yet to be told.
#[derive(Serialize, Deserialize)]
pub struct Ended {
    pub session: Session,
    pub plugins_told: bool,
}

impl Record for Ended {
    const TABLE: &'static str = "ended_sessions";
}

/// Leads from a user to their sessions, oldest first.
#[derive(Serialize, Deserialize)]
struct UserIndex(SessionId);

impl Record for UserIndex {
    const TABLE: &'static str = "user_sessions";
}

impl Session {
    fn results(&self) -> impl Iterator<Item = (&String, &StepResult)> {
        self.steps.iter().chain(self.client_steps.iter().map(|(plugin, result)| (plugin, result)))
    }

    /// The results that can stand for a plugin's step in a login to this client.
    pub fn results_for(&self, plugin: &str, client: &Incarnation) -> impl Iterator<Item = &StepResult> {
        self.results()
            .filter(move |(own, result)| *own == plugin && result.serves(client))
            .map(|(_, result)| result)
    }

    /// Keeps a result for later logins, unless it is no better than the one whose place it would take.
    pub fn keep(&mut self, plugin: &str, result: &StepResult, is_better: impl Fn(&StepResult) -> bool) {
        if let Serves::Client(_) = result.serves {
            let place = self
                .client_steps
                .iter()
                .position(|(own, held)| own == plugin && held.serves == result.serves);
            match place.and_then(|place| self.client_steps.get_mut(place)) {
                Some((_, held)) if is_better(held) => *held = result.clone(),
                Some(_) => {}
                None => self.client_steps.push((plugin.into(), result.clone())),
            }
            self.client_steps.drain(..self.client_steps.len().saturating_sub(MAX_CLIENT_STEPS));
        } else if self.steps.get(plugin).is_none_or(is_better) {
            self.steps.insert(plugin.into(), result.clone());
        }
    }

    /// What an unsafe version decided serves no further login. All steps go, since one can imply others.
    pub fn forget_withdrawn(&mut self, has_withdrawn: impl Fn(&str, u64) -> bool) {
        if self.results().any(|(plugin, result)| has_withdrawn(plugin, result.revision)) {
            self.steps.clear();
            self.client_steps.clear();
            self.acr = None;
        }
    }

    /// A step that verified nobody has applied its rules, which new code or a new config may have changed.
    pub fn forget_outdated_checks(&mut self, has_changed: impl Fn(&str, u64) -> bool) {
        let holds = |plugin: &str, result: &StepResult| {
            !result.amr.is_empty() || !has_changed(plugin, result.revision)
        };
        self.steps.retain(|plugin, result| holds(plugin, result));
        self.client_steps.retain(|(plugin, result)| holds(plugin, result));
    }

    /// The proof of a factor that has since been removed or replaced serves no further login, and
    /// neither does what it may have implied.
    pub async fn forget_replaced_factors(&mut self, store: &Store) -> Result<()> {
        if self.results().any(|(_, result)| result.enrolment.is_some()) {
            let (present, before) = (enrolments(store, &self.user).await?, self.steps.len());
            let holds = |plugin: &String, result: &StepResult| {
                result.enrolment.is_none_or(|proved| present.get(plugin) == Some(&proved))
            };
            self.steps.retain(|plugin, result| holds(plugin, result));
            self.client_steps.retain(|(plugin, result)| holds(plugin, result));
            if self.steps.len() < before {
                self.steps.retain(|_, result| !result.implied);
                self.acr = None;
            }
        }
        Ok(())
    }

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
    pub fn end(self, batch: &mut Batch) -> Result<()> {
        self.close(false, batch)
    }

    /// The same at a logout, where the caller tells the plugins while the browser is there.
    pub fn log_out(self, batch: &mut Batch) -> Result<()> {
        self.close(true, batch)
    }

    fn close(self, plugins_told: bool, batch: &mut Batch) -> Result<()> {
        batch.delete::<Self>(self.id.as_str());
        batch.delete::<UserIndex>(&self.index_key());
        batch.put(self.id.clone().as_str(), &Ended { session: self, plugins_told }, None)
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

/// Ends a session with `how`, and returns it if it was live.
pub async fn end(
    store: &Store,
    id: &SessionId,
    how: fn(Session, &mut Batch) -> Result<()>,
) -> Result<Option<Session>> {
    for _ in 0..RETRIES {
        let (found, mut batch) = (find(store, id).await?, Batch::default());
        // A client that signs in at this moment must be among those that are told.
        batch.expect::<Session>(id.as_str(), found.as_ref().map(|stored| stored.version));
        let session = found.map(|stored| stored.value);
        session.iter().try_for_each(|session| how(session.clone(), &mut batch))?;
        // Also when it seems gone: whoever removed it may still be waiting for the disk.
        if store.commit(batch).await? {
            return Ok(session);
        }
    }
    Err(contended(Session::TABLE))
}

/// The tenant that a login is for.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Tenant {
    pub name: String,
    pub qualifies_subject: bool,
}

impl Tenant {
    /// The `sub` of a user's tokens in it.
    pub fn subject_of(&self, user: &UserId) -> String {
        if self.qualifies_subject { format!("{user}@{}", self.name) } else { user.to_string() }
    }
}

/// A `login_hint` that names a session, and with it a user, to the one client that it was made for.
#[derive(Serialize, Deserialize)]
pub struct SealedHint {
    pub session: SessionId,
    /// The tenant of the grant that it came with, which a step-up keeps.
    pub tenant: Option<Tenant>,
}

impl SealedHint {
    const PREFIX: &str = "sealed~";

    pub fn seal(&self, master: &MasterKey, client: &Incarnation, expires: Timestamp) -> Result<String> {
        let sealed =
            master.seal_until(&["login hint", client.as_str()], &serde_json::to_vec(self)?, expires)?;
        Ok(format!("{}{sealed}", Self::PREFIX))
    }

    /// Whether a hint is of this kind, valid or not.
    pub fn is_one(hint: &str) -> bool {
        hint.starts_with(Self::PREFIX)
    }

    pub fn open(master: &MasterKey, client: &Incarnation, hint: &str, now: Timestamp) -> Option<Self> {
        serde_json::from_slice(&master.open_before(
            &["login hint", client.as_str()],
            hint.strip_prefix(Self::PREFIX)?,
            now,
        )?)
        .ok()
    }
}

//! One token's request to do one thing: first a challenge, and once that is met an elevation.
//!
//! Both are the same record, so one write spends the challenge and grants the elevation.

use serde::{Deserialize, Serialize};

use super::requirement::Requirement;
use super::seating;
use crate::base::clock::{MINUTE, Timestamp};
use crate::base::fault::Result;
use crate::base::secret::{Digest, random_id, same};
use crate::config::access::Resource;
use crate::exchange::Exchange;
use crate::monitoring::audit::Event;
use crate::oauth::access_token::{AccessToken, is_revoked};
use crate::oauth::grant::Grant;
use crate::sessions::Tenant;
use crate::standing::{Footing, Holder};
use crate::store::{Batch, Record, Store, Stored, Version};
use crate::users::{User, UserId};

const CHALLENGE_SECONDS: u64 = 5 * MINUTE;
/// How long a check learns that an approver has declined, before it may ask again.
const DECLINED_SECONDS: u64 = 5 * MINUTE;
/// Challenges and elevations that one grant can have at a time.
pub const MAX_PER_GRANT: usize = 200;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stage {
    /// The user has yet to pass the acr.
    Verifying,
    Approving,
    /// Its time starts with the first check, since the user may have been away for hours.
    Approved,
    Granted,
    Declined,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Approver {
    pub user: UserId,
    /// Theirs when they approved. An approval by a stolen password goes with that password.
    #[serde(default)]
    pub generation: Option<u32>,
    /// Those of the roles asked for that they hold.
    pub roles: Vec<String>,
}

/// The token that has it.
#[derive(Clone, Serialize, Deserialize)]
struct Binding {
    id: String,
    issued_at: Timestamp,
    expires_at: Timestamp,
}

impl From<&AccessToken> for Binding {
    fn from(token: &AccessToken) -> Self {
        Self { id: token.id().into(), issued_at: token.issued_at(), expires_at: token.expires_at }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Elevation {
    /// Approvers see it. The challenge is this with a tag.
    pub id: String,
    pub grant: String,
    token: Binding,
    pub user: UserId,
    pub client: String,
    /// Whether the grant had a live session, without which this ends even if the token does not.
    had_session: bool,
    pub resource: Resource,
    pub action: String,
    pub needs: Requirement,
    pub stage: Stage,
    pub approvers: Vec<Approver>,
    pub asked_at: Timestamp,
    pub expires_at: Timestamp,
    /// What it was read at.
    #[serde(skip)]
    version: Option<Version>,
}

impl Record for Elevation {
    const TABLE: &'static str = "elevations";
}

/// Leads from an id to its elevation's key.
#[derive(Serialize, Deserialize)]
struct IdIndex(String);

impl Record for IdIndex {
    const TABLE: &'static str = "elevation_ids";
}

/// Leads from a role to the ids of the requests that wait for it.
#[derive(Serialize, Deserialize)]
pub struct RoleIndex(pub String);

impl Record for RoleIndex {
    const TABLE: &'static str = "elevation_roles";
}

/// An elevation whose token, grant and session still hold.
pub struct Live {
    pub elevation: Elevation,
    pub grant: Grant,
    pub holder: Holder,
}

/// The start of the keys of a grant's elevations: all, or those for a resource, or for an action on it.
pub fn prefix(grant: &str, narrowing: &[&str]) -> String {
    narrowing.iter().fold(format!("{grant} "), |prefix, part| format!("{prefix}{} ", Digest::of(part)))
}

impl Elevation {
    pub fn new(
        exchange: &Exchange,
        token: &AccessToken,
        holder: &Holder,
        resource: Resource,
        action: &str,
        needs: Requirement,
    ) -> Self {
        let now = exchange.now();
        let mut elevation = Self {
            id: random_id(),
            grant: token.grant_id().unwrap_or_default().into(),
            token: token.into(),
            user: holder.user.id.clone(),
            client: token.client().into(),
            had_session: holder.session.is_some(),
            action: action.into(),
            stage: Stage::Verifying,
            approvers: Vec::new(),
            asked_at: now,
            expires_at: now + CHALLENGE_SECONDS,
            version: None,
            resource,
            needs,
        };
        if elevation.needs.acrs.is_empty() {
            elevation.pass_verification(now);
        } else if elevation.needs.approvals.is_empty() {
            elevation.expires_at = elevation.expires_at.min(token.expires_at);
        }
        elevation
    }

    fn key(&self) -> String {
        prefix(&self.grant, &[self.resource.as_str(), &self.action]) + &self.token.id
    }

    async fn read(exchange: &Exchange, key: &str) -> Result<Option<Self>> {
        let found = exchange.store().get::<Self>(key).await?;
        Ok(found.map(|Stored { value, version, .. }| Self { version: Some(version), ..value }))
    }

    /// Approvals can take longer than a token lives, so a request for them passes to a later token
    /// of the same grant. Once approved it does so only from an expired token, and once used never.
    fn passes_to(&self, token: &AccessToken, now: Timestamp) -> bool {
        let is_free = match self.stage {
            Stage::Granted => false,
            Stage::Approved => self.token.expires_at <= now,
            Stage::Verifying | Stage::Approving | Stage::Declined => !self.needs.approvals.is_empty(),
        };
        is_free && self.token.issued_at < token.issued_at()
    }

    /// Those under a prefix that a token has or can take over, its own first.
    pub async fn of_token(exchange: &Exchange, token: &AccessToken, prefix: &str) -> Result<Vec<Self>> {
        let mut own = Vec::new();
        for (key, found) in exchange.store().scan::<Self>(prefix, None, 2 * MAX_PER_GRANT).await? {
            let is_inherited = found.passes_to(token, exchange.now())
                && !is_revoked(exchange.store(), &found.token.id).await?;
            if found.is_bound_to(token) || is_inherited {
                own.extend(Self::read(exchange, &key).await?);
            }
        }
        own.sort_by_key(|found| !found.is_bound_to(token));
        Ok(own)
    }

    pub async fn by_id(exchange: &Exchange, id: &str) -> Result<Option<Live>> {
        let store = exchange.store();
        let Some(IdIndex(key)) = store.value(id).await? else { return Ok(None) };
        let Some(elevation) = Self::read(exchange, &key).await?.filter(|found| found.id == id) else {
            return Ok(None);
        };
        let Some(grant) = store.value::<Grant>(&elevation.grant).await? else { return Ok(None) };
        let holder = grant.holder(exchange).await?.ok().filter(|holder| elevation.has_its_session(holder));
        let is_revoked = is_revoked(store, &elevation.token.id).await?;
        Ok(holder.filter(|_| !is_revoked).map(|holder| Live { elevation, grant, holder }))
    }

    pub async fn by_challenge(exchange: &Exchange, challenge: &str) -> Result<Option<Live>> {
        let found = Self::by_id(exchange, challenge.split('.').next().unwrap_or_default()).await?;
        Ok(found.filter(|live| same(challenge, live.elevation.challenge(exchange))))
    }

    pub fn challenge(&self, exchange: &Exchange) -> String {
        format!("{}.{}", self.id, exchange.master().tag(&["access challenge", &self.id]))
    }

    pub fn challenge_route(&self, exchange: &Exchange) -> String {
        format!("/access/challenge/{}", self.challenge(exchange))
    }

    pub fn approval_route(&self) -> String {
        format!("/access/approvals/{}", self.id)
    }

    pub fn is_bound_to(&self, token: &AccessToken) -> bool {
        self.token.id == token.id()
    }

    pub fn has_its_session(&self, holder: &Holder) -> bool {
        !self.had_session || holder.session.is_some()
    }

    /// Takes it away from the earlier token.
    pub fn move_to(&mut self, token: &AccessToken, batch: &mut Batch) -> Result<()> {
        self.delete(batch);
        (self.token, self.version) = (token.into(), None);
        self.save(batch)
    }

    pub fn pass_verification(&mut self, now: Timestamp) {
        match self.needs.approvals.iter().map(|approvals| approvals.wait_seconds).min() {
            Some(wait) => (self.stage, self.expires_at) = (Stage::Approving, now + u64::from(wait)),
            None => self.grant(now),
        }
    }

    /// The roles that it asks for and that a user holds. `tenant` is that of its grant.
    pub fn roles_of(&self, user: &User, tenant: Option<&Tenant>) -> Vec<String> {
        let tenant = tenant.filter(|_| self.needs.tenant_roles_count).map(|tenant| tenant.name.as_str());
        let asked = self.needs.approvals.iter().map(|approvals| &approvals.role);
        asked.filter(|role| user.roles_in(tenant).any(|held| held == *role)).cloned().collect()
    }

    /// An approval stops counting if its giver has since lost the role, been disabled or been signed
    /// out everywhere. Says whether it is left with as many as its stage needs.
    pub async fn check_approvers(&mut self, store: &Store, tenant: Option<&Tenant>) -> Result<bool> {
        for approver in std::mem::take(&mut self.approvers) {
            let user = Footing::new(&approver.user, approver.generation).check(store).await?.ok();
            let roles = user.map(|user| self.roles_of(&user, tenant)).filter(|roles| !roles.is_empty());
            self.approvers.extend(roles.map(|roles| Approver { roles, ..approver }));
        }
        Ok(!matches!(self.stage, Stage::Approved | Stage::Granted)
            || self.approvals_given() == self.needs.seats().len())
    }

    pub fn approvals_given(&self) -> usize {
        self.approvals_with(&[])
    }

    /// How many there would be with one more approver, who holds these roles.
    pub fn approvals_with(&self, roles: &[String]) -> usize {
        let approvers: Vec<_> =
            self.approvers.iter().map(|approver| approver.roles.as_slice()).chain([roles]).collect();
        seating::filled(&self.needs.seats(), &approvers)
    }

    pub fn approve(&mut self, now: Timestamp) {
        (self.stage, self.expires_at) =
            (Stage::Approved, self.expires_at.max(now + u64::from(self.needs.seconds)));
    }

    pub fn grant(&mut self, now: Timestamp) {
        (self.stage, self.expires_at) = (Stage::Granted, now + u64::from(self.needs.seconds));
    }

    pub fn decline(&mut self, now: Timestamp) {
        (self.stage, self.expires_at) = (Stage::Declined, now + DECLINED_SECONDS);
    }

    /// The batch applies only if nobody else has changed the record since it was read.
    pub fn save(&self, batch: &mut Batch) -> Result<()> {
        let (key, expires) = (self.key(), Some(self.expires_at));
        self.delete(batch);
        batch.put(&key, self, expires)?;
        batch.put(&self.id, &IdIndex(key), expires)?;
        let mut waiting_for = self.role_keys().filter(|_| self.stage == Stage::Approving);
        waiting_for.try_for_each(|key| batch.put(&key, &RoleIndex(self.id.clone()), expires))
    }

    pub fn delete(&self, batch: &mut Batch) {
        batch.expect::<Self>(&self.key(), self.version);
        batch.delete::<Self>(&self.key());
        batch.delete::<IdIndex>(&self.id);
        self.role_keys().for_each(|key| batch.delete::<RoleIndex>(&key));
    }

    fn role_keys(&self) -> impl Iterator<Item = String> {
        self.needs
            .approvals
            .iter()
            .map(|approvals| format!("{}\n{:020}\n{}", approvals.role, self.asked_at, self.id))
    }

    /// An event about it. What may be long comes last, where the trail would cut it.
    pub fn event(&self, exchange: &Exchange, kind: &str, how: &str) -> Event {
        let detail = format!("request {}, {how}: {} on {}", self.id, self.action, self.resource.as_str());
        Event::new(kind, detail).from(exchange.visit().address).about(&self.user).for_client(&self.client)
    }

    /// The event for the stage that a verification or an approval has led to.
    pub fn progress(&self, exchange: &Exchange, how: &str) -> Event {
        self.event(
            exchange,
            if matches!(self.stage, Stage::Approved | Stage::Granted) {
                "access.elevated"
            } else {
                "access.verified"
            },
            how,
        )
    }
}

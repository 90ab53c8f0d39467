//! What a user has allowed third-party clients to have.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::UserId;
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::base::secret::random_id;
use crate::identity::names::Incarnation;
use crate::store::{Batch, Record, Store};

/// What a client may have.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Allowance {
    pub scopes: BTreeSet<String>,
    pub resources: BTreeSet<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Consent {
    /// Grants carry it, so that a consent which is revoked and given again revives none.
    pub id: String,
    pub client: Incarnation,
    pub allowance: Allowance,
    pub given_at: Timestamp,
    /// What a later release has added.
    #[serde(flatten)]
    unknown: serde_json::Map<String, serde_json::Value>,
}

impl Record for Consent {
    const TABLE: &'static str = "consents";
}

impl Consent {
    pub fn covers(&self, wanted: &Allowance) -> bool {
        wanted.scopes.is_subset(&self.allowance.scopes)
            && wanted.resources.is_subset(&self.allowance.resources)
    }
}

fn key(user: &UserId, client: &str) -> String {
    format!("{user}\n{client}")
}

pub async fn find(store: &Store, user: &UserId, client: &Incarnation) -> Result<Option<Consent>> {
    Ok(store.value::<Consent>(&key(user, client.id())).await?.filter(|consent| consent.client == *client))
}

/// Those to clients that are gone too.
pub async fn of_user(store: &Store, user: &UserId) -> Result<Vec<Consent>> {
    Ok(store.scan(&key(user, ""), None, usize::MAX).await?.into_iter().map(|(_, consent)| consent).collect())
}

/// Has a batch add to what the client already may have.
pub async fn give(
    store: &Store,
    user: &UserId,
    client: &Incarnation,
    more: &Allowance,
    now: Timestamp,
    batch: &mut Batch,
) -> Result<Consent> {
    let key = key(user, client.id());
    let found = store.get::<Consent>(&key).await?;
    batch.expect::<Consent>(&key, found.as_ref().map(|found| found.version));
    let earlier = found.map(|found| found.value).filter(|earlier| earlier.client == *client);
    let (id, mut allowance, unknown) = earlier.map_or_else(
        || (random_id(), Allowance::default(), Default::default()),
        |it| (it.id, it.allowance, it.unknown),
    );
    allowance.scopes.extend(more.scopes.iter().cloned());
    allowance.resources.extend(more.resources.iter().cloned());
    let consent = Consent { id, client: client.clone(), allowance, given_at: now, unknown };
    batch.put(&key, &consent, None).map(|()| consent)
}

/// The client's grants for this user end with it.
pub fn revoke(user: &UserId, client: &str, batch: &mut Batch) {
    batch.delete::<Consent>(&key(user, client));
}

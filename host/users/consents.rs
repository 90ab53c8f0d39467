//! What a user has allowed third-party clients to have.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::UserId;
use crate::clock::Timestamp;
use crate::fault::Result;
use crate::secret::random_id;
use crate::store::{Batch, Change, Record, Store, Stored};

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
    pub client: String,
    pub allowance: Allowance,
    pub given_at: Timestamp,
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

pub async fn find(store: &Store, user: &UserId, client: &str) -> Result<Option<Consent>> {
    store.value(&key(user, client)).await
}

pub async fn of_user(store: &Store, user: &UserId) -> Result<Vec<Consent>> {
    Ok(store.scan(&key(user, ""), None, usize::MAX).await?.into_iter().map(|(_, consent)| consent).collect())
}

/// Adds to what the client already may have.
pub async fn give(
    store: &Store,
    user: &UserId,
    client: &str,
    more: &Allowance,
    now: Timestamp,
) -> Result<Consent> {
    let widen = |found: Option<Stored<Consent>>| {
        let (id, mut allowance) =
            found.map_or_else(|| (random_id(), Allowance::default()), |it| (it.value.id, it.value.allowance));
        allowance.scopes.extend(more.scopes.iter().cloned());
        allowance.resources.extend(more.resources.iter().cloned());
        let consent = Consent { id, client: client.into(), allowance, given_at: now };
        Ok((Change::Put(consent.clone(), None), consent))
    };
    store.update(&key(user, client), widen).await
}

/// The client's grants for this user end with it.
pub fn revoke(user: &UserId, client: &str, batch: &mut Batch) {
    batch.delete::<Consent>(&key(user, client));
}

//! Earlier revisions: kept while a login uses them, and then freed with their components.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::revision::Revision;
use super::{Deployment, Deployments};
use crate::base::clock::{MINUTE, Timestamp};
use crate::base::fault::Result;
use crate::locked;
use crate::plugins::{Components, Registry};
use crate::store::{Batch, Record};

/// The documents that the admin API can still show and return to.
const KEPT_REVISIONS: usize = 50;
/// More are loaded again from the store when a login asks for them.
const KEPT_IN_MEMORY: usize = 8;
/// Covers what uses a revision and holds nothing: a request under way, a code not yet redeemed.
const GRACE: u64 = 2 * MINUTE;

#[derive(Serialize, Deserialize)]
struct Hold;

impl Record for Hold {
    const TABLE: &'static str = "revision_holds";
}

/// Keeps a revision's plugins for a login until `until`, and a little longer for its code.
pub fn hold_revision(batch: &mut Batch, revision: u64, login: &str, until: Timestamp) -> Result<()> {
    batch.put(&format!("{revision} {login}"), &Hold, Some(until + GRACE))
}

impl Deployments {
    pub(super) fn retire(&self, old: &Deployment) {
        self.remember(old.state.revision, old.plugins.clone());
    }

    fn remember(&self, revision: u64, plugins: Arc<Registry>) {
        let mut retired = locked(&self.retired);
        if retired.len() >= KEPT_IN_MEMORY {
            retired.pop_first();
        }
        retired.insert(revision, plugins);
    }

    /// The plugins of an earlier revision; `None` if it has been freed.
    pub async fn retired(&self, revision: u64) -> Result<Option<Arc<Registry>>> {
        let _one_load = self.services.store.lock("revision", &revision.to_string()).await;
        if let Some(plugins) = locked(&self.retired).get(&revision) {
            return Ok(Some(plugins.clone()));
        }
        let Some(state) = Revision::state_at(&self.services, revision).await? else { return Ok(None) };
        let plugins = Arc::new(
            Registry::load(
                state.candidates(),
                &state.document,
                &Components::new(),
                &self.runtime,
                &self.services,
            )
            .await?,
        );
        self.remember(revision, plugins.clone());
        Ok(Some(plugins))
    }

    /// Frees the revisions and components that neither a login nor a kept history needs.
    pub async fn free_unused(&self) -> Result<()> {
        let Ok(_alone) = self.changing.try_lock() else { return Ok(()) };
        self.catch_up().await?;
        let (services, current) = (&self.services, self.current());
        self.runtime.keep_activities(&services.metrics, |name| current.state.installed.contains_key(name));
        if *locked(&self.settled) == current.version() {
            return Ok(());
        }
        let (store, now, mut is_settled) = (&services.store, services.clock.now(), true);
        let kept = current.state.installed.values().flat_map(|installation| &installation.versions);
        let mut needed: HashSet<_> = kept.map(|version| version.digest).collect();
        let (mut staying, mut going, mut replaced_at) = (Vec::new(), Vec::new(), now);
        for (age, revision) in Revision::all(services).await?.into_iter().enumerate() {
            let is_held = now < replaced_at + GRACE
                || !store.scan::<Hold>(&format!("{} ", revision.number), None, 1).await?.is_empty();
            replaced_at = revision.at;
            if is_held {
                is_settled &= age == 0;
                needed.extend(&revision.components);
            } else {
                locked(&self.retired).remove(&revision.number);
            }
            if is_held || age < KEPT_REVISIONS { &mut staying } else { &mut going }.push(revision);
        }
        let mut batch = Batch::default();
        Revision::free(&going, &staying, &mut batch);
        store.commit(batch).await?;
        for digest in store.backend().blobs().await?.into_iter().filter(|digest| !needed.contains(digest)) {
            if store.backend().delete_blob(digest, now).await? {
                self.runtime.code().forget(digest);
            } else {
                is_settled = false;
            }
        }
        // Another node may have freed what this one compiled.
        self.runtime.code().forget_unused(|digest| !is_settled || needed.contains(digest));
        *locked(&self.settled) = current.version().filter(|_| is_settled);
        Ok(())
    }
}

//! The history of changes. Each revision is stored as its difference from a base, which many share, so
//! it takes room for what has changed and not for all that is configured.

use std::borrow::Cow;
use std::collections::BTreeMap;

use json_patch::Patch;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::state::{Installation, State};
use crate::base::clock::Timestamp;
use crate::base::fault::{Fault, Result};
use crate::base::secret::Digest;
use crate::config::Document;
use crate::keys::Sealed;
use crate::services::Services;
use crate::store::{Batch, Record};

/// A revision becomes a base when its patch would pass this share of the last one, and these bytes.
const PATCH_SHARE: usize = 8;
const SMALL_PATCH: usize = 4096;

/// One change of the configuration or of a plugin.
#[derive(Serialize, Deserialize)]
pub struct Revision {
    pub number: u64,
    pub at: Timestamp,
    pub author: String,
    pub summary: String,
    /// Those that were active.
    pub(super) components: Vec<Digest>,
    /// The number of the revision that stored it.
    pub(super) base: u64,
    patch: Sealed,
}

impl Record for Revision {
    const TABLE: &'static str = "revision_patches";
    const FORMAT: u8 = 2;
}

/// It never changes, and goes with the last revision that rests on it.
#[derive(Serialize, Deserialize)]
struct Base(Sealed);

impl Record for Base {
    const TABLE: &'static str = "revision_bases";
    const FORMAT: u8 = 2;
}

/// What a base holds, and a patch leads to.
#[derive(Serialize, Deserialize)]
struct Contents<'a> {
    #[serde(serialize_with = "Document::serialize_stored")]
    document: Cow<'a, Document>,
    installed: Cow<'a, BTreeMap<String, Installation>>,
}

/// Who made a change, when, and what it was.
pub struct Heading<'a> {
    pub at: Timestamp,
    pub author: &'a str,
    pub summary: &'a str,
}

/// The newest sorts first.
fn key(number: u64) -> String {
    format!("{:016x}", !number)
}

impl Revision {
    /// Has a batch store a state as a revision. It tries the base of the revision `beside`.
    pub async fn record(
        services: &Services,
        state: &State,
        heading: Heading<'_>,
        beside: u64,
        batch: &mut Batch,
    ) -> Result<()> {
        let (number, master) = (state.revision, &services.master);
        let contents = serde_json::to_value(Contents {
            document: Cow::Borrowed(&state.document),
            installed: Cow::Borrowed(&state.installed),
        })?;
        let (base, patch) = match Self::patch_beside(services, beside, &contents).await {
            Ok(Some(found)) => found,
            Err(fault) if fault.is_temporary() => return Err(fault),
            // A damaged history must not block a change.
            Ok(None) | Err(_) => {
                batch.put(
                    &key(number),
                    &Base(master.seal_value(&["revision base", &key(number)], &contents)?),
                    None,
                )?;
                (number, b"[]".into())
            }
        };
        let revision = Self {
            number,
            at: heading.at,
            author: heading.author.into(),
            summary: heading.summary.into(),
            components: state.installed.values().filter_map(|it| Some(it.active()?.digest)).collect(),
            base,
            patch: master.seal(&["revision patch", &key(number)], &patch)?,
        };
        batch.put(&key(number), &revision, None)
    }

    async fn patch_beside(
        services: &Services,
        beside: u64,
        contents: &Value,
    ) -> Result<Option<(u64, Vec<u8>)>> {
        let Some(neighbour) = services.store.value::<Self>(&key(beside)).await? else { return Ok(None) };
        let Some(base) = neighbour.base(services).await? else { return Ok(None) };
        let patch = serde_json::to_vec(&json_patch::diff(&serde_json::from_slice(&base)?, contents))?;
        Ok((patch.len() <= SMALL_PATCH.max(base.len() / PATCH_SHARE)).then_some((neighbour.base, patch)))
    }

    async fn base(&self, services: &Services) -> Result<Option<Vec<u8>>> {
        let found = services.store.value(&key(self.base)).await?;
        found
            .map(|Base(sealed)| services.master.open(&["revision base", &key(self.base)], &sealed))
            .transpose()
    }

    /// All that are kept, the newest first.
    pub async fn all(services: &Services) -> Result<Vec<Self>> {
        Ok(services
            .store
            .scan("", None, usize::MAX)
            .await?
            .into_iter()
            .map(|(_, revision)| revision)
            .collect())
    }

    /// The configuration and the plugins that it led to; `None` if it has just been freed.
    pub async fn state(&self, services: &Services) -> Result<Option<State>> {
        let Some(base) = self.base(services).await? else { return Ok(None) };
        let patch: Patch = services.master.open_value(&["revision patch", &key(self.number)], &self.patch)?;
        let mut contents = serde_json::from_slice(&base)?;
        json_patch::patch(&mut contents, &patch)
            .map_err(|_| Fault::Internal(format!("revision {} is damaged", self.number)))?;
        let Contents { document, installed } = serde_json::from_value(contents)?;
        Ok(Some(State::of_revision(self.number, document.into_owned(), installed.into_owned())))
    }

    pub async fn state_at(services: &Services, number: u64) -> Result<Option<State>> {
        match services.store.value::<Self>(&key(number)).await? {
            Some(revision) => revision.state(services).await,
            None => Ok(None),
        }
    }

    /// Has a batch remove these, and the bases that none of the others rests on.
    pub(super) fn free(unneeded: &[Self], kept: &[Self], batch: &mut Batch) {
        for revision in unneeded {
            batch.delete::<Self>(&key(revision.number));
            if kept.iter().all(|other| other.base != revision.base) {
                batch.delete::<Base>(&key(revision.base));
            }
        }
    }
}

//! The nodes that share a database, and what each understands. No change is made that a running node
//! could not honour, so two neighbouring releases can serve side by side.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::base::fault::Result;
use crate::base::secret::random_id;
use crate::config::{Document, Problems};
use crate::plugins;
use crate::services::Services;
use crate::store::{Batch, Record};
use crate::users::index;

/// How long a node counts as running after it last said so.
const PRESENCE_SECONDS: u64 = 40;

#[derive(Serialize, Deserialize)]
struct Node {
    /// How an operator can find it.
    name: String,
    release: String,
    /// Settings, their choices, and what a component may need. Each keeps its spelling in later releases.
    understands: BTreeSet<String>,
}

impl Record for Node {
    const TABLE: &'static str = "nodes";
}

fn own_terms() -> BTreeSet<String> {
    Document::known_terms().into_iter().chain(plugins::known_terms()).collect()
}

/// This node's entry. With the embedded store there is none.
pub struct Membership {
    id: String,
    name: String,
}

impl Membership {
    pub fn new(name: String) -> Self {
        Self { id: random_id(), name }
    }

    pub async fn renew(&self, services: &Services) -> Result<()> {
        if !services.store.is_shared() {
            return Ok(());
        }
        let node = Node {
            name: self.name.clone(),
            release: env!("CARGO_PKG_VERSION").into(),
            understands: own_terms(),
        };
        services.store.put(&self.id, &node, Some(services.clock.now() + PRESENCE_SECONDS)).await
    }

    pub async fn end(&self, services: &Services) -> Result<()> {
        if !services.store.is_shared() {
            return Ok(());
        }
        let mut batch = Batch::default();
        batch.delete::<Node>(&self.id);
        services.store.commit(batch).await.map(drop)
    }
}

/// The running nodes that understand less than this one.
#[derive(Default)]
pub(super) struct OlderNodes(Vec<Node>);

impl OlderNodes {
    pub async fn find(services: &Services) -> Result<Self> {
        if !services.store.is_shared() {
            return Ok(Self::default());
        }
        let (nodes, own) = (services.store.scan::<Node>("", None, usize::MAX).await?, own_terms());
        Ok(Self(
            nodes
                .into_iter()
                .map(|(_, node)| node)
                .filter(|node| !node.understands.is_superset(&own))
                .collect(),
        ))
    }

    pub fn lack(&self, term: &str) -> bool {
        self.0.iter().any(|node| !node.understands.contains(term))
    }

    /// Which node lacks one of these terms, and what to do about it.
    pub fn objection<'a>(&self, terms: impl IntoIterator<Item = &'a String>) -> Option<String> {
        terms.into_iter().find_map(|term| {
            let Node { name, release, .. } = self.0.iter().find(|node| !node.understands.contains(term))?;
            Some(format!(
                "the node {name} runs release {release}, which lacks `{term}`; upgrade or stop that node first \
                 (one that was killed counts for {PRESENCE_SECONDS} more seconds)"
            ))
        })
    }

    /// The settings that a change would add, and that one of them could not read.
    pub fn check_settings(&self, before: &Document, after: &Document, problems: &mut Problems) {
        if self.0.is_empty() {
            return;
        }
        let present = before.terms();
        for (term, key) in after.terms().into_iter().filter(|(term, _)| !present.contains_key(term)) {
            if let Some(objection) =
                self.objection([&term]).filter(|_| problems.0.iter().all(|it| it.key != key))
            {
                problems.add(key, objection);
            }
        }
    }
}

impl super::Deployments {
    /// A release that lacks the setting also lacks the index.
    pub async fn keep_index(&self) -> Result<()> {
        let store = &self.services.store;
        index::follow_nodes(store, OlderNodes::find(&self.services).await?.lack("config.users.indexed"))
            .await?;
        index::keep(store, &self.current().state.document.users.indexed).await
    }
}

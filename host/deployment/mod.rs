//! The configuration and the plugins that are live: stored with a revision, checked whole, swapped
//! atomically. Earlier revisions stay for as long as a login that began on them does.

mod bundled;
mod change;
mod files;
mod following;
mod nodes;
mod retired;
mod revision;
mod state;
mod watch;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use arc_swap::ArcSwap;
use futures_util::future::BoxFuture;

pub use self::change::{Draft, Outcome, Refusal};
pub use self::files::FromFile;
pub use self::following::Incoming;
pub use self::nodes::Membership;
pub use self::retired::hold_revision;
pub use self::revision::{Heading, Revision};
use self::state::Origin;
pub use self::state::{Installation, PluginVersion, Source, State, Tuning};
pub use self::watch::FileWatch;
use crate::base::fault::Result;
use crate::config::access::AccessIndex;
use crate::config::{Document, Problems};
use crate::locked;
use crate::plugins::{Caller, Components, Peers, Posted, Registry, Runtime, UserChange};
use crate::services::Services;
use crate::services::smtp::Unsent;
use crate::standing::{ClientIndex, Clients};
use crate::store::Version;

/// One revision, loaded. It never changes, so a request sees one configuration from start to end.
pub struct Deployment {
    pub state: State,
    pub plugins: Arc<Registry>,
    pub access: AccessIndex,
    client_index: ClientIndex,
    origin: Origin,
}

impl Deployment {
    fn new(state: State, plugins: Registry, origin: Origin) -> Self {
        let (access, client_index) = (AccessIndex::new(&state.document.access), ClientIndex::default());
        Self { access, client_index, state, plugins: Arc::new(plugins), origin }
    }

    pub fn clients(&self) -> Clients<'_> {
        Clients::new(&self.state.document, &self.state.incarnations, &self.client_index)
    }

    fn problems(&self) -> Problems {
        self.plugins.problems(&self.state.document)
    }

    fn version(&self) -> Option<Version> {
        self.origin.version
    }

    async fn load(services: &Arc<Services>, runtime: &Arc<Runtime>) -> Result<Self> {
        let (state, origin) = State::load(services).await?;
        let plugins =
            Registry::load(state.candidates(), &state.document, &Components::new(), runtime, services)
                .await?;
        Ok(Self::new(state, plugins, origin))
    }
}

impl Peers for Deployment {
    fn document(&self) -> &Document {
        &self.state.document
    }

    fn vet<'a>(
        &'a self,
        plugin: &'a str,
        caller: &'a Caller,
        change: UserChange,
    ) -> BoxFuture<'a, Result<Result<UserChange, String>>> {
        Box::pin(async move { self.plugins.bound(plugin)?.vet(caller, change).await.result })
    }

    fn post<'a>(
        &'a self,
        plugin: &'a str,
        caller: &'a Caller,
        letter: Posted,
    ) -> BoxFuture<'a, Result<Result<(), Unsent>>> {
        Box::pin(async move { self.plugins.bound(plugin)?.post(caller, letter).await.result })
    }
}

pub struct Deployments {
    pub services: Arc<Services>,
    pub runtime: Arc<Runtime>,
    current: ArcSwap<Deployment>,
    /// The plugins of earlier revisions that logins have lately asked for.
    retired: Mutex<BTreeMap<u64, Arc<Registry>>>,
    /// Held for a change, and by whoever needs the stored components to stay as they are.
    pub changing: tokio::sync::Mutex<()>,
    /// Held from reading or writing the stored state until `current` is the same.
    swapping: tokio::sync::Mutex<()>,
    /// The version at which nothing was left to free.
    settled: Mutex<Option<Version>>,
    /// When this node learned of a change that it has yet to take over.
    behind_since: Mutex<Option<Instant>>,
    waiting: Mutex<bundled::Waiting>,
}

impl Deployments {
    pub async fn open(services: Arc<Services>, runtime: Arc<Runtime>) -> Result<Self> {
        let current = ArcSwap::from_pointee(Deployment::load(&services, &runtime).await?);
        current.load().state.address_events(&services);
        let (retired, changing, swapping, settled, behind_since, waiting) = Default::default();
        Ok(Self { services, runtime, current, retired, changing, swapping, settled, behind_since, waiting })
    }

    fn swap(&self, new: Arc<Deployment>) {
        self.retire(&self.current());
        new.state.address_events(&self.services);
        self.current.store(new);
        *locked(&self.behind_since) = None;
    }

    pub fn current(&self) -> Arc<Deployment> {
        self.current.load_full()
    }
}

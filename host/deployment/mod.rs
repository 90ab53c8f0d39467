//! The configuration and the plugins that are live: stored with a revision, checked whole, swapped
//! atomically. Earlier revisions stay for as long as a login that began on them does.

mod change;
mod exchange;
mod files;
mod retired;
mod state;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;

pub use self::change::{Draft, Outcome, Refusal};
pub use self::exchange::{Exchange, Pinned};
pub use self::files::{FileWatch, FromFile};
pub use self::retired::hold_revision;
pub use self::state::{Installation, PluginVersion, Revision, Source, State, Tuning};
use crate::config::access::AccessIndex;
use crate::fault::Result;
use crate::plugins::{Components, Registry, Runtime};
use crate::services::Services;

/// One revision, loaded. It never changes, so a request sees one configuration from start to end.
pub struct Deployment {
    pub state: State,
    pub plugins: Arc<Registry>,
    access: AccessIndex,
}

impl Deployment {
    fn new(state: State, plugins: Registry) -> Self {
        Self { access: AccessIndex::new(&state.document.access), state, plugins: Arc::new(plugins) }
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
}

impl Deployments {
    /// Loads what the store holds, which in a new one is revision 0: nothing.
    pub async fn open(services: Arc<Services>, runtime: Arc<Runtime>) -> Result<Self> {
        let state = State::load(&services).await?.map(|(state, _)| state).unwrap_or_default();
        let plugins =
            Registry::load(state.candidates(), &state.document, &Components::new(), &runtime, &services)
                .await?;
        let current = ArcSwap::from_pointee(Deployment::new(state, plugins));
        Ok(Self { services, runtime, current, retired: Mutex::default(), changing: Default::default() })
    }

    pub fn current(&self) -> Arc<Deployment> {
        self.current.load_full()
    }
}

//! One request's view of the server.

mod pinned;

use std::sync::Arc;

pub use self::pinned::Pinned;
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::config::access::AccessIndex;
use crate::config::{Document, Issuer};
use crate::deployment::{Deployment, Deployments, State};
use crate::keys::MasterKey;
use crate::outbox::Outbox;
use crate::plugins::{Caller, Registry};
use crate::request::messages::Translator;
use crate::request::visit::Visit;
use crate::services::Services;
use crate::standing::Clients;
use crate::store::Store;

/// Everything that answering one request needs. The clock is read once, when it is made.
#[derive(Clone)]
pub struct Exchange {
    pub caller: Caller,
    deployments: Arc<Deployments>,
    deployment: Arc<Deployment>,
}

impl Exchange {
    pub fn new(deployments: Arc<Deployments>, visit: Visit) -> Self {
        let (services, deployment) = (deployments.services.clone(), deployments.current());
        Self { caller: Caller::new(services, visit, deployment.clone()), deployments, deployment }
    }

    /// For work that the server does by itself.
    pub fn unattended(deployments: Arc<Deployments>) -> Self {
        Self::new(deployments, Visit::by_nobody())
    }

    pub fn revision(&self) -> u64 {
        self.deployment.state.revision
    }

    /// The plugins as they were at a revision; `None` if they have been freed.
    pub async fn plugins_at(&self, revision: u64) -> Result<Option<Pinned>> {
        let plugins = match revision == self.revision() {
            true => Some(self.deployment.plugins.clone()),
            false => self.deployments.retired(revision).await?,
        };
        Ok(plugins.map(|plugins| Pinned { revision, plugins, current: self.deployment.clone() }))
    }

    pub fn pin_plugins(&self) -> Pinned {
        Pinned {
            revision: self.revision(),
            plugins: self.deployment.plugins.clone(),
            current: self.deployment.clone(),
        }
    }

    pub fn services(&self) -> &Services {
        &self.caller.services
    }

    pub fn store(&self) -> &Store {
        &self.services().store
    }

    pub fn outbox(&self) -> &Outbox {
        &self.services().outbox
    }

    pub fn master(&self) -> &MasterKey {
        &self.services().master
    }

    pub fn issuer(&self) -> &Issuer {
        &self.services().issuer
    }

    pub fn state(&self) -> &State {
        &self.deployment.state
    }

    pub fn document(&self) -> &Document {
        &self.deployment.state.document
    }

    pub fn clients(&self) -> Clients<'_> {
        self.deployment.clients()
    }

    pub fn access(&self) -> &AccessIndex {
        &self.deployment.access
    }

    pub fn translator(&self) -> Translator {
        self.visit().translator(&[&self.services().messages])
    }

    pub fn offers_password_reset(&self) -> bool {
        self.document().account.password_reset && self.caller.can_send_mail()
    }

    /// Whether this caller may have one more login, pushed request or device code stored.
    pub fn may_begin_login(&self) -> bool {
        let limit = self.document().throttle.logins_per_minute;
        self.services().rates.admit("login", self.visit().address, limit, self.now())
    }

    pub fn plugins(&self) -> &Registry {
        &self.deployment.plugins
    }

    pub fn visit(&self) -> &Visit {
        &self.caller.visit
    }

    pub fn now(&self) -> Timestamp {
        self.caller.now
    }
}

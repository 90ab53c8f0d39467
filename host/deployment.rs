//! A configuration with its plugins loaded, and one request's view of it.

use std::sync::Arc;

use crate::clock::Timestamp;
use crate::config::{Document, Issuer, Problems};
use crate::keys::MasterKey;
use crate::plugins::{Caller, Registry, Runtime};
use crate::services::Services;
use crate::store::Store;
use crate::visit::Visit;

/// It never changes, so a request sees one configuration from start to end.
pub struct Deployment {
    pub document: Document,
    pub plugins: Registry,
}

impl Deployment {
    pub async fn load(
        document: Document,
        runtime: &Arc<Runtime>,
        services: &Arc<Services>,
    ) -> Result<Self, Problems> {
        Ok(Self { plugins: Registry::load(&document, runtime, services).await?, document })
    }
}

/// Everything that answering one request needs. The clock is read once, when it is made.
#[derive(Clone)]
pub struct Exchange {
    pub caller: Caller,
    deployment: Arc<Deployment>,
}

impl Exchange {
    pub fn new(services: Arc<Services>, deployment: Arc<Deployment>, visit: Visit) -> Self {
        let (now, throttle) = (services.clock.now(), deployment.document.throttle);
        Self { caller: Caller { services, visit: Arc::new(visit), throttle, now }, deployment }
    }

    pub fn services(&self) -> &Services {
        &self.caller.services
    }

    pub fn store(&self) -> &Store {
        &self.services().store
    }

    pub fn master(&self) -> &MasterKey {
        &self.services().master
    }

    pub fn issuer(&self) -> &Issuer {
        &self.services().issuer
    }

    pub fn document(&self) -> &Document {
        &self.deployment.document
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

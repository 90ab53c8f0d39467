//! On whose behalf a plugin is called, and what the server then does for it.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};

use super::contexts::change::UserChange;
use super::contexts::unattended::Posted;
use crate::base::clock::Timestamp;
use crate::base::fault::{Fault, Result};
use crate::base::text::one_line;
use crate::config::{Document, ThrottleSettings};
use crate::monitoring::audit::Audit;
use crate::outbox::Outbox;
use crate::request::visit::Visit;
use crate::services::Services;
use crate::services::mail::Letter;
use crate::services::smtp::Unsent;
use crate::store::Store;
use crate::users::throttle::Throttle;

/// The configuration under which a call runs, and the plugins that it can lead to.
pub trait Peers: Send + Sync {
    fn document(&self) -> &Document;

    /// Asks one plugin about a change. The inner error is its refusal.
    fn vet<'a>(
        &'a self,
        plugin: &'a str,
        caller: &'a Caller,
        change: UserChange,
    ) -> BoxFuture<'a, Result<Result<UserChange, String>>>;

    /// Hands one plugin a letter.
    fn post<'a>(
        &'a self,
        plugin: &'a str,
        caller: &'a Caller,
        letter: Posted,
    ) -> BoxFuture<'a, Result<Result<(), Unsent>>>;
}

/// For a plugin that is being loaded.
struct NoPeers;

impl Peers for NoPeers {
    fn document(&self) -> &Document {
        static EMPTY: LazyLock<Document> = LazyLock::new(Document::default);
        &EMPTY
    }

    fn vet<'a>(
        &'a self,
        plugin: &'a str,
        _: &'a Caller,
        _: UserChange,
    ) -> BoxFuture<'a, Result<Result<UserChange, String>>> {
        ready(Err(Fault::plugin(plugin, "it is not installed"))).boxed()
    }

    fn post<'a>(
        &'a self,
        plugin: &'a str,
        _: &'a Caller,
        _: Posted,
    ) -> BoxFuture<'a, Result<Result<(), Unsent>>> {
        ready(Err(Fault::plugin(plugin, "it is not installed"))).boxed()
    }
}

/// As a world, it is the live one.
#[derive(Clone)]
pub struct Caller {
    pub services: Arc<Services>,
    pub visit: Arc<Visit>,
    pub throttle: ThrottleSettings,
    pub now: Timestamp,
    peers: Arc<dyn Peers>,
    /// Where listeners have led to the call, the trail that remembers them.
    trail: Option<Arc<Audit>>,
}

impl Caller {
    pub fn new(services: Arc<Services>, visit: Visit, peers: Arc<dyn Peers>) -> Self {
        let (now, throttle) = (services.clock.now(), peers.document().throttle);
        Self { services, visit: visit.into(), throttle, now, peers, trail: None }
    }

    /// For what the server does by itself, such as loading a plugin.
    pub fn nobody(services: &Arc<Services>, throttle: ThrottleSettings) -> Self {
        Self { throttle, ..Self::new(services.clone(), Visit::by_nobody(), Arc::new(NoPeers)) }
    }

    /// For the call of the last of these listeners, each of which has led to the next.
    pub fn caused_by(self, listeners: Vec<String>) -> Self {
        Self { trail: Some(self.services.audit.caused_by(listeners).into()), ..self }
    }

    pub fn document(&self) -> &Document {
        self.peers.document()
    }

    pub fn audit(&self) -> &Audit {
        self.trail.as_deref().unwrap_or(&self.services.audit)
    }

    /// What one write can go to.
    pub fn records(&self) -> (&Store, &Outbox, &Audit) {
        (&self.services.store, &self.services.outbox, self.audit())
    }

    pub fn throttle(&self) -> Throttle<'_> {
        Throttle {
            audit: self.audit(),
            ..self.services.throttle(self.throttle, self.visit.address, self.now)
        }
    }

    /// Runs the hooks of `[users] before_change`. The inner error is a refusal, for the person to read.
    pub async fn vet(&self, mut change: UserChange) -> Result<Result<UserChange, String>> {
        for plugin in &self.document().users.before_change {
            change = match self.peers.vet(plugin, self, change).await? {
                Ok(amended) => amended,
                refusal => return Ok(refusal),
            };
        }
        Ok(Ok(change))
    }

    pub fn can_send_mail(&self) -> bool {
        self.document().mail.plugin.is_some() || self.services.mail.is_available()
    }

    /// Through `[mail] plugin` if there is one, and otherwise by SMTP. `id` is the same at every try.
    pub async fn send_mail(&self, letter: Letter, id: &str, patience: Duration) -> Result<(), Unsent> {
        let Some(plugin) = &self.document().mail.plugin else {
            return self.services.mail.send(letter, id, patience, &mut Vec::new()).await;
        };
        let letter =
            Letter { to: letter.recipient()?.to_string(), subject: one_line(&letter.subject), ..letter };
        match tokio::time::timeout(patience, self.peers.post(plugin, self, Posted { id: id.into(), letter }))
            .await
        {
            Ok(Ok(delivered)) => delivered,
            Ok(Err(fault)) => Err(Unsent::for_now(fault)),
            Err(_) => Err(Unsent {
                may_arrive: true,
                ..Unsent::for_now(Fault::plugin(plugin, "it did not answer in time"))
            }),
        }
    }
}

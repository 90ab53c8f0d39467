//! What a running server does by itself.

use std::time::Duration;

use tokio::sync::watch;
use tokio::time::sleep;

use super::{Handle, deliveries};
use crate::account::reset;
use crate::admin;
use crate::base::fault::Result;
use crate::deployment::{FileWatch, Incoming, State};
use crate::exchange::Exchange;
use crate::keys::Keyring;
use crate::oauth::logout::back_channel;
use crate::outbox::{Courier, Work};
use crate::services::Services;
use crate::services::listeners::Delivery;
use crate::services::mail::Post;
use crate::store::{Record, Version};
use crate::users::lookalikes;

const HOUSEKEEPING: Duration = Duration::from_secs(10);
const FILE_POLL: Duration = Duration::from_millis(200);
const NODE_POLL: Duration = Duration::from_millis(200);

/// The versions of the records that nodes follow; none while the store does not answer.
type Pulse = Vec<Option<Version>>;

impl Handle {
    /// Until `answering` has ended. Letters that people wait for then get a moment to go out.
    pub(super) async fn work_beside(&self, answering: impl Future<Output = ()>) {
        tokio::select! {
            () = self.tend() => {}
            () = self.watch_files() => {}
            () = self.keep_schedules() => {}
            () = self.courier().run_beside(answering, &[reset::Asked::KIND, Post::KIND]) => {}
            () = self.follow_other_nodes(), if self.services().store.is_shared() => {}
        }
    }

    /// One round of what a server does by itself every ten seconds.
    pub async fn keep_house(&self) {
        let (services, deployments) = (self.services(), self.deployments());
        services.hasher.release_memory();
        _ = tokio::task::spawn_blocking(crate::base::memory::release).await;
        self.tls.iter().for_each(|tls| tls.reload());
        let own = self.app.services.clone();
        if let Ok(Err(error)) = tokio::task::spawn_blocking(move || own.geoip.refresh()).await {
            tracing::warn!("the addresses' records stay as they were: {error:#}");
        }
        let results = [
            services.store.sweep().await.map(drop),
            deployments.free_unused().await,
            deployments.release_bundled().await,
            lookalikes::complete_index(&services.store).await,
            deployments.keep_index().await,
            admin::backlog::bound(deployments).await,
            admin::keys::rotate_if_due(services, deployments.current().state.document.keys.rotate_days).await,
        ];
        results.into_iter().filter_map(Result::err).for_each(|fault| _ = fault.report());
    }

    /// For a server that does nothing by itself: sends the letters and the events that it has caused.
    pub(crate) async fn deliver_now(&self) {
        self.courier().run_beside(async {}, &[reset::Asked::KIND, Post::KIND, Delivery::KIND]).await;
    }

    async fn tend(&self) {
        loop {
            self.keep_house().await;
            sleep(HOUSEKEEPING).await;
        }
    }

    async fn watch_files(&self) {
        let mut watch = FileWatch::default();
        loop {
            sleep(FILE_POLL).await;
            watch.poll(self.deployments()).await;
        }
    }

    /// Every kind of work in the outbox, with what does it.
    fn courier(&self) -> Courier {
        Courier::new(self.services().outbox.clone(), self.services().audit.clone())
            .with(self.unattended(back_channel::end_void_sessions))
            .with(self.unattended(back_channel::notify_plugins))
            .with(self.unattended(back_channel::write_notices))
            .with(self.unattended(back_channel::deliver))
            .with(self.unattended(reset::write_letter))
            .with(self.unattended(deliveries::send_letter))
            .with_bulk(self.unattended(deliveries::tell_listener))
    }

    /// Gives each job the time and the configuration as they are then.
    fn unattended<W, F, P: Fn(Exchange, W) -> F>(&self, perform: P) -> impl Fn(W) -> F + use<W, F, P> {
        let deployments = self.app.deployments.clone();
        move |job| perform(Exchange::unattended(deployments.clone()), job)
    }

    /// One query asks after all that they share. Each is then taken over by itself, so that a plugin that
    /// takes long to compile holds no change of keys up.
    async fn follow_other_nodes(&self) {
        let (Services { keys, store, master, .. }, pulse) =
            (self.services(), watch::Sender::new(Pulse::new()));
        let ask = async {
            loop {
                sleep(NODE_POLL).await;
                let found =
                    store.pulse(&[State::TABLE, Keyring::TABLE, Incoming::TABLE]).await.unwrap_or_default();
                pulse.send_if_modified(|known| std::mem::replace(known, found) != *known);
            }
        };
        let stay_listed = async {
            loop {
                sleep(HOUSEKEEPING).await;
                // An outage is logged by those who follow. After one, the entry must be back before it is missed.
                while self.membership.renew(self.services()).await.is_err() {
                    sleep(NODE_POLL).await;
                }
            }
        };
        tokio::join!(
            ask,
            stay_listed,
            follow(pulse.subscribe(), async || self.deployments().catch_up().await),
            follow(pulse.subscribe(), async || self.deployments().compile_ahead().await),
            follow(pulse.subscribe(), async || keys.catch_up(store, master).await),
        );
    }
}

/// An outage is logged once.
async fn follow(mut pulse: watch::Receiver<Pulse>, catch_up: impl AsyncFn() -> Result<()>) {
    while pulse.changed().await.is_ok() {
        if let Err(fault) = catch_up().await {
            fault.report();
            while catch_up().await.is_err() {
                sleep(NODE_POLL).await;
            }
        }
    }
}

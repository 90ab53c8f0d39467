//! What lives as long as the process, and is the same under every configuration.

mod geoip;
pub mod listeners;
pub mod mail;
pub mod presence;
pub mod smtp;

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};

use self::geoip::GeoIp;
use self::listeners::Listeners;
use self::mail::Mailer;
use self::presence::LocalCredential;
use crate::base::clock::{Clock, Timestamp};
use crate::base::files::create_private_dir;
use crate::config::{Issuer, ServerSettings, ThrottleSettings};
use crate::keys::{Keyring, MasterKey, RemoteKeys};
use crate::monitoring::audit::Audit;
use crate::monitoring::metrics::Metrics;
use crate::outbound::Outbound;
use crate::outbox::Outbox;
use crate::request::messages::Catalog;
use crate::request::rate::{Rates, SecretGuesses};
use crate::store::{OpenError, Store};
use crate::users::Hasher;
use crate::users::throttle::Throttle;

const OPEN_TRIES: usize = 200;

pub struct Services {
    pub issuer: Issuer,
    pub clock: Clock,
    pub store: Store,
    pub master: MasterKey,
    pub keys: Keyring,
    pub hasher: Hasher,
    pub audit: Audit,
    pub metrics: Metrics,
    pub messages: Arc<Catalog>,
    pub outbound: Arc<Outbound>,
    pub remote_keys: RemoteKeys,
    pub rates: Rates,
    pub secret_guesses: SecretGuesses,
    pub mail: Mailer,
    pub outbox: Outbox,
    pub listeners: Arc<Listeners>,
    pub geoip: GeoIp,
}

impl Services {
    /// Opens the data folder, and fills a new one with a store and keys.
    pub async fn open(settings: &ServerSettings, clock: Clock) -> anyhow::Result<Self> {
        let messages = Arc::new(Catalog::load(settings.templates_dir.as_deref())?);
        let folder: &Path = &settings.data_dir;
        create_private_dir(folder)
            .with_context(|| format!("cannot create the data folder {}", folder.display()))?;
        // Nodes share their key, so none makes its own. Without one, the database is not touched.
        let shared_key =
            settings.database_url.as_ref().map(|_| MasterKey::load_shared(folder)).transpose()?;
        let location = settings.store();
        let mut store = location.open(clock.clone()).await;
        // A command that works on the store, or a server that is stopping, soon lets go of it.
        for _ in 0..OPEN_TRIES {
            if !matches!(store, Err(OpenError::InUse)) || LocalCredential::find(folder)?.is_some() {
                break;
            }
            tokio::time::sleep(Duration::from_millis(50)).await;
            store = location.open(clock.clone()).await;
        }
        let store = store.with_context(|| format!("cannot open the store in {location}"))?;
        let is_new = !Keyring::exists(&store).await?;
        let master = match shared_key {
            Some(_) if is_new && settings.store_folder().exists() => bail!(
                "the database is empty, and {} holds a store; to move it, run `portico backup` without database_url \
                 and `portico restore` with it, or else move that folder away",
                settings.store_folder().display()
            ),
            Some(master) => master,
            None => MasterKey::load(folder, is_new)?,
        };
        let keys = Keyring::open(&store, &master, clock.now()).await?;
        let outbox = Outbox::new(store.clone(), master.clone());
        let listeners = Arc::new(Listeners::new(outbox.clone()));
        let audit = Audit::new(store.clone(), clock.clone(), settings.audit_days).heard_by(listeners.clone());
        Ok(Self {
            outbox,
            listeners,
            geoip: GeoIp::new(settings.geoip_file.clone()),
            issuer: settings.issuer.clone(),
            clock,
            store,
            master,
            keys,
            hasher: Hasher::default(),
            audit,
            metrics: Metrics::default(),
            messages,
            outbound: Outbound::new(settings.outbound_proxy.clone()).into(),
            remote_keys: RemoteKeys::default(),
            rates: Rates::default(),
            secret_guesses: SecretGuesses::default(),
            mail: Mailer::new(settings),
        })
    }

    pub fn throttle(&self, settings: ThrottleSettings, address: IpAddr, now: Timestamp) -> Throttle<'_> {
        Throttle { store: &self.store, audit: &self.audit, master: &self.master, settings, address, now }
    }
}

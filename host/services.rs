//! What lives as long as the process, and is the same under every configuration.

use std::net::IpAddr;
use std::path::Path;

use anyhow::Context;

use crate::clock::{Clock, Timestamp};
use crate::config::{Issuer, ServerSettings, ThrottleSettings};
use crate::files::create_private_dir;
use crate::keys::{Keyring, MasterKey};
use crate::store::Store;
use crate::users::Hasher;
use crate::users::throttle::Throttle;

pub struct Services {
    pub issuer: Issuer,
    pub clock: Clock,
    pub store: Store,
    pub master: MasterKey,
    pub keys: Keyring,
    pub hasher: Hasher,
}

impl Services {
    /// Opens the data folder, and fills a new one with a store and keys.
    pub async fn open(settings: &ServerSettings, clock: Clock) -> anyhow::Result<Self> {
        let folder: &Path = &settings.data_dir;
        create_private_dir(folder)
            .with_context(|| format!("cannot create the data folder {}", folder.display()))?;
        let store = Store::open_embedded(&folder.join("store"), clock.clone()).await;
        let store = store.with_context(|| format!("cannot open the store in {}", folder.display()))?;
        let master = MasterKey::load(folder, !Keyring::exists(&store).await?)?;
        let keys = Keyring::open(&store, &master, clock.now()).await?;
        Ok(Self { issuer: settings.issuer.clone(), clock, store, master, keys, hasher: Hasher::default() })
    }

    pub fn throttle(&self, settings: ThrottleSettings, address: IpAddr, now: Timestamp) -> Throttle<'_> {
        Throttle { store: &self.store, master: &self.master, settings, address, now }
    }
}

//! Puts a server together from a configuration file, and runs it.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use tokio::net::TcpListener;

use crate::admin::LocalCredential;
use crate::clock::Clock;
use crate::config::{ConfigFile, ServerSettings};
use crate::deployment::Deployment;
use crate::http::{self, App, Pages};
use crate::plugins::Runtime;
use crate::secret::{Digest, Secret, random_token};
use crate::services::Services;

const HOUSEKEEPING: Duration = Duration::from_secs(10);

pub struct Server {
    settings: ServerSettings,
    app: Arc<App>,
    admin_token: Secret,
    more_routes: Router,
}

impl Server {
    /// Checks the configuration, opens the store and loads the plugins.
    pub async fn open(file: &ConfigFile, clock: Clock) -> anyhow::Result<Self> {
        let (settings, document) = (file.server()?, file.document()?);
        if !document.access.is_empty() {
            tracing::warn!("[[access]] records have no effect: this release has no /access endpoints");
        }
        let pages = Pages::load(&settings.issuer, settings.templates_dir.as_deref())?;
        let services = Arc::new(Services::open(&settings, clock).await?);
        let runtime = Arc::new(Runtime::new(
            &settings.cache_dir.clone().unwrap_or_else(|| settings.data_dir.join("cache")),
        )?);
        let deployment = Deployment::load(document, &runtime, &services)
            .await
            .map_err(|problems| file.report(problems))?;
        let admin_token = Secret::new(random_token());
        let app = App {
            services,
            deployment: Arc::new(deployment),
            pages,
            trusted_proxies: settings.trusted_proxies.clone(),
            admin_token: Digest::of(admin_token.expose()),
        };
        Ok(Self { settings, app: Arc::new(app), admin_token, more_routes: Router::new() })
    }

    pub fn services(&self) -> &Arc<Services> {
        &self.app.services
    }

    /// Serves these routes too, outside the issuer's.
    pub(crate) fn with_routes(self, more_routes: Router) -> Self {
        Self { more_routes, ..self }
    }

    /// Answers requests until `shutdown` completes, and then finishes those under way.
    pub async fn serve(
        self,
        listener: TcpListener,
        shutdown: impl Future<Output = ()>,
    ) -> anyhow::Result<()> {
        let Self { settings, app, admin_token, more_routes } = self;
        let address = listener.local_addr()?;
        LocalCredential::new(address, &settings.issuer, admin_token).write(&settings.data_dir)?;
        tracing::info!(issuer = settings.issuer.as_str(), %address, "ready");
        tokio::select! {
            () = http::serve(listener, http::router(app.clone()).merge(more_routes), shutdown) => {}
            () = keep_house(&app.services) => {}
        }
        LocalCredential::remove(&settings.data_dir);
        Ok(())
    }
}

async fn keep_house(services: &Services) {
    loop {
        services.hasher.release_memory();
        if let Err(fault) = services.store.sweep().await {
            fault.report();
        }
        tokio::time::sleep(HOUSEKEEPING).await;
    }
}

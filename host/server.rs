//! Puts a server together from a configuration file, and runs it.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use futures_util::FutureExt;
use tokio::net::TcpListener;

use crate::admin;
use crate::base::clock::Clock;
use crate::base::secret::{Digest, Secret, random_token};
use crate::config::ConfigFile;
use crate::deployment::{Deployments, FileWatch, Refusal};
use crate::exchange::Exchange;
use crate::http::{self, App, Listener, Pages, Tls};
use crate::oauth::logout::Courier;
use crate::plugins::Runtime;
use crate::services::Services;
use crate::services::presence::{self, LocalCredential};
use crate::store::DatabaseUrl;
use crate::users::lookalikes;

const HOUSEKEEPING: Duration = Duration::from_secs(10);
const FILE_POLL: Duration = Duration::from_millis(200);
const NODE_POLL: Duration = Duration::from_millis(200);
const LOGOUT_POLL: Duration = Duration::from_millis(500);
const LOCAL_CONNECTIONS: usize = 64;

pub struct Server {
    handle: Handle,
    admin_token: Secret,
    settings_digest: Digest,
    more_routes: Router,
}

/// A running server's inside.
#[derive(Clone)]
pub struct Handle {
    app: Arc<App>,
    tls: Option<Arc<Tls>>,
}

impl Server {
    /// Checks the configuration, opens the store, loads the plugins and applies the file's changes.
    pub async fn open(file: &ConfigFile, clock: Clock) -> anyhow::Result<Self> {
        let (settings, document) = (file.server()?, file.document()?);

        if settings.database_url.as_ref().is_some_and(DatabaseUrl::is_exposed) {
            tracing::warn!(
                "the database's identity is not checked; put sslmode=verify-full into database_url"
            );
        }
        let pages = Pages::load(&settings.issuer, settings.templates_dir.as_deref())?;
        let tls = settings.tls.as_ref().map(Tls::load).transpose()?.map(Arc::new);
        if settings.database_url.is_none() {
            presence::await_departure(&settings.data_dir).await?;
        }
        let services = Arc::new(Services::open(&settings, clock).await?);
        let runtime = Arc::new(Runtime::new(
            &settings.cache_dir.clone().unwrap_or_else(|| settings.data_dir.join("cache")),
        )?);
        let deployments = Arc::new(Deployments::open(services, runtime).await?);
        match deployments.start_from(document).await {
            Ok(()) => {}
            Err(Refusal::Problems(problems)) => return Err(file.report(problems).into()),
            Err(Refusal::Fault(fault)) => return Err(fault.into()),
        }
        let admin_token = Secret::new(random_token());
        let app = Arc::new(App::new(settings, pages, deployments, Digest::of(admin_token.expose()))?);
        Ok(Self {
            handle: Handle { app, tls },
            admin_token,
            settings_digest: file.server_digest(),
            more_routes: Router::new(),
        })
    }

    pub fn handle(&self) -> &Handle {
        &self.handle
    }

    /// Serves these routes too, outside the issuer's.
    pub(crate) fn with_routes(self, more_routes: Router) -> Self {
        Self { more_routes, ..self }
    }

    /// Answers requests until `shutdown` completes, and then finishes those under way.
    pub async fn serve(self, socket: TcpListener, shutdown: impl Future<Output = ()>) -> anyhow::Result<()> {
        let Self { handle, admin_token: token, settings_digest, more_routes } = self;
        let (settings, address) = (&handle.app.settings, socket.local_addr()?);
        // The command line has a door of its own, which a flood on the public one cannot block.
        let local = Listener {
            socket: TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?,
            tls: None,
            max_connections: LOCAL_CONNECTIONS,
        };
        let url = format!("http://{}{}/admin", local.socket.local_addr()?, settings.issuer.path());
        let _presence =
            LocalCredential { url, token, settings: settings_digest }.publish(&settings.data_dir)?;
        let public = Listener { socket, tls: handle.tls.clone(), max_connections: http::connection_limit() };
        tracing::info!(issuer = settings.issuer.as_str(), %address, revision = handle.app.deployments.current().state.revision, "ready");

        let (router, shutdown) = (http::router(handle.app.clone()), shutdown.shared());
        let answering = async {
            tokio::join!(
                public.serve(router.clone().merge(more_routes), shutdown.clone()),
                local.serve(router, shutdown)
            )
        };
        tokio::select! {
            _ = answering => tracing::info!("stopped"),
            () = handle.tend() => {}
            () = handle.watch_files() => {}
            () = handle.deliver_logouts() => {}
            () = handle.follow_other_nodes(), if handle.services().store.is_shared() => {}
        }
        Ok(())
    }
}

impl Handle {
    pub fn services(&self) -> &Services {
        &self.app.services
    }

    pub(crate) fn deployments(&self) -> &Deployments {
        &self.app.deployments
    }

    /// One round of what a server does by itself every ten seconds.
    pub async fn keep_house(&self) {
        let (services, deployments) = (self.services(), self.deployments());
        services.hasher.release_memory();
        _ = tokio::task::spawn_blocking(crate::base::memory::release).await;
        self.tls.iter().for_each(|tls| tls.reload());
        let results = [
            services.store.sweep().await.map(drop),
            deployments.free_unused().await,
            lookalikes::complete_index(&services.store).await,
            admin::keys::rotate_if_due(services, deployments.current().state.document.keys.rotate_days).await,
        ];
        results.into_iter().filter_map(Result::err).for_each(|fault| _ = fault.report());
    }

    async fn tend(&self) {
        loop {
            self.keep_house().await;
            tokio::time::sleep(HOUSEKEEPING).await;
        }
    }

    /// Apart, so that a plugin that takes long to compile holds no change of keys up.
    async fn follow_other_nodes(&self) {
        let Services { keys, store, master, .. } = self.services();
        let mut seen = None;
        tokio::join!(
            follow(async || self.deployments().catch_up().await),
            follow(async || self.deployments().compile_ahead(&mut seen).await),
            follow(async || keys.catch_up(store, master).await),
        );
    }

    async fn deliver_logouts(&self) {
        let mut courier = Courier::default();
        loop {
            let failed = courier
                .round(&Exchange::unattended(self.app.deployments.clone()))
                .await
                .inspect_err(|fault| _ = fault.report());
            tokio::time::sleep(if failed.is_err() { HOUSEKEEPING } else { LOGOUT_POLL }).await;
        }
    }

    async fn watch_files(&self) {
        let mut watch = FileWatch::default();
        loop {
            tokio::time::sleep(FILE_POLL).await;
            watch.poll(self.deployments()).await;
        }
    }
}

/// An outage is logged once.
async fn follow(mut catch_up: impl AsyncFnMut() -> crate::base::fault::Result<()>) {
    let mut worked = true;
    loop {
        tokio::time::sleep(NODE_POLL).await;
        worked = catch_up().await.inspect_err(|fault| _ = worked.then(|| fault.report())).is_ok();
    }
}

//! Puts a server together from a configuration file, and runs it.

mod background;
mod deliveries;
mod schedules;
mod upgrade;

use std::io::ErrorKind;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use axum::Router;
use futures_util::FutureExt;
use tokio::net::TcpListener;

use crate::base::clock::Clock;
use crate::base::fault::Fault;
use crate::base::secret::{Digest, Secret, random_token};
use crate::config::{ConfigFile, ServerSettings};
use crate::deployment::{Deployments, Membership, Refusal};
use crate::http::{self, App, Listener, Pages, Tls};
use crate::plugins::Runtime;
use crate::services::Services;
use crate::services::presence::{self, LocalCredential};
use crate::store::{DatabaseUrl, FORMAT};

const FAREWELL: Duration = Duration::from_secs(2);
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
    membership: Arc<Membership>,
}

/// Waits for a server that is stopping, if that holds the port.
pub async fn claim_port(
    ServerSettings { listen: address, data_dir, .. }: &ServerSettings,
) -> anyhow::Result<TcpListener> {
    let mut listener = http::listen(*address);
    if listener.as_ref().is_err_and(|error| error.kind() == ErrorKind::AddrInUse) {
        presence::await_departure(data_dir).await?;
        listener = http::listen(*address);
    }
    listener.with_context(|| format!("cannot listen on {address}; free the port, or change server.listen"))
}

fn host_name() -> String {
    #[cfg(unix)]
    return rustix::system::uname().nodename().to_string_lossy().into_owned();
    #[cfg(not(unix))]
    std::env::var("COMPUTERNAME").unwrap_or_default()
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
        services.geoip.refresh()?;
        let runtime = Arc::new(Runtime::new(
            &settings.cache_dir.clone().unwrap_or_else(|| settings.data_dir.join("cache")),
        )?);
        // Before it reads the configuration, so that no other node stores what this one could not read.
        let membership = Arc::new(Membership::new(format!("{} ({})", host_name(), settings.listen)));
        _ = membership.renew(&services).await.inspect_err(|fault| _ = fault.report());
        let start = async {
            let deployments = Arc::new(Deployments::open(services.clone(), runtime).await?);
            // A start that is going to fail must leave the store to the earlier release.
            if services.store.format().await? < FORMAT {
                deployments.start_from(&document, true).await?;
                claim_port(&settings).await.map_err(|error| Fault::Unavailable(format!("{error:#}")))?;
            }
            services.store.make_room().await;
            upgrade::run(&services).await?;
            deployments.start_from(&document, false).await.map(|()| deployments)
        };
        let deployments = match start.await {
            Ok(deployments) => deployments,
            Err(refusal) => {
                _ = membership.end(&services).await;
                return Err(match refusal {
                    Refusal::Problems(problems) => file.report(problems).into(),
                    Refusal::Fault(fault) => fault.into(),
                });
            }
        };
        let admin_token = Secret::new(random_token());
        let app = Arc::new(App::new(settings, pages, deployments, Digest::of(admin_token.expose()))?);
        Ok(Self {
            handle: Handle { app, tls, membership },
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
            write_time: http::WRITE_TIME,
        };
        let url = format!("http://{}{}/admin", local.socket.local_addr()?, settings.issuer.path());
        let _presence =
            LocalCredential { url, token, settings: settings_digest }.publish(&settings.data_dir)?;
        let public = Listener {
            socket,
            tls: handle.tls.clone(),
            max_connections: http::connection_limit(),
            write_time: http::WRITE_TIME,
        };
        tracing::info!(issuer = settings.issuer.as_str(), %address, revision = handle.app.deployments.current().state.revision, "ready");

        let (router, shutdown) = (http::router(handle.app.clone()), shutdown.shared());
        let answering = async {
            tokio::join!(
                public.serve(router.clone().merge(more_routes), shutdown.clone()),
                local.serve(router, shutdown)
            );
        };
        handle.work_beside(answering).await;
        tracing::info!("stopped");
        // If the store does not answer, the entry expires.
        _ = tokio::time::timeout(FAREWELL, handle.membership.end(handle.services())).await;
        Ok(())
    }
}

impl Handle {
    pub fn services(&self) -> &Services {
        &self.app.services
    }

    pub(crate) fn app(&self) -> &Arc<App> {
        &self.app
    }

    pub(crate) fn deployments(&self) -> &Deployments {
        &self.app.deployments
    }
}

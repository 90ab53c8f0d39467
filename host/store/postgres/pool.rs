//! The pool of connections, and their TLS.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use deadpool::managed::{self, Metrics, Pool, RecycleResult};
use deadpool_postgres::{ClientWrapper, Manager, Runtime};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio_postgres::config::TargetSessionAttrs;
use tokio_postgres_rustls::MakeRustlsConnect;
use tokio_rustls::rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use tokio_rustls::rustls::crypto::{
    WebPkiSupportedAlgorithms, aws_lc_rs, verify_tls12_signature, verify_tls13_signature,
};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::{ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use super::DatabaseUrl;

const WAIT: Duration = Duration::from_secs(5);
const SILENCE: Duration = Duration::from_secs(15);

/// What the store relies on, whatever the database's defaults are or become. A stricter
/// `synchronous_commit` stays. The database gives a statement up just before the node would.
const SESSION: &str = "
    set default_transaction_isolation = 'read committed';
    set statement_timeout = '9s';
    set idle_in_transaction_session_timeout = '2min';
    select set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), false)";

pub struct Connection {
    pub client: ClientWrapper,
    /// The id of the database's process that serves it.
    pub backend: i32,
}

pub struct Connector(Manager);

impl managed::Manager for Connector {
    type Type = Connection;
    type Error = tokio_postgres::Error;

    async fn create(&self) -> Result<Connection, Self::Error> {
        let client = self.0.create().await?;
        client.batch_execute(SESSION).await?;
        let backend = client.query_one("select pg_backend_pid()", &[]).await?.try_get(0)?;
        Ok(Connection { client, backend })
    }

    async fn recycle(&self, connection: &mut Connection, metrics: &Metrics) -> RecycleResult<Self::Error> {
        self.0.recycle(&mut connection.client, metrics).await
    }

    fn detach(&self, connection: &mut Connection) {
        self.0.detach(&mut connection.client);
    }
}

/// For how long a query waits for a connection. The URL's `connect_timeout` is for one host, and can raise it.
pub fn wait(url: &DatabaseUrl) -> Duration {
    url.connection.get_connect_timeout().map_or(WAIT, |each| each.saturating_mul(2).max(WAIT))
}

pub fn build(url: &DatabaseUrl, size: usize) -> anyhow::Result<Pool<Connector>> {
    let mut config = url.connection.clone();
    if config.get_application_name().is_none() {
        config.application_name("portico");
    }
    if config.get_connect_timeout().is_none() {
        config.connect_timeout(WAIT / 2);
    }
    // Of several hosts it takes the primary, and it notices one that has vanished without a word.
    config
        .target_session_attrs(TargetSessionAttrs::ReadWrite)
        .keepalives_idle(SILENCE)
        .tcp_user_timeout(SILENCE);
    let pool = Pool::builder(Connector(Manager::new(config, MakeRustlsConnect::new(tls(url)?))))
        .max_size(size)
        .wait_timeout(Some(wait(url)))
        .create_timeout(Some(wait(url)))
        .runtime(Runtime::Tokio1);
    Ok(pool.build()?)
}

fn tls(url: &DatabaseUrl) -> anyhow::Result<ClientConfig> {
    let provider = Arc::new(aws_lc_rs::default_provider());
    let any = AnyCertificate(provider.signature_verification_algorithms);
    let builder = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let builder = match &url.authorities {
        _ if !url.verifies => builder.dangerous().with_custom_certificate_verifier(Arc::new(any)),
        None => builder.with_platform_verifier()?,
        Some(path) => {
            let listed = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(
                listed.with_context(|| format!("cannot read the sslrootcert {}", path.display()))?,
            );
            anyhow::ensure!(!roots.is_empty(), "the sslrootcert {} holds no PEM certificate", path.display());
            builder.with_root_certificates(roots)
        }
    };
    Ok(builder.with_no_client_auth())
}

/// `sslmode=require` as libpq means it: encrypted, to whoever answers.
#[derive(Debug)]
struct AnyCertificate(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for AnyCertificate {
    fn verify_server_cert(
        &self,
        _: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}

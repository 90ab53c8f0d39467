//! TLS, with a certificate that can be renewed while the server runs.

use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use anyhow::{Context, anyhow, ensure};
use arc_swap::ArcSwap;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};

use crate::base::files::stamp;
use crate::config::TlsSettings;
use crate::locked;

type Stamps = [Option<(SystemTime, u64)>; 2];

pub struct Tls {
    files: TlsSettings,
    config: ArcSwap<ServerConfig>,
    tried: Mutex<Stamps>,
}

fn stamps(files: &TlsSettings) -> Stamps {
    [stamp(&files.certificate), stamp(&files.key)]
}

fn read(TlsSettings { certificate, key }: &TlsSettings) -> anyhow::Result<ServerConfig> {
    let chain = CertificateDer::pem_file_iter(certificate).and_then(Iterator::collect);
    let chain =
        chain.with_context(|| format!("cannot read certificates in PEM from {}", certificate.display()))?;
    ensure!(!Vec::is_empty(&chain), "{} holds no certificate in PEM", certificate.display());
    // The parser's own error can quote a line of the file.
    let private = PrivateKeyDer::from_pem_file(key)
        .map_err(|_| anyhow!("cannot read an unencrypted private key in PEM from {}", key.display()))?;
    let builder = ServerConfig::builder_with_provider(Arc::new(default_provider()))
        .with_safe_default_protocol_versions()?;
    let config = builder.with_no_client_auth().with_single_cert(chain, private);
    let mut config = config.with_context(|| {
        format!("{} is not the key of the first certificate in {}", key.display(), certificate.display())
    })?;
    config.alpn_protocols = vec![b"http/1.1".into()];
    Ok(config)
}

impl Tls {
    pub fn load(files: &TlsSettings) -> anyhow::Result<Self> {
        Ok(Self {
            tried: Mutex::new(stamps(files)),
            config: ArcSwap::from_pointee(read(files)?),
            files: files.clone(),
        })
    }

    pub fn acceptor(&self) -> TlsAcceptor {
        self.config.load_full().into()
    }

    /// Takes over the files if they have changed and fit each other.
    pub fn reload(&self) {
        let now = stamps(&self.files);
        if std::mem::replace(&mut *locked(&self.tried), now) == now {
            return;
        }
        match read(&self.files) {
            Ok(config) => {
                self.config.store(Arc::new(config));
                tracing::info!("took over the new TLS certificate");
            }
            Err(error) => tracing::warn!("the TLS certificate stays as it was: {error:#}"),
        }
    }
}

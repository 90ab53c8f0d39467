//! `portico serve` and `portico demo`.

use std::net::SocketAddr;
use std::path::Path;

use anyhow::{Context, ensure};
use tempfile::TempDir;

use crate::base::clock::Clock;
use crate::config::ConfigFile;
use crate::demo::Demo;
use crate::http::listen;
use crate::server::{Server, claim_port};

pub async fn serve(config: &Path) -> anyhow::Result<()> {
    let file = ConfigFile::read(config)?;
    let server = Server::open(&file, Clock::system()).await?;
    let listener = claim_port(&file.server()?).await?;
    // Renewal hooks send SIGHUP, which would end the process. A new certificate is noticed without it.
    #[cfg(unix)]
    let _ignored = tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?;
    server.serve(listener, stop_signal()?).await
}

pub async fn demo(address: SocketAddr) -> anyhow::Result<()> {
    let stop = stop_signal()?;
    let (demo, _folder) = prepare_demo(address, None).await?;
    println!("{}", demo.welcome);
    demo.serve(stop).await
}

/// `plugin` names one that is being written, which gets a page in the app. The folder holds the data.
pub async fn prepare_demo(address: SocketAddr, plugin: Option<&str>) -> anyhow::Result<(Demo, TempDir)> {
    ensure!(
        address.ip().is_loopback(),
        "the demo's passwords are public, so it listens on loopback only; try --listen 127.0.0.1:{}",
        address.port()
    );
    let listener = listen(address).with_context(|| {
        format!("cannot listen on {address}; pick another port with --listen 127.0.0.1:PORT")
    })?;
    let folder = tempfile::Builder::new().prefix("portico-demo").tempdir()?;
    eprintln!("Compiling the bundled plugins…");
    Ok((Demo::prepare(listener, folder.path(), plugin).await?, folder))
}

/// Completes at Ctrl-C, or when a service manager asks the process to stop.
pub fn stop_signal() -> std::io::Result<impl Future<Output = ()>> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let (mut interrupt, mut terminate) =
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        Ok(async move {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = terminate.recv() => {}
            }
            // All that was acknowledged is on disk, so a stop that hangs can safely be cut short.
            std::thread::spawn(|| {
                std::thread::sleep(std::time::Duration::from_secs(30));
                std::process::exit(1)
            });
        })
    }
    #[cfg(not(unix))]
    Ok(async { _ = tokio::signal::ctrl_c().await })
}

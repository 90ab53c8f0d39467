//! The command line.

mod init;
mod run;
mod user;

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use tracing_subscriber::EnvFilter;

/// An OpenID Connect server whose login logic runs as sandboxed WebAssembly plugins.
#[derive(Parser)]
#[command(name = "portico", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a throwaway server with a demo app and demo users
    Demo {
        /// A loopback address and port
        #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8080")]
        listen: SocketAddr,
    },
    /// Write a configuration to start from
    Init(init::Init),
    /// Run the server
    Serve(ConfigOption),
    /// Manage users, whether or not the server is running
    #[command(subcommand)]
    User(user::UserCommand),
}

#[derive(Args)]
struct ConfigOption {
    /// The configuration file
    #[arg(long, short, value_name = "FILE", env = "PORTICO_CONFIG", default_value = "portico.toml")]
    config: PathBuf,
}

/// Exits with 0 on success, 1 on a failure and 2 on a mistake in the arguments.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    start_log(if matches!(command, Command::Serve(_)) { "warn,portico=info" } else { "warn" });
    let run = async {
        match command {
            Command::Demo { listen } => run::demo(listen).await,
            Command::Init(init) => init.run(),
            Command::Serve(ConfigOption { config }) => run::serve(&config).await,
            Command::User(command) => command.run().await,
        }
    };
    match tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| runtime.block_on(run)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            format!("{error:#}").lines().for_each(|line| eprintln!("error: {line}"));
            ExitCode::FAILURE
        }
    }
}

fn start_log(default: &str) {
    let filter = EnvFilter::try_from_env("PORTICO_LOG").unwrap_or_else(|_| EnvFilter::new(default));
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_target(false);
    log.with_writer(std::io::stderr).with_ansi(std::io::stderr().is_terminal()).init();
}

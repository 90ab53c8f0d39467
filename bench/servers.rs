//! Starts the servers that are measured, each on the cores that it should have.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::support::faults::QUIET;
use crate::support::*;

pub const SERVER_CORE: &str = "0";
pub const LOAD_CORE: &str = "1";
pub const BOTH_CORES: &str = "0,1";
pub const SECRET: &str = "bench-secret-for-tests";
pub const CALLBACK: &str = "http://127.0.0.1:9000/callback";

pub fn pin_load(cores: &str) {
    succeeds(Command::new("taskset").args(["--pid", "--cpu-list", cores, &std::process::id().to_string()]));
}

pub fn on_cores(cores: &str) -> String {
    format!("{QUIET}; taskset --pid --cpu-list {cores} $$ >/dev/null")
}

/// A client that gets tokens for itself, through these hooks.
pub fn service(algorithm: &str, hook: &str) -> Value {
    json!({"secret": SECRET, "grant_types": ["client_credentials"], "scopes": ["api"], "access_token_alg": algorithm, "update_token": [hook]})
}

/// The example with the clients that the peer has too. Its acr `named` signs in whomever the request
/// names, so that making sessions costs no password hash.
pub fn setup() -> Setup {
    let app = json!({
        "secret": SECRET, "redirect_uris": [CALLBACK], "scopes": ["openid", "email"], "update_token": ["claims"],
        "grant_types": ["authorization_code", "refresh_token"], "access_token_alg": "ES256", "id_token_alg": "ES256",
        "permissions": ["introspect", "access.check"], "default_acr": "named",
    });
    let named = json!({"begin": [["identify", "$parameter.tenant_hint"], ["amr", "pwd"]]});
    Setup::new().puppet("named", named).with(json!({
        "clients": {"app": app, "ES256": service("ES256", "claims"), "RS256": service("RS256", "claims")},
        "throttle": {"logins_per_minute": 100_000_000},
    }))
}

pub fn password(number: usize) -> String {
    format!("password-{}", number % 2)
}

/// Starts Portico with the users `user0`, `user1` and so on.
pub async fn start(setup: Setup, cores: &str, users: usize) -> Portico {
    start_under(setup, &on_cores(cores), users).await
}

/// The same after shell commands.
pub async fn start_under(setup: Setup, shell: &str, users: usize) -> Portico {
    let portico = setup.spawn_bare(shell).await;
    portico.import(
        (0..2)
            .map(|number| json!({"username": format!("model{number}"), "password": password(number)}))
            .collect(),
    );
    let models = portico.json("user export");
    let hash = |number: usize| {
        &models
            .as_array()
            .unwrap()
            .iter()
            .find(|user| user["username"] == format!("model{}", number % 2))
            .unwrap()["password_hash"]
    };
    let user = |number| json!({"username": format!("user{number}"), "email": format!("user{number}@example.com"), "password_hash": hash(number)});
    for first in (0..users).step_by(50_000) {
        portico.import((first..users.min(first + 50_000)).map(user).collect());
    }
    portico
}

pub async fn start_peer() -> (Process, u16) {
    let (folder, port) = (Path::new(env!("CARGO_MANIFEST_DIR")).join("bench/peer"), free_port());
    let architecture = if cfg!(target_arch = "aarch64") { "arm64" } else { "x64" };
    let node = folder.join(format!("node_modules/node-linux-{architecture}/bin/node"));
    let mut command = Command::new("taskset");
    command.args(["--cpu-list", SERVER_CORE]).args([node, folder.join("server.mjs")]).arg(port.to_string());
    (
        listening(command.env("NODE_ENV", "production").stdout(Stdio::null()).stderr(Stdio::null()), port)
            .await,
        port,
    )
}

/// `VmRSS` is what is resident now, and `VmHWM` the most that ever was.
pub fn megabytes(process: u32, field: &str) -> u64 {
    process_figure(process, "status", &format!("{field}:")) * 1024 / 1_000_000
}

/// After two rounds of Portico's housekeeping.
pub async fn idle_megabytes(process: u32) -> u64 {
    tokio::time::sleep(std::time::Duration::from_secs(21)).await;
    megabytes(process, "VmRSS")
}

/// What the store takes on the disk.
pub fn stored_megabytes(portico: &Portico) -> u64 {
    let on_disk = |folder: PathBuf| {
        let output = Command::new("du").args(["--summarize", "--block-size=1"]).arg(folder).output().unwrap();
        String::from_utf8(output.stdout).unwrap().split_whitespace().next().unwrap().to_owned()
    };
    let bytes = match &portico.setup.database {
        Some(database) => database.query("select pg_total_relation_size('portico_rows')"),
        None => on_disk(portico.data_dir().join("store")),
    };
    bytes.parse::<u64>().unwrap() / 1_000_000
}

/// A field of one of a process's files in `/proc`.
pub fn process_figure(process: u32, file: &str, field: &str) -> u64 {
    let text = std::fs::read_to_string(format!("/proc/{process}/{file}")).unwrap();
    text.lines().find_map(|line| line.strip_prefix(field)?.split_whitespace().next()?.parse().ok()).unwrap()
}

/// In user and kernel mode, over all its threads.
pub fn processor_time(process: u32) -> std::time::Duration {
    let text = std::fs::read_to_string(format!("/proc/{process}/stat")).unwrap();
    let fields = text.rsplit(')').next().unwrap().split_whitespace();
    std::time::Duration::from_millis(
        10 * fields.skip(11).take(2).map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>(),
    )
}

//! The example configuration with a test's changes, in a folder of its own.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use portico::base::clock::Clock;
use portico::config::ConfigFile;
use portico::store::{OpenError, Store};
use serde_json::{Value, json};
use tempfile::TempDir;

use super::Database;

const EXAMPLE: &str = include_str!("../fixtures/example/portico.toml");
const SHARED_KEY: &str = "6b6579206f66206e6f64657320696e2074657374732c206e6f20736563726574";
pub const EVERY_CAPABILITY: [&str; 10] = [
    "users",
    "passwords",
    "identify",
    "user-secrets",
    "sessions",
    "cache",
    "seal",
    "cookies",
    "http",
    "headers",
];

/// The path of one of the tests' own plugins.
pub fn component(name: &str) -> String {
    format!("{}/tests/plugins/dist/{name}.wasm", env!("PORTICO_COMPONENTS"))
}

/// The puppet as another version, which its command `build` tells.
pub fn puppet_build(number: usize) -> Vec<u8> {
    let (mut bytes, mark) = (std::fs::read(component("puppet")).unwrap(), b"puppet build 000000");
    let at = bytes.windows(mark.len()).position(|window| window == mark).unwrap();
    bytes[at..at + mark.len()].copy_from_slice(format!("puppet build {number:06}").as_bytes());
    bytes
}

/// The compiled plugins, which all servers of the tests share.
pub fn shared_cache() -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join("compiled")
}

/// A port below the range of outgoing connections, so that it stays free while a server restarts.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let candidate = || {
        u16::try_from(20_000 + (std::process::id() * 997 + NEXT.fetch_add(1, Ordering::Relaxed)) % 12_000)
            .unwrap()
    };
    std::iter::repeat_with(candidate).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

pub(super) fn merge(base: &mut Value, change: Value) {
    match (base, change) {
        (Value::Object(base), Value::Object(change)) => {
            for (key, value) in change {
                match value {
                    Value::Null => _ = base.remove(&key),
                    value => merge(base.entry(key).or_insert(json!({})), value),
                }
            }
        }
        (base, change) => *base = change,
    }
}

/// The example configuration, with a test's changes.
pub struct Setup {
    pub(super) config: Value,
    port: u16,
    folder: TempDir,
    pub database: Option<Arc<Database>>,
    /// The one that cargo has built, unless `PORTICO_BINARY` names another to try.
    pub binary: String,
}

impl Setup {
    pub fn new() -> Self {
        let (port, folder) = (free_port(), TempDir::new().unwrap());
        let server = json!({"issuer": format!("http://127.0.0.1:{port}"), "listen": format!("127.0.0.1:{port}"), "cache_dir": shared_cache()});
        let binary = std::env::var("PORTICO_BINARY").unwrap_or(env!("CARGO_BIN_EXE_portico").into());
        Self { config: toml::from_str(EXAMPLE).unwrap(), port, folder, database: None, binary }
            .with(json!({"server": server}))
    }

    /// Merges tables; `null` removes a key.
    pub fn with(mut self, change: Value) -> Self {
        merge(&mut self.config, change);
        self
    }

    /// Replaces all but `[server]` by the tables of another configuration.
    pub fn instead(mut self, mut config: Value) -> Self {
        config["server"] = self.config["server"].take();
        Self { config, ..self }
    }

    /// Adds a plugin and an acr of the same name, which the client `web` may ask for.
    pub fn step(self, name: &str, settings: Value) -> Self {
        self.with(json!({
            "plugins": {name: settings},
            "acr": {name: {"level": 10, "steps": [name]}},
            "clients": {"web": {"allowed_acrs": null}},
        }))
    }

    pub fn puppet(self, name: &str, script: Value) -> Self {
        self.step(name, json!({"path": component("puppet"), "grants": EVERY_CAPABILITY, "config": script}))
    }

    /// Makes `X-Forwarded-For` count, so that a test can come from any address.
    pub fn behind_proxy(self) -> Self {
        self.with(json!({"server": {"trusted_proxies": ["127.0.0.1"]}}))
    }

    /// With a PostgreSQL cluster of its own.
    pub fn on_postgres(self) -> Self {
        self.on(Database::new().into())
    }

    pub fn on(self, database: Arc<Database>) -> Self {
        std::fs::create_dir_all(self.path("data")).unwrap();
        std::fs::write(self.path("data/master.key"), SHARED_KEY).unwrap();
        // On a busy machine, the handshakes of an unoptimised build can take longer than the default allows.
        let change = json!({"server": {"database_url": format!("{}?connect_timeout=60", database.url())}});
        Self { database: Some(database), ..self }.with(change)
    }

    /// Another node of the same deployment.
    pub fn twin(&self) -> Self {
        let twin = Self { config: self.config.clone(), ..Self::new() }.on(self.database.clone().unwrap());
        let listen = format!("127.0.0.1:{}", twin.port);
        twin.with(json!({"server": {"listen": listen}}))
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self) -> PathBuf {
        std::fs::write(self.path("portico.toml"), toml::to_string(&self.config).unwrap()).unwrap();
        self.path("portico.toml")
    }

    pub async fn open_store(&self, clock: Clock) -> Result<Store, OpenError> {
        ConfigFile::read(&self.write()).unwrap().server().unwrap().store().open(clock).await
    }
}

//! Starts a server on the example configuration: in this process with a clock that the test moves,
//! or as the real binary.

use std::io::Write;
use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use portico::clock::Clock;
use portico::config::ConfigFile;
use portico::login::trace::{self, Trace};
use portico::presence::LocalCredential;
use portico::server::{Handle, Server};
use portico::services::Services;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::sync::oneshot;

use super::{Admin, Browser, Client, MANAGER_KEY, MEMBER_KEY, totp};

const EXAMPLE: &str = include_str!("../fixtures/example/portico.toml");
const USERS: &str = include_str!("../fixtures/example/users.json");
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

/// A port below the range of outgoing connections, so that it stays free while a server restarts.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let candidate = || {
        u16::try_from(20_000 + (std::process::id() * 997 + NEXT.fetch_add(1, Ordering::Relaxed)) % 12_000)
            .unwrap()
    };
    std::iter::repeat_with(candidate).find(|port| TcpListener::bind(("127.0.0.1", *port)).is_ok()).unwrap()
}

fn merge(base: &mut Value, change: Value) {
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
    config: Value,
    port: u16,
    folder: TempDir,
}

impl Setup {
    pub fn new() -> Self {
        let (port, folder) = (free_port(), TempDir::new().unwrap());
        let cache = Path::new(env!("CARGO_TARGET_TMPDIR")).join("compiled");
        let server = json!({"issuer": format!("http://127.0.0.1:{port}"), "listen": format!("127.0.0.1:{port}"), "cache_dir": cache});
        Self { config: toml::from_str(EXAMPLE).unwrap(), port, folder }.with(json!({"server": server}))
    }

    /// Merges tables; `null` removes a key.
    pub fn with(mut self, change: Value) -> Self {
        merge(&mut self.config, change);
        self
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

    pub fn port(&self) -> u16 {
        self.port
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn write(&self) -> PathBuf {
        std::fs::write(self.path("portico.toml"), toml::to_string(&self.config).unwrap()).unwrap();
        self.path("portico.toml")
    }

    /// Why the server refuses to start.
    pub async fn refusal(self) -> String {
        let opened = async { Server::open(&ConfigFile::read(&self.write())?, Clock::system()).await };
        format!("{:#}", opened.await.err().expect("the server started"))
    }

    /// Runs the server on threads of its own, with a stopped clock at the start of a TOTP period.
    pub async fn start(self) -> Portico {
        let clock = Clock::stopped_at(Clock::system().now() / 30 * 30);
        let ((stop, stopped), (ready, handle)) = (oneshot::channel(), oneshot::channel());
        let (config, port, server_clock) = (self.write(), self.port, clock.clone());
        let thread = std::thread::spawn(move || {
            tokio::runtime::Runtime::new().unwrap().block_on(async {
                let server = Server::open(&ConfigFile::read(&config).unwrap(), server_clock).await.unwrap();
                let listener = tokio::net::TcpListener::bind(("127.0.0.1", port)).await.unwrap();
                let handle = server.handle().clone();
                // The server first looks at its shutdown signal when it is ready.
                let shutdown = async {
                    _ = ready.send(handle);
                    _ = stopped.await;
                };
                server.serve(listener, shutdown).await.unwrap();
            });
        });
        let running = Running::Here {
            handle: handle.await.expect("the server did not start"),
            stop: Some((stop, thread)),
        };
        let portico = Portico { running, clock, setup: self };
        portico.import(serde_json::from_str(USERS).unwrap());
        portico
    }

    /// Runs the real binary, on the system's clock.
    pub async fn spawn(self) -> Portico {
        self.spawn_under("").await
    }

    /// The same, after shell commands such as `ulimit`.
    pub async fn spawn_under(self, shell: &str) -> Portico {
        let portico = Portico {
            running: Running::Process(self.launch(shell).await),
            clock: Clock::system(),
            setup: self,
        };
        portico.import(serde_json::from_str(USERS).unwrap());
        portico
    }

    async fn launch(&self, shell: &str) -> Process {
        let (log, config) = (self.path("log"), self.write());
        let mut command = Command::new("sh");
        command
            .args([
                "-c",
                &format!("{shell}\nexec \"$0\" serve --config \"$1\""),
                env!("CARGO_BIN_EXE_portico"),
            ])
            .arg(config);
        command.env("PORTICO_LOG", "portico=debug").stderr(std::fs::File::create(&log).unwrap());
        let mut process = Process(command.spawn().unwrap());
        for _ in 0..6000 {
            let log = std::fs::read_to_string(&log).unwrap();
            if log.contains("ready") {
                return process;
            }
            assert!(process.0.try_wait().unwrap().is_none(), "the server ended: {log}");
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        panic!("the server never became ready");
    }
}

/// A child that gets SIGKILL when it is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

enum Running {
    Here { handle: Handle, stop: Option<(oneshot::Sender<()>, JoinHandle<()>)> },
    Process(Process),
    Stopped,
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Self::Here { stop, .. } = self
            && let Some((stop, thread)) = stop.take()
        {
            _ = stop.send(());
            _ = thread.join();
        }
    }
}

pub struct Portico {
    running: Running,
    pub clock: Clock,
    pub setup: Setup,
}

impl Portico {
    pub async fn start() -> Self {
        Setup::new().start().await
    }

    pub async fn with(change: Value) -> Self {
        Setup::new().with(change).start().await
    }

    pub fn issuer(&self) -> String {
        self.setup.config["server"]["issuer"].as_str().unwrap().into()
    }

    /// Where a route really is: the issuer may name a proxy that is not there.
    pub fn url(&self, route: &str) -> String {
        let path = url::Url::parse(&self.issuer()).unwrap().path().trim_end_matches('/').to_owned();
        format!("http://127.0.0.1:{}{path}{route}", self.setup.port)
    }

    pub fn browser(&self) -> Browser {
        Browser::new(self.issuer().trim_end_matches('/'), &self.url(""))
    }

    pub fn client(&self, id: &str) -> Client {
        let config = &self.setup.config["clients"][id];
        let text = |value: &Value| value.as_str().map(str::to_owned);
        Client::new(
            self.url(""),
            id,
            text(&config["secret"]),
            text(&config["redirect_uris"][0]).unwrap_or_default(),
        )
    }

    pub fn web(&self) -> Client {
        self.client("web")
    }

    /// The present one-time code of `member` or `manager`.
    pub fn code(&self, username: &str) -> String {
        totp(if username == "manager" { MANAGER_KEY } else { MEMBER_KEY }, self.clock.now())
    }

    pub fn handle(&self) -> &Handle {
        let Running::Here { handle, .. } = &self.running else { panic!("the server is another process") };
        handle
    }

    pub fn services(&self) -> &Services {
        self.handle().services()
    }

    pub fn process(&mut self) -> &mut Child {
        let Running::Process(Process(child)) = &mut self.running else { panic!("the server is no process") };
        child
    }

    /// The admin API, as the local command line reaches it.
    pub fn admin(&self) -> Admin {
        let LocalCredential { url, token, .. } =
            LocalCredential::find(&self.setup.path("data")).unwrap().unwrap();
        Admin::new(url, token.expose())
    }

    /// Runs a command that must succeed, and returns what it printed.
    #[track_caller]
    pub fn cli(&self, line: &str) -> String {
        let output = self.run(&line.split(' ').collect::<Vec<_>>(), "");
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.cli(&format!("{line} --json"))).unwrap()
    }

    /// Runs a command that must fail with this exit code, and returns its complaint.
    #[track_caller]
    pub fn refused(&self, line: &str, code: i32) -> String {
        let output = self.run(&line.split(' ').collect::<Vec<_>>(), "");
        let complaint = String::from_utf8(output.stderr).unwrap();
        assert_eq!(output.status.code(), Some(code), "{line}: {complaint}");
        complaint
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::write(self.setup.path(name), content).unwrap();
    }

    /// Changes the configuration file, and nothing else.
    pub fn edit(&mut self, change: Value) {
        merge(&mut self.setup.config, change);
        self.setup.write();
    }

    /// The kinds of the audit trail's events that start with `prefix`, the oldest first.
    pub async fn audited(&self, prefix: &str) -> Vec<String> {
        let events = self.admin().get("/audit?limit=1000").await;
        let kinds =
            events.as_array().unwrap().iter().rev().map(|event| event["kind"].as_str().unwrap().to_owned());
        kinds.filter(|kind| kind.starts_with(prefix)).collect()
    }

    /// Changes the running configuration as the file would.
    pub fn apply(&mut self, change: Value) {
        self.edit(change);
        self.cli("apply");
    }

    /// The trace of the one login that began last.
    pub async fn trace(&self) -> Trace {
        trace::recent(&self.services().store, None, 1).await.unwrap().remove(0)
    }

    /// Why the login that began last failed.
    pub async fn cause(&self) -> String {
        self.trace().await.nodes.pop().unwrap().detail.unwrap_or_default()
    }

    /// Adds users, or changes those who exist.
    pub fn import(&self, users: Value) {
        std::fs::write(self.setup.path("users.json"), users.to_string()).unwrap();
        let output = self.run(&["user", "import", "users.json", "--update"], "");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }

    /// Runs the command line in the server's folder.
    pub fn run(&self, arguments: &[&str], input: &str) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_portico"));
        command.args(arguments).current_dir(self.setup.folder.path());
        let mut child =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        _ = child.stdin.take().unwrap().write_all(input.as_bytes());
        child.wait_with_output().unwrap()
    }

    /// What the binary has logged since it last started.
    pub fn log(&self) -> String {
        std::fs::read_to_string(self.setup.path("log")).unwrap()
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        self.running = Running::Stopped;
    }

    /// `kill -9`, then a new process on the same data with these changes to the configuration.
    pub async fn restart(&mut self, change: Value) {
        self.kill();
        merge(&mut self.setup.config, change);
        self.running = Running::Process(self.setup.launch("").await);
    }
}

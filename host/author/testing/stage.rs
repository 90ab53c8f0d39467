//! The server on which one file's scenarios are played. Each begins with the store and the clock as they were set up.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use serde_json::{Map, Value, json};
use tempfile::TempDir;

use super::checks::{Aftermath, compare};
use super::mocks::{self, Traffic};
use super::play::Player;
use super::scenario::{Scenario, Suite};
use crate::admin::users::{self, UserImport};
use crate::author::binding::Binding;
use crate::author::{Project, cache};
use crate::base::clock::{Clock, Timestamp};
use crate::config::ConfigFile;
use crate::locked;
use crate::monitoring::audit::Author;
use crate::plugins::LogEntry;
use crate::server::{Handle, Server};
use crate::store::NamedRow;
use crate::users::import::{Progress, Row};

pub const ISSUER: &str = "http://localhost";
pub const REDIRECT_URI: &str = "https://app.example/callback";
pub const ACR: &str = "test";
pub const SECRET: &str = "the-secret-of-every-client-in-a-scenario";
/// Of every user who is given none.
pub const PASSWORD: &str = "the-password-of-a-scenario";
/// Of every user with `otp = true`.
pub const OTP_KEY: &str = "OBXXE5DJMNXS243DMVXGC4TJN4WWWZLZ";

pub struct Stage {
    pub server: Handle,
    plugin: String,
    traffic: Arc<Mutex<Traffic>>,
    rows: Vec<NamedRow>,
    began: Timestamp,
    _scratch: TempDir,
}

fn row((user, line): (&Map<String, Value>, usize)) -> Row {
    let mut user = user.clone();
    if user.remove("otp") == Some(true.into()) {
        user.insert("totp_secret".into(), OTP_KEY.into());
    }
    if !user.contains_key("password_hash") {
        user.entry("password").or_insert(PASSWORD.into());
    }
    Row::new(line, &user.into())
}

/// With a client for each that a scenario names, which may ask for all that its scenarios do.
fn document(suite: &Suite, plugin: &str) -> Value {
    let mut scopes = BTreeSet::from(["openid", "profile", "email"]);
    scopes.extend(
        suite.scenarios.iter().flat_map(|it| it.scope.iter().flat_map(|scope| scope.split_whitespace())),
    );
    let client = json!({
        "secret": SECRET, "redirect_uris": [REDIRECT_URI], "scopes": scopes,
        "grant_types": ["authorization_code", "refresh_token", "password", "client_credentials"],
    });
    let mut document = json!({
        "acr": {"password": {"level": 10, "steps": ["password"]}, "otp": {"level": 20, "builds_on": "password", "steps": ["otp"]}},
        "clients": suite.scenarios.iter().map(|it| (it.client.clone(), client.clone())).collect::<Map<_, _>>(),
        "throttle": {"logins_per_minute": 100_000},
        "plugins": {plugin: suite.settings},
    });
    json_patch::merge(&mut document, &suite.setup.clone().into());
    document
}

impl Stage {
    pub async fn set(project: &Project, suite: &Suite) -> anyhow::Result<Self> {
        let upload = project.compile("release")?;
        let scratch = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?;
        let (path, cache) = (scratch.path().join("portico.toml"), cache::folder(scratch.path()));
        let settings =
            json!({"issuer": ISSUER, "listen": "127.0.0.1:0", "data_dir": "data", "cache_dir": cache});
        let first = json!({"server": settings, "acr": {"password": {"level": 10, "steps": ["password"]}}});
        std::fs::write(&path, toml::to_string(&first)?)?;
        let clock = Clock::stopped_at(Clock::system().now());
        let server = Server::open(&ConfigFile::read(&path)?, clock).await?.handle().clone();
        let (services, traffic) = (server.services(), Arc::<Mutex<Traffic>>::default());
        services.mail.keep_letters();
        suite.geoip.iter().for_each(|records| services.geoip.answer_with(records.clone()));
        let mocked = traffic.clone();
        services.outbound.answer_with(move |request| mocks::answer(&mocked, request));

        let mocked = suite.mocks().map(|mock| mock.url.origin().ascii_serialization());
        let origins = Vec::from_iter(mocked.chain(suite.origins.clone()).collect::<BTreeSet<_>>());
        let binding = Binding {
            name: &project.name,
            config: suite.config.clone(),
            origins: &origins,
            acr: ACR,
            builds_on: suite.builds_on.as_deref(),
            is_gate: suite.gate,
            clients: &Vec::from_iter(suite.scenarios.iter().map(|scenario| scenario.client.as_str())),
        };
        if !suite.users.is_empty() {
            let import = UserImport {
                rows: suite.users.iter().zip(1..).map(row).collect(),
                update: false,
                dry_run: false,
            };
            users::import(services, &[], &Author::internal("local"), import, &Progress::default()).await?;
        }
        // After the users, so that a listener does not hear of those.
        binding.apply(upload, server.deployments(), document(suite, &project.name)).await?;
        let (rows, began) = (services.store.all_rows().await?, services.clock.now());
        Ok(Self { server, plugin: project.name.clone(), traffic, rows, began, _scratch: scratch })
    }

    fn log(&self, after: u64) -> Vec<LogEntry> {
        self.server.deployments().runtime.activity(&self.plugin, &self.server.services().metrics).log(after)
    }

    /// What was not as expected, and the plugin's log.
    pub async fn play(
        &self,
        suite: &Suite,
        scenario: &Scenario,
    ) -> anyhow::Result<(Vec<String>, Vec<String>)> {
        let services = self.server.services();
        services.clock.return_to(self.began);
        services.store.return_to(&self.rows).await?;
        services.mail.forget_letters();
        *locked(&self.traffic) =
            Traffic { mocks: [&scenario.http[..], &suite.http].concat(), ..Traffic::default() };
        let logged = self.log(0).last().map_or(0, |entry| entry.number);
        let recorded = services.audit.events(None, usize::MAX).await?;
        let played = Player::new(&self.server, &self.plugin, suite, scenario).play().await;
        let log: Vec<_> = self.log(logged).into_iter().map(|entry| entry.text).collect();
        let (mut users, mut events) = (Map::new(), services.audit.events(None, usize::MAX).await?);
        for name in scenario.expect.users.keys() {
            users.insert(
                name.clone(),
                users::show(services, name).await.map_or(false.into(), |user| json!(user)),
            );
        }
        events.retain(|event| recorded.iter().all(|earlier| earlier.id != event.id));
        let aftermath = Aftermath {
            users: users.into(),
            event_kinds: events.into_iter().rev().map(|event| event.kind).collect(),
            letters: services.mail.kept_letters().into_iter().rev().collect(),
        };
        let failures = match played {
            Ok(played) => compare(&scenario.expect, &played, &locked(&self.traffic), &aftermath, &log),
            Err(error) => vec![format!("{error:#}")],
        };
        Ok((failures, log))
    }
}

//! Events, changes of users, routes, mail, schedules and gates, and the grants that go with them.

mod changes;
mod events;
mod facts;
mod finding;
mod gates;
mod kit;
mod links;
mod options;
mod passwords;
mod routes;
mod signing;
mod unattended;
mod webhook;

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use axum::response::IntoResponse;
use http::StatusCode;

use crate::support::*;

pub const AGENT_GRANTS: [&str; 8] =
    ["users", "passwords", "profiles", "set-password", "provision", "sign", "geoip", "mail"];
const IMPORTS: &str = "import { Refusal, audit, cache, config, geoip, host, mail, passwords, profiles, provision, \
    sign, users } from 'portico';";

impl Setup {
    /// The script `NAME.js`. It imports much, and asks for the `grants` of its settings.
    pub fn scripted(self, name: &str, source: &str, settings: Value) -> Self {
        let capabilities = settings.get("grants").map_or("[]".into(), Value::to_string);
        let file = format!("{name}.js");
        std::fs::write(
            self.path(&file),
            format!("{source}\n{IMPORTS} export const capabilities = {capabilities};"),
        )
        .unwrap();
        self.with(json!({"plugins": {name: patched(settings, json!({"path": file}))}}))
    }

    /// The same for the body of a `login`, as an acr of its name.
    pub fn scripted_step(self, name: &str, body: &str, settings: Value) -> Self {
        self.scripted(name, &format!("export async function login(login) {{ {body} }}"), settings)
            .step(name, json!({}))
    }

    /// The plugin that obeys [`Portico::order`].
    pub fn agent(self, settings: Value) -> Self {
        let usual = json!({"path": component("agent"), "grants": AGENT_GRANTS, "routes": true});
        self.with(json!({"plugins": {"agent": patched(usual, settings)}}))
    }
}

impl Portico {
    pub async fn order(&self, order: &str, value: Value) -> Answer {
        Answer::of(http().post(self.url(&format!("/plugins/agent/{order}"))).json(&value)).await
    }

    /// For an order that must be carried out.
    async fn ask(&self, order: &str, value: impl Into<Value>) -> Value {
        let answer = self.order(order, value.into()).await;
        assert_eq!(answer.status, 200, "{order}: {} {}", answer.body, self.last_log("agent").await);
        answer.body
    }

    pub async fn last_log(&self, plugin: &str) -> String {
        let lines = self.admin().get(&format!("/plugins/{plugin}/log")).await;
        lines.as_array().unwrap().last().map(|line| line["text"].as_str().unwrap().into()).unwrap_or_default()
    }

    async fn user(&self, name: &str) -> Value {
        self.admin().get(&format!("/users/{name}")).await
    }

    async fn add_user(&self, name: &str) {
        assert_eq!(self.admin().send("POST /users", &json!({"username": name})).await.status, 201);
    }

    async fn backlog(&self, plugin: &str) -> Value {
        self.admin().get(&format!("/plugins/{plugin}/backlog")).await
    }

    /// Waits until a listener has heard all that there is.
    async fn drained(&self, plugin: &str) {
        eventually(async || self.backlog(plugin).await["waiting"] == 0).await;
    }
}

/// A service that answers with a status that the test can change. It never answers at `/hang`, nor while that is 0.
struct Receiver {
    mock: Mock,
    status: Arc<AtomicU16>,
}

impl Receiver {
    async fn start(status: u16) -> Self {
        let status = Arc::new(AtomicU16::new(status));
        let shared = status.clone();
        let answer = move |path: String, _| {
            let status = StatusCode::from_u16(shared.load(Ordering::SeqCst)).ok().filter(|_| path != "/hang");
            async move {
                match status {
                    Some(status) => status.into_response(),
                    None => std::future::pending().await,
                }
            }
        };
        Self { mock: Mock::start(answer).await, status }
    }

    fn answers(&self, status: u16) {
        self.status.store(status, Ordering::SeqCst);
    }

    /// Has a script's hook post what it is given to `/NAME`, and throw unless that works.
    fn hears(&self, setup: Setup, name: &str, hook: &str, settings: Value) -> Setup {
        let source = format!(
            "export async function {hook}(given) {{
                const fields = ['id', 'kind', 'author', 'userId', 'clientId', 'address', 'data', 'to', 'text', 'lastSuccessAt'];
                const body = JSON.stringify({{ ...Object.fromEntries(fields.map((it) => [it, given[it]])), user: given.user?.username }});
                const {{ status }} = await fetch('{}/{name}', {{ method: 'POST', body, timeoutMs: 25000 }});
                if (status === 422) given.giveUp('no such mailbox');
                if (status !== 200) throw new Error(`status ${{status}}`);
            }}",
            self.mock.origin
        );
        let usual =
            json!({"grants": ["http"], "http_origins": [self.mock.origin], "limits": {"wall_ms": 30_000}});
        setup.scripted(name, &source, patched(usual, settings))
    }

    fn heard(&self, name: &str) -> Vec<Value> {
        self.mock.bodies(&format!("/{name}"))
    }

    async fn has_heard(&self, name: &str, count: usize) -> Vec<Value> {
        eventually(async || self.heard(name).len() >= count).await;
        self.heard(name)
    }
}

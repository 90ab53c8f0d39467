//! Calls the hooks that no login leads to: events, routes, schedules and mail.

use std::rc::Rc;

use serde_json::{Map, Value};

use super::engine::check_redirect;
use super::sys::events::AuditEvent;
use super::sys::letters::Letter;
use super::sys::routes::RouteRequest;
use super::sys::schedules::ScheduledRun;
use super::world::{self, Installed, Phase, Shared, ensure};
use super::{Host, Mail};
use crate::{Delivery, Reply};

/// An event that so many listeners have led to goes to no further one.
const MAX_CAUSES: usize = 4;

/// An event of the audit trail.
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
#[non_exhaustive]
pub struct TestEvent {
    /// Such as `user.added`.
    pub kind: String,
    /// A line for people to read.
    pub detail: String,
    /// Who made a change.
    pub author: Option<String>,
    /// The id of the user whom it is about.
    pub user_id: Option<String>,
    /// The id of the client that it is about.
    pub client_id: Option<String>,
    /// The fields of its kind.
    pub data: Map<String, Value>,
    pub(super) id: String,
    pub(super) at: u64,
}

impl TestEvent {
    /// One of this kind, for [`Host::emit`].
    pub fn new(kind: &str) -> Self {
        Self { kind: kind.into(), ..Self::default() }
    }

    /// Says whom it is about.
    pub fn about(self, username: &str) -> Self {
        Self { user_id: Some(super::TestUser::new(username).id), ..self }
    }

    /// Says who made the change.
    pub fn by(self, author: &str) -> Self {
        Self { author: Some(author.into()), ..self }
    }

    /// Says which client it is about.
    pub fn client(self, id: &str) -> Self {
        Self { client_id: Some(id.into()), ..self }
    }

    /// Sets one of its fields.
    pub fn data(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.data.insert(name.into(), value.into());
        self
    }
}

/// A request to a route, for [`Host::route`].
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct TestRequest {
    pub(super) method: String,
    pub(super) path: String,
    pub(super) query: Vec<(String, String)>,
    pub(super) headers: Vec<(String, String)>,
    pub(super) body: Vec<u8>,
    /// Its user's name, and its scopes.
    pub(super) token: Option<(Option<String>, Vec<String>)>,
}

impl TestRequest {
    /// `path` is what follows `/plugins/NAME`, such as `/devices`.
    pub fn new(method: &str, path: &str) -> Self {
        Self { method: method.into(), path: path.into(), ..Self::default() }
    }

    /// Adds a parameter to the query.
    pub fn parameter(mut self, name: &str, value: &str) -> Self {
        self.query.push((name.into(), value.into()));
        self
    }

    /// Adds a header.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_lowercase(), value.into()));
        self
    }

    /// Sends these bytes.
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    /// Sends JSON.
    pub fn json(self, body: &Value) -> Self {
        self.body(body.to_string()).header("content-type", "application/json")
    }

    /// Sends a good access token with these scopes: a user's, or with `None` the client's own.
    pub fn token(self, username: Option<&str>, scopes: &[&str]) -> Self {
        Self {
            token: Some((username.map(Into::into), scopes.iter().map(|scope| (*scope).into()).collect())),
            ..self
        }
    }
}

/// Through the plugin that has the mail hook, if there is one and it is not the sender.
pub fn post(world: &Shared, mail: Mail, is_from_hook: bool) -> Result<(), String> {
    let plugins = world.borrow().plugins.clone();
    let Some((plugin, hook)) =
        plugins.iter().find_map(|plugin| Some((plugin, plugin.hooks.send_mail?))).filter(|_| !is_from_hook)
    else {
        world.borrow_mut().sent_mail.push(mail);
        return Ok(());
    };
    let letter = Letter(world.borrow_mut().new_id(), mail);
    match world::run(world, plugin, Phase::Mail, || hook(&letter))? {
        Delivery::Sent => Ok(()),
        Delivery::Undeliverable(cause) => Err(format!("plugin {}: {cause}", plugin.name)),
    }
}

impl Host {
    #[track_caller]
    fn installed(&self, plugin: &str) -> Rc<Installed> {
        self.0.borrow().plugin(plugin).expect("install the plugin first")
    }

    /// Puts an event on the audit trail, and then does as [`deliver_events`](Self::deliver_events).
    pub fn emit(&self, event: TestEvent) -> Result<(), String> {
        self.change(|world| world.record(event)).deliver_events()
    }

    /// Hands every listener the events that it has yet to hear of, and those that follow from them. Plugins' changes
    /// of users and their own events are on the trail, and logins are not. The error is the first listener's fault.
    pub fn deliver_events(&self) -> Result<(), String> {
        loop {
            let (place, plugins) = (self.0.borrow().delivered, self.0.borrow().plugins.clone());
            let Some((event, causes)) = self.0.borrow().events.get(place).cloned() else { return Ok(()) };
            self.0.borrow_mut().delivered += 1;
            for plugin in
                plugins.iter().filter(|plugin| causes.len() < MAX_CAUSES && !causes.contains(&plugin.name))
            {
                let Some(hook) = plugin.hooks.on_event else { continue };
                self.0.borrow_mut().causes = [causes.clone(), vec![plugin.name.clone()]].concat();
                let heard =
                    world::run(&self.0, plugin, Phase::Unattended, || hook(&AuditEvent(event.clone())));
                self.0.borrow_mut().causes.clear();
                heard?;
            }
        }
    }

    /// The audit trail, the oldest first.
    pub fn audit_trail(&self) -> Vec<TestEvent> {
        self.0.borrow().events.iter().map(|(event, _)| event.clone()).collect()
    }

    /// Sends a request to a plugin's route. The error is its fault.
    #[track_caller]
    pub fn route(&self, plugin: &str, request: TestRequest) -> Result<Reply, String> {
        let plugin = self.installed(plugin);
        let hook = plugin.hooks.route.expect("the plugin does not export `Route`");
        let check = |reply: &Reply| match reply {
            Reply::Redirect(url) => check_redirect(url),
            Reply::Json(status, _) | Reply::Text(status, _) => {
                ensure(
                    matches!(status, 200..300 | 400..600),
                    format_args!("it answered with the status {status}"),
                );
            }
        };
        world::run(&self.0, &plugin, Phase::Unattended, || hook(&RouteRequest(request)).inspect(check))
    }

    /// Runs a plugin's schedule once. The error is its fault.
    #[track_caller]
    pub fn run_schedule(&self, plugin: &str) -> Result<(), String> {
        let (plugin, now) = (self.installed(plugin), self.now());
        let hook = plugin.hooks.on_schedule.expect("the plugin does not export `OnSchedule`");
        let run = ScheduledRun(self.0.borrow().runs.get(&plugin.name).copied());
        world::run(&self.0, &plugin, Phase::Unattended, || hook(&run))?;
        self.0.borrow_mut().runs.insert(plugin.name.clone(), now);
        Ok(())
    }

    /// Sends a letter of the host's, through the plugin that has the mail hook. The error says why it has not gone.
    pub fn send_mail(&self, to: &str, subject: &str, text: &str) -> Result<(), String> {
        post(&self.0, Mail { to: to.into(), subject: subject.into(), text: text.into() }, false)
    }
}

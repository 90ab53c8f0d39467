//! All that the test host holds, and how a running hook reaches it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;

use serde_json::{Map, Value};

use super::changes::Changes;
use super::settings::Settings;
use super::sys::context::{Request, Session};
use super::{Hooks, HttpRequest, HttpResponse, Mail, TestEvent, TestUser};
use crate::Capability;
use crate::http::SendError;
use crate::user_secrets::FACTOR;

pub const ISSUER: &str = "https://id.example";

pub type Shared = Rc<RefCell<World>>;
pub type Service = Rc<dyn Fn(&HttpRequest) -> Result<HttpResponse, SendError>>;
/// By plugin, then by name.
pub type Attributes = BTreeMap<String, Map<String, Value>>;

pub struct Installed {
    pub name: String,
    /// The name of its type.
    pub code: &'static str,
    pub config: Value,
    pub capabilities: &'static [Capability],
    pub templates: &'static [(&'static str, &'static str)],
    pub scripts: &'static [(&'static str, &'static str)],
    pub per_grant: bool,
    pub hooks: Hooks,
}

/// Values by plugin and key, each with the time at which it expires.
#[derive(Clone, Default)]
pub struct Expiring(BTreeMap<(String, String), (Vec<u8>, u64)>);

impl Expiring {
    pub fn get(&self, plugin: &str, key: &str, now: u64) -> Option<(Vec<u8>, u64)> {
        self.0.get(&(plugin.into(), key.into())).filter(|(_, expires)| now < *expires).cloned()
    }

    pub fn set(&mut self, plugin: &str, key: &str, value: &[u8], expires: u64) {
        self.0.insert((plugin.into(), key.into()), (value.into(), expires));
    }
}

#[derive(Clone, Default)]
pub struct World {
    pub now: u64,
    pub drawn: u64,
    /// How often the test has changed it.
    pub edits: u64,
    pub plugins: Vec<Rc<Installed>>,
    /// By plugin.
    pub guarded_scopes: BTreeMap<String, Vec<String>>,
    pub acrs: Vec<String>,
    pub users: Vec<TestUser>,
    /// Users' ids, each with the time of a wrong attempt.
    pub failures: Vec<(String, u64)>,
    /// By user, plugin and key.
    pub secrets: BTreeMap<(String, String, String), Vec<u8>>,
    /// By user and plugin: how often the factor has been another.
    pub enrolments: BTreeMap<(String, String), u64>,
    /// An action of the account page is running, so a factor that it stores is a new one.
    pub enrols_anew: bool,
    pub sessions: Vec<Session>,
    pub browser_session: Option<String>,
    pub client: String,
    pub request: Request,
    pub cache: Expiring,
    pub cookies: Expiring,
    /// The cookies as they will be when the browser has the response.
    pub new_cookies: Expiring,
    pub sealed: Expiring,
    pub services: Vec<(String, Service)>,
    pub redirect_origins: Vec<String>,
    pub response_headers: Vec<(String, String)>,
    pub log: Vec<String>,
    pub sent_mail: Vec<Mail>,
    /// The claims of each JWT that counts as signed.
    pub signed: BTreeMap<String, Value>,
    pub settings: Settings,
    /// The audit trail, each event with the listeners whose calls have led to it.
    pub events: Vec<(TestEvent, Vec<String>)>,
    /// How many of them have been delivered.
    pub delivered: usize,
    /// The listeners that have led to the running call.
    pub causes: Vec<String>,
    /// When each plugin's latest run began that succeeded.
    pub runs: BTreeMap<String, u64>,
    pub changes: Changes,
}

impl World {
    pub fn plugin(&self, name: &str) -> Option<Rc<Installed>> {
        self.plugins.iter().find(|plugin| plugin.name == name).cloned()
    }

    pub fn user(&self, id: &str) -> Option<TestUser> {
        self.users.iter().find(|user| user.id == id && !user.is_disabled).cloned()
    }

    pub fn user_named(&self, username: &str) -> Option<TestUser> {
        self.users
            .iter()
            .find(|user| user.username == username.trim().to_lowercase() && !user.is_disabled)
            .cloned()
    }

    pub fn owner(&self, plugin: &str, key: &str) -> Option<TestUser> {
        let held = self
            .secrets
            .keys()
            .find(|(_, own, held)| own == plugin && held == key && key.starts_with("link:"));
        self.user(&held?.0)
    }

    pub fn session(&self, id: Option<&str>) -> Option<Session> {
        self.sessions.iter().find(|session| Some(session.id.as_str()) == id).cloned()
    }

    pub fn session_of_browser(&self) -> Option<Session> {
        self.session(self.browser_session.as_deref())
    }

    pub fn advance(&mut self, seconds: u64) {
        self.now += seconds;
        self.sessions.retain(|session| self.now < session.expires_at);
    }

    pub fn enrolment(&self, user: &str, plugin: &str) -> Option<u64> {
        let has_factor = self.secrets.contains_key(&(user.into(), plugin.into(), FACTOR.into()));
        self.enrolments.get(&(user.into(), plugin.into())).copied().filter(|_| has_factor)
    }

    /// Using a factor can change its secret, and that makes it no other.
    pub fn put_secret(&mut self, slot: (String, String, String), value: Vec<u8>, is_another: bool) {
        if slot.2 == FACTOR && (is_another || !self.secrets.contains_key(&slot)) {
            *self.enrolments.entry((slot.0.clone(), slot.1.clone())).or_default() += 1;
        }
        self.secrets.insert(slot, value);
    }

    /// The user whose password this is. A wrong one is counted.
    pub fn verify(&mut self, username: &str, password: &str) -> Option<TestUser> {
        let user = self.user_named(username)?;
        if user.password != password {
            self.failures.push((user.id, self.now));
            return None;
        }
        Some(user)
    }

    pub fn record(&mut self, event: TestEvent) {
        let event = TestEvent { id: self.new_id(), at: self.now, ..event };
        self.events.push((event, self.causes.clone()));
    }

    /// The same numbers in every run, so that a failure repeats.
    pub fn draw(&mut self) -> u64 {
        self.drawn += 1;
        std::hash::BuildHasher::hash_one(
            &std::hash::BuildHasherDefault::<std::hash::DefaultHasher>::new(),
            self.drawn,
        )
    }

    pub fn new_id(&mut self) -> String {
        format!("{:016x}{:016x}", self.draw(), self.draw())
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Phase {
    Loading,
    Browser,
    TokenEndpoint,
    /// A route, an event or a schedule.
    Unattended,
    BeforeChange,
    Mail,
}

thread_local! {
    static RUNNING: RefCell<Option<(Shared, Rc<Installed>, Phase)>> = const { RefCell::new(None) };
}

/// Runs a plugin's code. A broken rule, a panic or its own error comes back as the fault's cause.
pub fn run<T>(
    world: &Shared,
    plugin: &Rc<Installed>,
    phase: Phase,
    code: impl FnOnce() -> Result<T, String>,
) -> Result<T, String> {
    let before = world.borrow().new_cookies.clone();
    let outer = RUNNING.replace(Some((world.clone(), plugin.clone(), phase)));
    let outer_changes = std::mem::take(&mut world.borrow_mut().changes);
    let result = match catch_unwind(AssertUnwindSafe(code)) {
        Ok(answer) => answer.map_err(|message| format!("it reported an error: {message}")),
        Err(payload) => Err(match payload.downcast::<Trap>() {
            Ok(trap) => trap.0,
            Err(_) => "it panicked".into(),
        }),
    };
    RUNNING.set(outer);
    world.borrow_mut().changes = outer_changes;
    result.map_err(|cause| {
        world.borrow_mut().new_cookies = before;
        format!("plugin {}: {cause}", plugin.name)
    })
}

struct Trap(String);

/// Ends the running hook unless a rule holds, as the server's trap does.
pub fn ensure(rule: bool, cause: impl std::fmt::Display) {
    if !rule {
        resume_unwind(Box::new(Trap(cause.to_string())));
    }
}

pub fn running() -> (Shared, Rc<Installed>, Phase) {
    RUNNING
        .with_borrow(Clone::clone)
        .expect("the host's functions work only in a hook that a `testing::Host` runs")
}

pub fn phase() -> Phase {
    running().2
}

/// The world and the plugin of the running hook.
pub fn with<T>(look: impl FnOnce(&mut World, &Installed) -> T) -> T {
    let (world, plugin, _) = running();
    look(&mut world.borrow_mut(), &plugin)
}

/// The same for what needs a grant.
pub fn granted<T>(capability: Capability, act: impl FnOnce(&mut World, &Installed) -> T) -> T {
    let name = capability.name();
    ensure(phase() != Phase::Loading, format_args!("it used the capability `{name}` while loading"));
    let is_granted = running().1.capabilities.contains(&capability);
    ensure(is_granted, format_args!("it used the capability `{name}` without a grant"));
    with(act)
}

/// Whether a URL lies under an origin such as `https://api.example`.
pub fn is_under(url: &str, origin: &str) -> bool {
    url.strip_prefix(origin).is_some_and(|rest| rest.is_empty() || rest.starts_with(['/', '?', '#']))
}

pub fn is_simple_name(name: &str) -> bool {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_".contains(letter);
    name.len() <= 64
        && name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(is_plain)
}

pub fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte))
}

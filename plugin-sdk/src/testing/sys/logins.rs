//! The interface `logins`.

use std::cell::{Cell, RefCell};

use serde_json::{Map, Value};

use super::context::{Client, Request, Session, User};
pub use super::generated::logins::{Audience, Callback, Event, Failure, Fallback, StepEnd, StepReport};
use super::{add_amr, host, parse};
use crate::Capability::{Identify, Sessions};
use crate::testing::world::{Attributes, ISSUER, World, ensure, granted, with};

/// What a step has saved and recorded, over all its calls.
#[derive(Clone, Default)]
pub struct Recorded {
    pub state: Option<String>,
    pub named_user: bool,
    pub named_another: bool,
    pub verified_at: Option<u64>,
    pub looked: Looked,
    pub amr: Vec<String>,
    pub grant_attributes: Map<String, Value>,
    pub session_attributes: Map<String, Value>,
    pub tenant: Option<(String, bool)>,
    pub reuse_seconds: Option<u32>,
    pub adopted: Option<String>,
    pub ends_sessions: Vec<String>,
}

/// How much a step has read of what differs between one user's logins.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[allow(clippy::enum_variant_names)]
pub enum Looked {
    #[default]
    AtNothing,
    AtClient,
    AtRequest,
}

pub struct Login {
    pub max_age: Option<u64>,
    pub id: String,
    pub turn: String,
    pub amr: Vec<String>,
    pub tenant: Option<String>,
    pub options: Value,
    pub is_gate: bool,
    pub is_past_steps: bool,
    /// What the steps so far have recorded for the grant.
    pub attributes: Attributes,
    /// Whether one of them has verified the user recently, and whether a second factor has.
    pub recency: (bool, bool),
    pub has_link: Cell<bool>,
    pub user: RefCell<Option<String>>,
    pub recorded: RefCell<Recorded>,
}

fn requested_acrs(world: &World) -> impl Iterator<Item = String> {
    world
        .request
        .parameters
        .get("acr_values")
        .into_iter()
        .flat_map(|list| list.split_whitespace())
        .map(Into::into)
}

/// The first acr that the request names, or else `test`.
pub fn acr_of(world: &World) -> String {
    requested_acrs(world).next().unwrap_or_else(|| "test".into())
}

impl Login {
    fn look(&self, at: Looked) {
        let looked = &mut self.recorded.borrow_mut().looked;
        *looked = at.max(*looked);
    }

    fn for_the_grant(&self, deed: &str) {
        ensure(!self.is_past_steps, format_args!("it {deed}, which a gate and its steps cannot do"));
    }

    pub fn as_a_step(&self, deed: &str) {
        ensure(!self.is_gate, format_args!("it {deed}, which a gate cannot do"));
    }

    /// Tells `set-password` whether the user has proved enough by now.
    pub fn note_clearance(&self) -> bool {
        let (recorded, (is_recent, has_recent_factor)) = (self.recorded.borrow(), self.recency);
        let is_recent = is_recent || (!recorded.amr.is_empty() && recorded.verified_at.is_none());
        let user = self.user().filter(|user| {
            is_recent && !recorded.named_another && (has_recent_factor || user.factors().is_empty())
        });
        with(|world, _| world.changes.cleared = user.as_ref().map(User::id));
        user.is_some()
    }

    pub fn may_change_account(&self) -> bool {
        self.look(Looked::AtRequest);
        self.note_clearance()
    }

    pub fn is_gate(&self) -> bool {
        self.is_gate
    }

    pub fn attribute_of(&self, plugin: &str, name: &str) -> Option<String> {
        self.look(Looked::AtRequest);
        super::attribute(&self.attributes, Some(plugin), name)
    }

    pub fn link_url(&self) -> String {
        self.has_link.set(true);
        format!("{ISSUER}/login/link/{}", self.turn)
    }

    pub fn id(&self) -> String {
        self.id.clone()
    }

    pub fn acr(&self) -> String {
        self.look(Looked::AtRequest);
        with(|world, _| acr_of(world))
    }

    pub fn requested_acrs(&self) -> Vec<String> {
        self.look(Looked::AtRequest);
        with(|world, _| requested_acrs(world).collect())
    }

    pub fn login_hint(&self) -> Option<String> {
        self.look(Looked::AtRequest);
        Request::current().parameters.remove("login_hint")
    }

    pub fn client(&self) -> Client {
        self.look(Looked::AtClient);
        Client::current()
    }

    pub fn request(&self) -> Request {
        self.look(Looked::AtRequest);
        Request::current()
    }

    pub fn user(&self) -> Option<User> {
        with(|world, _| world.user(self.user.borrow().as_ref()?)).map(User)
    }

    pub fn session(&self) -> Option<Session> {
        with(|world, _| world.session_of_browser())
    }

    pub fn amr(&self) -> Vec<String> {
        self.look(Looked::AtRequest);
        self.amr.clone()
    }

    pub fn tenant(&self) -> Option<String> {
        self.look(Looked::AtRequest);
        self.tenant.clone()
    }

    pub fn can_prompt(&self) -> bool {
        let can_prompt = Request::current().parameters.get("prompt").is_none_or(|prompt| prompt != "none");
        self.look(if can_prompt { Looked::AtNothing } else { Looked::AtRequest });
        can_prompt
    }

    pub fn max_age(&self) -> Option<u64> {
        self.look(Looked::AtRequest);
        self.max_age
    }

    pub fn options(&self) -> String {
        self.options.to_string()
    }

    pub fn state(&self) -> Option<String> {
        self.recorded.borrow().state.clone()
    }

    pub fn set_state(&self, state: &str) {
        self.recorded.borrow_mut().state = Some(state.into());
    }

    pub fn identify(&self, user_id: &str) {
        granted(Identify, |_, _| {
            self.as_a_step("named a user");
            let recorded = &mut self.recorded.borrow_mut();
            recorded.named_user = true;
            recorded.named_another |= self.user.borrow_mut().get_or_insert(user_id.into()) != user_id;
        });
        self.note_clearance();
    }

    pub fn add_amr(&self, method: &str) {
        self.as_a_step("recorded an `amr` value");
        add_amr(&mut self.recorded.borrow_mut().amr, method);
        self.note_clearance();
    }

    pub fn set_grant_attribute(&self, name: &str, value: &str) {
        self.recorded.borrow_mut().grant_attributes.insert(name.into(), parse(value));
    }

    pub fn set_session_attribute(&self, name: &str, value: &str) {
        self.recorded.borrow_mut().session_attributes.insert(name.into(), parse(value));
    }

    pub fn select_tenant(&self, tenant: &str, qualify_subject: bool) {
        self.for_the_grant("selected a tenant");
        granted(Identify, |_, _| self.recorded.borrow_mut().tenant = Some((tenant.into(), qualify_subject)));
    }

    pub fn reuse_for(&self, seconds: u32) {
        self.recorded.borrow_mut().reuse_seconds = Some(seconds);
    }

    pub fn set_verified_at(&self, time: u64) {
        self.recorded.borrow_mut().verified_at = Some(time);
        self.note_clearance();
    }

    pub fn adopt_session(&self, session_id: &str) -> bool {
        self.for_the_grant("adopted a session");
        let found = granted(Sessions, |world, _| world.session(Some(session_id)));
        let client = granted(Identify, |world, _| Some(world.client.clone()));
        let Some(session) = found.filter(|session| session.waits_for == client) else { return false };
        self.identify(&session.user);
        self.recorded.borrow_mut().adopted = Some(session.id);
        true
    }

    pub fn end_session_on_success(&self, session_id: &str) {
        granted(Sessions, |_, _| self.recorded.borrow_mut().ends_sessions.push(session_id.into()));
    }

    pub fn return_url(&self) -> String {
        format!("{ISSUER}/login/return")
    }

    pub fn return_state(&self) -> String {
        self.turn.clone()
    }

    pub fn callback_url(&self) -> String {
        format!("{ISSUER}/login/callback/{}", self.turn)
    }
}

#[derive(Clone, Default)]
pub struct Offers {
    /// Each plugin with its options.
    pub steps: Vec<(String, Value)>,
    pub max_attempts: Option<u32>,
    pub force: bool,
    pub allow_fallback: bool,
}

pub struct StepCall(pub RefCell<Offers>);

impl StepCall {
    pub fn new() -> Self {
        Self(RefCell::default())
    }

    pub fn offer(&self, plugin: &str, options: Option<&str>) {
        ensure(host::has_step(plugin), format_args!("it asked to run {plugin:?}, which is no login step"));
        let steps = &mut self.0.borrow_mut().steps;
        steps.retain(|(offered, _)| offered != plugin);
        steps.push((plugin.into(), options.map(parse).unwrap_or_default()));
    }

    pub fn max_attempts(&self, attempts: u32) {
        self.0.borrow_mut().max_attempts = Some(attempts);
    }

    pub fn force(&self) {
        self.0.borrow_mut().force = true;
    }

    pub fn allow_fallback(&self) {
        self.0.borrow_mut().allow_fallback = true;
    }
}

pub struct Logout {
    pub session: Session,
    pub return_url: String,
}

impl Logout {
    pub fn session(&self) -> Session {
        self.session.clone()
    }

    pub fn return_url(&self) -> String {
        self.return_url.clone()
    }

    pub fn return_state(&self) -> String {
        self.session.id.clone()
    }
}

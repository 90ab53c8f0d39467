//! Single sign-on: what a step that succeeded has established, and when a later login may skip it.

use serde_json::Value;

use super::sys::context::Session;
use super::sys::logins::{Looked, Recorded};
use super::world::World;

/// The server's default for `session_seconds`.
pub const SESSION_SECONDS: u64 = 12 * 3600;
/// After a password grant the browser needs a moment to come, even at `max_age=0`.
const ADOPTION_SECONDS: u64 = 10;
/// Another party's clock may be behind.
const LEEWAY: u64 = 60;
const UNKNOWN_TIME: u64 = 0;

#[derive(Clone)]
pub struct Done {
    pub plugin: String,
    pub options: Value,
    pub recorded: Recorded,
    pub at: u64,
    pub client: String,
    pub reusable_until: u64,
    /// Whether it ran no other step.
    pub stands_alone: bool,
    /// The user's factor with the plugin, as it was proved.
    pub enrolment: Option<u64>,
    pub is_from_session: bool,
}

impl Done {
    pub fn new(
        world: &World,
        user: Option<&str>,
        plugin: &str,
        options: Value,
        recorded: Recorded,
        stands_alone: bool,
    ) -> Self {
        let adopted = world.session(recorded.adopted.as_deref()).map(|session| session.created_at);
        let is_particular = !stands_alone || recorded.tenant.is_some() || recorded.adopted.is_some();
        let per_grant = is_particular || world.plugin(plugin).is_some_and(|plugin| plugin.per_grant);
        let seconds = if per_grant { Some(0) } else { recorded.reuse_seconds };
        Self {
            plugin: plugin.into(),
            at: adopted.or(recorded.verified_at).map_or(world.now, |at| at.min(world.now)),
            client: world.client.clone(),
            reusable_until: seconds.map_or(u64::MAX, |seconds| world.now + u64::from(seconds)),
            enrolment: user.and_then(|user| world.enrolment(user, plugin)),
            is_from_session: false,
            options,
            recorded,
            stands_alone,
        }
    }

    /// Whether its step verified the user, and did not only name them or check something.
    pub fn verifies(&self) -> bool {
        !self.recorded.amr.is_empty()
    }

    pub fn has_its_factor(&self, world: &World, user: &str) -> bool {
        self.enrolment.is_none() || self.enrolment == world.enrolment(user, &self.plugin)
    }

    pub fn stands_for(&self, plugin: &str, options: &Value, now: u64) -> bool {
        self.plugin == plugin && self.options == *options && now < self.reusable_until
    }

    /// The one client for which it has decided, if it is a check that looked at that.
    fn only_client(&self) -> Option<&str> {
        (!self.verifies() && self.recorded.looked == Looked::AtClient).then_some(&self.client)
    }

    /// A check that decided by the request has decided for no other.
    fn outlasts(&self, now: u64) -> bool {
        now < self.reusable_until && (self.verifies() || self.recorded.looked < Looked::AtRequest)
    }

    pub fn is_older_than(&self, seconds: u64, started_at: u64) -> bool {
        self.at == UNKNOWN_TIME || self.at.saturating_add(seconds) < started_at
    }

    /// The age that passes however small `max_age` is.
    pub fn leeway(&self) -> u64 {
        if self.recorded.adopted.is_some() { ADOPTION_SECONDS } else { LEEWAY }
    }
}

impl Session {
    /// Its result for a step, as a later login takes it.
    pub fn result(&self, world: &World, plugin: &str, options: &Value) -> Option<Done> {
        let holds = |done: &&Done| {
            done.stands_for(plugin, options, world.now)
                && done.only_client().is_none_or(|client| client == world.client)
                && done.has_its_factor(world, &self.user)
        };
        let done = self.results.iter().find(holds)?.clone();
        let recorded =
            Recorded { session_attributes: Default::default(), ends_sessions: Vec::new(), ..done.recorded };
        Some(Done { recorded, is_from_session: true, ..done })
    }

    pub fn keep(&mut self, done: &Done, now: u64) {
        let is_rival = |held: &Done| held.plugin == done.plugin && held.only_client() == done.only_client();
        if done.outlasts(now) && !self.results.iter().any(|held| is_rival(held) && held.at > done.at) {
            self.results.retain(|held| !is_rival(held));
            self.results.push(done.clone());
        }
        self.plugins.insert(done.plugin.clone());
        if done.verifies() && !done.is_from_session {
            self.expires_at = self.expires_at.max(now + SESSION_SECONDS);
        }
    }
}

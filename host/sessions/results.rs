//! What a session remembers of the steps that succeeded, and when it forgets.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Session;
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::identity::names::Incarnation;
use crate::store::Store;
use crate::users::secrets::{Enrolment, enrolments};

/// The time of a verification whose age nobody knows. It is never fresh enough.
pub const UNKNOWN_TIME: Timestamp = 0;
const MAX_CLIENT_STEPS: usize = 64;

/// What a successful step established.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct StepResult {
    pub at: Timestamp,
    /// The revision whose plugins decided it.
    pub revision: u64,
    /// None for as long as the session lives.
    pub reusable_until: Option<Timestamp>,
    /// What the step was called with. Under other options it might have decided otherwise.
    pub options: Value,
    pub named_user: bool,
    /// The step never ran: another acr `satisfies` its own.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub implied: bool,
    pub amr: Vec<String>,
    /// The user's factor with the plugin, as it was proved.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enrolment: Option<Enrolment>,
    pub grant_attributes: Map<String, Value>,
    /// For a result that verified nobody: the logins that it can stand for.
    #[serde(default, skip_serializing_if = "Serves::is_its_own_login")]
    pub serves: Serves,
    /// What a later release has added. A result that replaces this one has none of it.
    #[serde(flatten)]
    pub unknown: Map<String, Value>,
}

/// A step that decided by the client or by the request has decided for no other.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub enum Serves {
    #[default]
    ItsOwnLogin,
    Client(Incarnation),
    AnyLogin,
}

impl Serves {
    fn is_its_own_login(&self) -> bool {
        *self == Self::ItsOwnLogin
    }
}

impl StepResult {
    /// Whether its step verified the user, and did not only name them or check something.
    pub fn verifies(&self) -> bool {
        !self.amr.is_empty()
    }

    /// Whether it can stand for its step in another login, for this client.
    pub fn serves(&self, client: &Incarnation) -> bool {
        match &self.serves {
            _ if self.verifies() => true,
            Serves::ItsOwnLogin => false,
            Serves::Client(only) => only == client,
            Serves::AnyLogin => true,
        }
    }
}

impl Session {
    fn results(&self) -> impl Iterator<Item = (&String, &StepResult)> {
        self.steps.iter().chain(self.client_steps.iter().map(|(plugin, result)| (plugin, result)))
    }

    /// The results that can stand for a plugin's step in a login to this client.
    pub fn results_for(&self, plugin: &str, client: &Incarnation) -> impl Iterator<Item = &StepResult> {
        self.results()
            .filter(move |(own, result)| *own == plugin && result.serves(client))
            .map(|(_, result)| result)
    }

    /// Keeps a result for later logins, unless it is no better than the one whose place it would take.
    pub fn keep(&mut self, plugin: &str, result: &StepResult, is_better: impl Fn(&StepResult) -> bool) {
        if let Serves::Client(_) = result.serves {
            let place = self
                .client_steps
                .iter()
                .position(|(own, held)| own == plugin && held.serves == result.serves);
            match place.and_then(|place| self.client_steps.get_mut(place)) {
                Some((_, held)) if is_better(held) => *held = result.clone(),
                Some(_) => {}
                None => self.client_steps.push((plugin.into(), result.clone())),
            }
            self.client_steps.drain(..self.client_steps.len().saturating_sub(MAX_CLIENT_STEPS));
        } else if self.steps.get(plugin).is_none_or(is_better) {
            self.steps.insert(plugin.into(), result.clone());
        }
    }

    /// What an unsafe version decided serves no further login. All steps go, since one can imply others.
    /// Says whether they did.
    pub fn forget_withdrawn(&mut self, has_withdrawn: impl Fn(&str, u64) -> bool) -> bool {
        let is_tainted = self.results().any(|(plugin, result)| has_withdrawn(plugin, result.revision));
        if is_tainted {
            self.steps.clear();
            self.client_steps.clear();
            self.acr = None;
        }
        is_tainted
    }

    /// A step that verified nobody has applied its rules, which new code or a new config may have changed.
    pub fn forget_outdated_checks(&mut self, has_changed: impl Fn(&str, u64) -> bool) {
        let holds =
            |plugin: &str, result: &StepResult| result.verifies() || !has_changed(plugin, result.revision);
        self.steps.retain(|plugin, result| holds(plugin, result));
        self.client_steps.retain(|(plugin, result)| holds(plugin, result));
    }

    /// The proof of a factor that has since been removed or replaced serves no further login, and
    /// neither does what it may have implied. Says whether there was one.
    pub async fn forget_replaced_factors(&mut self, store: &Store) -> Result<bool> {
        if self.results().any(|(_, result)| result.enrolment.is_some()) {
            let (present, before) = (enrolments(store, &self.user).await?, self.steps.len());
            let holds = |plugin: &String, result: &StepResult| {
                result.enrolment.is_none_or(|proved| present.get(plugin) == Some(&proved))
            };
            self.steps.retain(|plugin, result| holds(plugin, result));
            self.client_steps.retain(|(plugin, result)| holds(plugin, result));
            if self.steps.len() < before {
                self.steps.retain(|_, result| !result.implied);
                self.acr = None;
                return Ok(true);
            }
        }
        Ok(false)
    }
}

//! Calls the person-authentication hook, and checks the form of its outcome. What an outcome means
//! for the login is the engine's business.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use wasmtime::{Result, Store, ensure};

use super::{answer, borrow, exported, message};
use crate::base::clock::{DAY, Timestamp};
use crate::plugins::bindings::imports::logins;
use crate::plugins::call::{Call, Phase};
use crate::plugins::{Called, Caller, ClientView, Page, Plugin, RequestView};
use crate::sessions::{Session, SessionId, Tenant};
use crate::standing::Footing;
use crate::users::User;
use crate::users::secrets::Enrolment;

/// What a step sees and cannot change.
pub struct StepView {
    pub login_id: String,
    pub acr: String,
    pub requested_acrs: Vec<String>,
    pub login_hint: Option<String>,
    pub client: ClientView,
    pub request: Arc<RequestView>,
    pub session: Option<Arc<Session>>,
    pub amr: Vec<String>,
    pub tenant: Option<String>,
    pub options: Value,
    pub can_prompt: bool,
    pub max_age: Option<u64>,
    /// The account page's action that runs in place of the step.
    pub action: Option<String>,
    pub return_url: String,
    pub return_state: String,
    pub callback_url: String,
}

/// What a step has saved and recorded, over all its calls.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct StepMemory {
    pub state: Option<String>,
    pub named_user: bool,
    pub amr: Vec<String>,
    pub grant_attributes: Map<String, Value>,
    pub session_attributes: Map<String, Value>,
    pub tenant: Option<Tenant>,
    pub reuse_seconds: Option<u32>,
    pub verified_at: Option<Timestamp>,
    /// The enrolment that the step made, or else that the user had with the plugin when it succeeded.
    pub enrolment: Option<Enrolment>,
    /// The session that the step adopted, and when that began.
    pub adopted: Option<(SessionId, Timestamp)>,
    pub ends_sessions: Vec<SessionId>,
    #[serde(default = "Looked::unrecorded")]
    pub looked: Looked,
}

/// How much a step has read of what differs between one user's logins.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Looked {
    #[default]
    AtNothing,
    AtClient,
    /// Also at what follows from it, such as the acr, the tenant and the steps so far.
    AtRequest,
}

impl Looked {
    fn unrecorded() -> Self {
        Self::AtRequest
    }
}

pub struct StepContext {
    pub view: StepView,
    pub memory: StepMemory,
    pub user: Option<Arc<User>>,
    /// The step named a user other than the login's.
    pub named_another: bool,
    /// The call has stored or removed a user's factor.
    pub has_stored_factor: bool,
    pub footing: Option<Footing>,
}

pub enum Event {
    Begin,
    Submitted(Vec<(String, String)>),
    Returned(Vec<(String, String)>),
    CalledBack(Callback),
    TimedOut,
    StepEnded { plugin: String, end: StepEnd },
}

#[derive(Serialize, Deserialize)]
pub struct Callback {
    pub headers: Vec<(String, String)>,
    pub body: String,
}

pub enum StepEnd {
    Success,
    Failure(Failure),
    /// With the step's reason; none if the person chose another way.
    Fallback(Option<String>),
    Abort,
}

pub enum Outcome {
    Prompt(Page),
    Wrong(Page),
    Run(StepCall),
    Redirect(String),
    Wait { page: Page, seconds: u32 },
    Alternative(String),
    Success,
    Fallback(String),
    Fail(Failure),
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct StepCall {
    pub offers: Vec<Offer>,
    pub max_attempts: Option<u32>,
    pub force: bool,
    pub allow_fallback: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Offer {
    pub plugin: String,
    pub options: Value,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    pub error: String,
    pub message: String,
    pub audience: Audience,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Audience {
    Client,
    Person,
}

impl Failure {
    pub fn for_client(error: &str, message: impl Into<String>) -> Self {
        Self { error: error.into(), message: message.into(), audience: Audience::Client }
    }

    /// `access_denied`, with a message that the person reads.
    pub fn denied(message: impl Into<String>) -> Self {
        Self { error: "access_denied".into(), message: message.into(), audience: Audience::Person }
    }
}

impl Plugin {
    pub async fn step(
        &self,
        caller: &Caller,
        context: StepContext,
        event: Event,
    ) -> Called<(Outcome, StepContext)> {
        self.call(caller, Phase::Browser, async |store: &mut Store<Call>, instance| {
            let (action, event) = (context.view.action.clone(), lower(event));
            store.data_mut().is_account_action = action.is_some();
            store.data_mut().footing.clone_from(&context.footing);
            let login = store.data_mut().lend(context)?;
            let outcome = answer(match action {
                Some(action) => {
                    let account = exported(self.compiled.account.as_ref())?.load(&mut *store, &instance)?;
                    account.call_act(&mut *store, borrow(&login), &action, &event).await?
                }
                None => {
                    let hook = exported(self.compiled.person_authentication.as_ref())?
                        .load(&mut *store, &instance)?;
                    hook.call_step(&mut *store, borrow(&login), &event).await?
                }
            })?;
            let call = store.data_mut();
            let context =
                StepContext { has_stored_factor: call.has_stored_factor, ..call.table.delete(login)? };
            Ok((lift(call, outcome)?, context))
        })
        .await
    }
}

fn lower(event: Event) -> logins::Event {
    match event {
        Event::Begin => logins::Event::Begin,
        Event::Submitted(fields) => logins::Event::Submitted(fields),
        Event::Returned(parameters) => logins::Event::Returned(parameters),
        Event::CalledBack(Callback { headers, body }) => {
            logins::Event::CalledBack(logins::Callback { headers, body })
        }
        Event::TimedOut => logins::Event::TimedOut,
        Event::StepEnded { plugin, end } => {
            let end = match end {
                StepEnd::Success => logins::StepEnd::Success,
                StepEnd::Fallback(reason) => logins::StepEnd::Fallback(
                    reason.map_or(logins::Fallback::Chosen, logins::Fallback::Unavailable),
                ),
                StepEnd::Abort => logins::StepEnd::Abort,
                StepEnd::Failure(Failure { error, message, audience }) => {
                    let audience = match audience {
                        Audience::Client => logins::Audience::Client,
                        Audience::Person => logins::Audience::Person,
                    };
                    logins::StepEnd::Failure(logins::Failure { error, message, audience })
                }
            };
            logins::Event::StepEnded(logins::StepReport { plugin, end })
        }
    }
}

fn lift(call: &mut Call, outcome: logins::Outcome) -> Result<Outcome> {
    Ok(match outcome {
        logins::Outcome::Prompt(page) => Outcome::Prompt(call.table.delete(page)?),
        logins::Outcome::Wrong(page) => Outcome::Wrong(call.table.delete(page)?),
        logins::Outcome::RunStep(step) => {
            let step = call.table.delete(step)?;
            ensure!(!step.offers.is_empty(), "it asked to run a step and offered none");
            Outcome::Run(step)
        }
        logins::Outcome::Redirect(url) => Outcome::Redirect(call.outside_url(&url)?),
        logins::Outcome::Wait(logins::Pause { page, seconds }) => {
            ensure!(
                (1..=DAY).contains(&seconds.into()),
                "it asked to wait for less than a second or more than a day"
            );
            Outcome::Wait { page: call.table.delete(page)?, seconds }
        }
        logins::Outcome::Alternative(acr) => Outcome::Alternative(message(&acr)),
        logins::Outcome::Success => Outcome::Success,
        logins::Outcome::Fallback(reason) => Outcome::Fallback(message(&reason)),
        logins::Outcome::Fail(failure) => {
            let plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_';
            let well_formed = (1..=64).contains(&failure.error.len()) && failure.error.bytes().all(plain);
            ensure!(
                well_formed,
                "it failed with an error code that is not lower-case letters, digits and `_`"
            );
            let audience = match failure.audience {
                logins::Audience::Client => Audience::Client,
                logins::Audience::Person => Audience::Person,
            };
            Outcome::Fail(Failure { message: message(&failure.message), error: failure.error, audience })
        }
    })
}

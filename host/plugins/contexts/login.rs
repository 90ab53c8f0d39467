//! A login step's context, the events that it gets and its outcomes.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::page::Page;
use super::views::{ClientView, RequestView};
use crate::base::clock::Timestamp;
use crate::sessions::{Attributes, Session, SessionId, Tenant};
use crate::standing::Footing;
use crate::store::Version;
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
    pub link_url: String,
    pub is_gate: bool,
    /// For a gate, and for the steps that it runs.
    pub is_past_steps: bool,
    /// What the steps so far have recorded for the grant.
    pub attributes: Attributes,
    /// Whether one of them has verified the user recently enough for a change of the account.
    pub is_recent: bool,
    /// Whether a second factor has.
    pub has_recent_factor: bool,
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
    /// The call has read the link that ends its wait.
    pub has_link: bool,
    /// The call has given the user a password, and with it this `generation`.
    pub new_generation: Option<u32>,
    pub footing: Option<Footing>,
    /// None while the login is not stored.
    pub effects: Option<Effects>,
}

/// What keeps a script from doing anything twice.
pub struct Effects {
    /// The keys of the notes that this request has made.
    pub noted: Vec<String>,
    /// Its table, and the version that this request works on.
    pub login: (&'static str, Version),
}

/// A session that has ended, and where its browser is on its way to.
pub struct LogoutContext {
    pub session: Arc<Session>,
    pub return_url: String,
}

pub enum Event {
    Begin,
    Submitted(Vec<(String, String)>),
    Returned(Vec<(String, String)>),
    CalledBack(Callback),
    TimedOut,
    StepEnded { plugin: String, end: StepEnd },
}

#[derive(Default, Serialize, Deserialize)]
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
    Wait {
        page: Page,
        seconds: u32,
    },
    Alternative(String),
    Success,
    Fallback(String),
    Fail(Failure),
    /// A script has not caught that the person left a step, by "Try another way" or by cancelling.
    Left {
        is_cancelled: bool,
    },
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

    pub fn no_other_way() -> Self {
        Self::denied("There is no other way to sign in.")
    }

    pub fn cancelled() -> Self {
        Self::for_client("access_denied", "The sign-in was cancelled.")
    }

    /// `access_denied`, with a message that the person reads.
    pub fn denied(message: impl Into<String>) -> Self {
        Self { error: "access_denied".into(), message: message.into(), audience: Audience::Person }
    }
}

//! A login in progress: all that must survive between two requests, and a restart.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Purpose;
use super::selection::Planned;
use super::trace::Node;
use crate::base::clock::Timestamp;
use crate::base::secret::Digest;
use crate::identity::names::Incarnation;
use crate::plugins::{Failure, Looked, Offer, Page, RequestView, StepCall, StepMemory, Verified};
use crate::sessions::{Attributes, Serves, SessionId, StepResult, Tenant};
use crate::users::UserId;
use crate::users::secrets::Enrolments;

/// What a login is asked to establish.
#[derive(Serialize, Deserialize)]
pub struct LoginRequest {
    pub client: Incarnation,
    /// The acr to work towards. An `alternative` outcome changes it.
    pub acr: String,
    pub requested_acrs: Vec<String>,
    /// Whether only one of `requested_acrs` will do.
    pub acr_is_essential: bool,
    pub login_hint: Option<String>,
    pub view: Arc<RequestView>,
    pub reuse: Reuse,
    pub max_age: Option<u64>,
    /// At a step-up, the user and the tenant of the earlier grant. A step may select another.
    pub earlier_tenant: Option<(UserId, Tenant)>,
    /// Whether the person may be shown anything.
    pub interactive: bool,
    /// What starts the same login afresh: a query for `/authorize`, or a route.
    pub restart: Option<String>,
    /// What the trace should say of the request.
    #[serde(skip)]
    pub remark: Option<String>,
    #[serde(default)]
    pub course: Course,
    #[serde(default)]
    pub errand: Purpose,
    /// What the errand needs to finish its own work. The engine only carries it.
    pub purpose: Value,
}

impl LoginRequest {
    /// A login with single sign-on and no further wishes.
    pub fn new(client: Incarnation, acr: &str) -> Self {
        Self {
            client,
            acr: acr.into(),
            requested_acrs: Vec::new(),
            acr_is_essential: false,
            login_hint: None,
            view: Arc::default(),
            reuse: Reuse::Everything,
            max_age: None,
            earlier_tenant: None,
            interactive: true,
            restart: None,
            remark: None,
            course: Course::Whole,
            errand: Purpose::default(),
            purpose: Value::Null,
        }
    }
}

/// Which steps a login runs.
#[derive(Clone, Default, Serialize, Deserialize)]
pub enum Course {
    /// The acr's, after those of all that it builds on.
    #[default]
    Whole,
    /// The acr's own alone, for a user who is known by other means. No session is read or made.
    OwnSteps(UserId),
    /// None, for the server's own pages: the browser's session will do, once it has passed the gates.
    Gates,
    /// A change of the account of the browser's user. For a sensitive one they first pass the acr
    /// afresh, and a second factor if they have one.
    Change { user: UserId, sensitive: bool, action: Option<Action> },
}

/// A button of a plugin's on the account page.
#[derive(Clone, Serialize, Deserialize)]
pub struct Action {
    pub plugin: String,
    pub name: String,
}

/// What was true when the person had proved enough for a change.
#[derive(Serialize, Deserialize)]
pub struct Clearance {
    pub at: Timestamp,
    pub factors: Enrolments,
}

/// Which of the session's results a login may use in place of running the step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reuse {
    Everything,
    /// Those of the acrs that the requested one builds on.
    Foundation,
    Nothing,
}

#[derive(Serialize, Deserialize)]
pub struct Login {
    /// Sorts the newest first. It is no secret: the browser's cookie guards the login.
    pub id: String,
    /// The digest of the cookie of the browser that began it.
    pub browser: Option<Digest>,
    pub started_at: Timestamp,
    pub request: LoginRequest,
    /// The revision whose plugins it runs on.
    pub revision: u64,
    pub plan: VecDeque<Planned>,
    /// The running step, below it the step that asked for it, and so on.
    pub stack: Vec<Frame>,
    pub done: Vec<Done>,
    /// The gates that it has come to. While the stack is not empty, its first frame is then the latest of them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gates: Vec<String>,
    /// The results of the gates that it has passed, and of their steps. They are no part of the acr's proof.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub at_gates: Vec<Done>,
    /// Where in `done` the results of each acr begin.
    #[serde(default)]
    pub acr_starts: Vec<usize>,
    /// The results that a user earned before the login started over.
    #[serde(default)]
    pub set_aside: Option<(UserId, Vec<Done>)>,
    pub user: Option<UserId>,
    /// The user's `generation` when the login first met them.
    pub generation: Option<u32>,
    /// A step may check a password on one page, and name its user on a later one.
    #[serde(default)]
    pub verified: Verified,
    /// The session whose results were reused. The browser must still hold it at the end.
    pub relies_on: Option<SessionId>,
    /// Changes whenever the login moves, so a form or an answer for any other moment does nothing.
    pub turn: String,
    pub status: Status,
    pub alternatives: u32,
    pub trace: Vec<Node>,
    /// Whether its end is in the audit trail.
    pub audited: bool,
    /// Whether the person has said yes to the question that follows a success.
    #[serde(default)]
    pub confirmed: bool,
    #[serde(default)]
    pub clearance: Option<Clearance>,
    /// Whether a new password of its own making has ended the session that it rested on.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_carried_over: bool,
    /// The notes that scripts have made of their effects during this request. Saving the login removes them.
    #[serde(skip)]
    pub effects: Vec<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub enum Status {
    Prompt(Page),
    /// The person is picking among the running step's offers.
    Choice,
    Redirect {
        url: String,
        sent: bool,
    },
    Wait {
        page: Page,
        until: Timestamp,
    },
    Succeeded,
    Refused(Failure),
    /// A plugin or the host failed. The cause is in the log, under this reference.
    Faulted {
        reference: String,
    },
}

/// A step that is running.
#[derive(Serialize, Deserialize)]
pub struct Frame {
    pub offer: Offer,
    /// The account page's action that runs in place of the plugin's step.
    #[serde(default)]
    pub action: Option<String>,
    pub policy: ReusePolicy,
    pub memory: StepMemory,
    /// The steps that it asked for and that succeeded. They count only if it succeeds too.
    pub children: Vec<Done>,
    /// What it last asked to run. Offers that turn out not to serve the user are taken off.
    pub call: Option<StepCall>,
    pub steps_asked: u32,
    /// Wrong attempts at the steps of `call`. They are counted here, so that going back and forth
    /// between offers earns no new ones.
    pub wrong_attempts: u32,
    /// What a later release has added.
    #[serde(flatten)]
    pub unknown: Map<String, Value>,
}

/// Whether a step, and the steps that it runs, may be taken from the session.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ReusePolicy {
    pub from_session: bool,
    pub max_seconds: Option<u32>,
    /// Whether a result that only counts as done is too little.
    #[serde(default)]
    pub must_have_run: bool,
}

/// A step that counts.
#[derive(Clone, Serialize, Deserialize)]
pub struct Done {
    pub plugin: String,
    pub result: StepResult,
    pub origin: Origin,
    /// Whether the result may serve another grant.
    pub reusable: bool,
    /// Whether the step ran no other.
    #[serde(default)]
    pub stands_alone: bool,
    pub session_attributes: Map<String, Value>,
    pub tenant: Option<Tenant>,
    pub adopted: Option<SessionId>,
    pub ends_sessions: Vec<SessionId>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    Ran,
    Session,
    /// Another acr `satisfies` the one that this step belongs to.
    Implied,
}

impl Frame {
    pub fn new(offer: Offer, policy: ReusePolicy) -> Self {
        let (memory, children, unknown) = Default::default();
        Self {
            offer,
            action: None,
            policy,
            memory,
            children,
            call: None,
            steps_asked: 0,
            wrong_attempts: 0,
            unknown,
        }
    }

    /// Counts a wrong attempt at the step that this one asked for, and says whether it was the last.
    pub fn count_wrong_attempt(&mut self) -> bool {
        self.wrong_attempts += 1;
        self.call
            .as_ref()
            .and_then(|call| call.max_attempts)
            .is_some_and(|allowed| self.wrong_attempts >= allowed)
    }

    /// The step's own result, after those of its children.
    pub fn into_results(
        self,
        per_grant: bool,
        client: &Incarnation,
        revision: u64,
        now: Timestamp,
    ) -> Vec<Done> {
        let Self { offer, action, memory, mut children, steps_asked, .. } = self;
        // What these steps decided depends on the request, so it must be decided again for each.
        let per_grant = per_grant || steps_asked > 0 || memory.tenant.is_some() || memory.adopted.is_some();
        // An action stands for the plugin's step only if it verified the user, as an enrolment does.
        let per_grant = per_grant || (action.is_some() && memory.amr.is_empty());
        let result = StepResult {
            at: memory
                .adopted
                .as_ref()
                .map(|(_, began)| *began)
                .or(memory.verified_at)
                .map_or(now, |at| at.min(now)),
            reusable_until: memory.reuse_seconds.map(|seconds| now + u64::from(seconds)),
            revision,
            options: offer.options,
            implied: false,
            named_user: memory.named_user,
            serves: match memory.looked {
                Looked::AtNothing if memory.amr.is_empty() => Serves::AnyLogin,
                Looked::AtClient if memory.amr.is_empty() => Serves::Client(client.clone()),
                _ => Serves::default(),
            },
            amr: memory.amr,
            enrolment: memory.enrolment,
            grant_attributes: memory.grant_attributes,
            unknown: Map::new(),
        };
        children.push(Done {
            reusable: !per_grant && memory.reuse_seconds != Some(0),
            stands_alone: steps_asked == 0,
            session_attributes: memory.session_attributes,
            tenant: memory.tenant,
            ends_sessions: memory.ends_sessions,
            adopted: memory.adopted.map(|(session, _)| session),
            ..Done::new(offer.plugin, result, Origin::Ran)
        });
        children
    }
}

impl Done {
    pub fn new(plugin: String, result: StepResult, origin: Origin) -> Self {
        Self {
            plugin,
            result,
            origin,
            reusable: true,
            stands_alone: false,
            session_attributes: Map::new(),
            tenant: None,
            adopted: None,
            ends_sessions: Vec::new(),
        }
    }

    /// Whether the session keeps it for later logins.
    pub fn outlasts(&self, login: &Login) -> bool {
        self.reusable && self.result.serves(&login.request.client)
    }
}

impl Login {
    /// Every step that has succeeded, those inside running steps too.
    pub fn results(&self) -> impl DoubleEndedIterator<Item = &Done> {
        self.done.iter().chain(self.stack.iter().flat_map(|frame| &frame.children))
    }

    /// The same with what has happened at its gates.
    pub fn all_results(&self) -> impl DoubleEndedIterator<Item = &Done> {
        self.done.iter().chain(&self.at_gates).chain(self.stack.iter().flat_map(|frame| &frame.children))
    }

    /// What those have recorded for the grant, on top of `attributes`.
    pub fn grant_attributes(&self, mut attributes: Attributes) -> Attributes {
        for done in self.all_results().filter(|done| !done.result.grant_attributes.is_empty()) {
            attributes.entry(done.plugin.clone()).or_default().extend(done.result.grant_attributes.clone());
        }
        attributes
    }

    pub fn amr(&self) -> Vec<String> {
        let mut amr = Vec::new();
        for method in self.results().flat_map(|done| &done.result.amr) {
            if !amr.contains(method) {
                amr.push(method.clone());
            }
        }
        amr
    }

    pub fn tenant(&self) -> Option<&Tenant> {
        let earlier =
            self.request.earlier_tenant.as_ref().filter(|(user, _)| self.user.as_ref() == Some(user));
        self.results().rev().find_map(|done| done.tenant.as_ref()).or(earlier.map(|(_, tenant)| tenant))
    }

    /// The plugins that have run in it, or are planned to.
    pub fn plugins(&self) -> impl Iterator<Item = &String> {
        let planned = self
            .plan
            .iter()
            .filter_map(|step| if let Planned::Step { plugin, .. } = step { Some(plugin) } else { None });
        let ran = self.all_results().filter(|done| done.origin == Origin::Ran).map(|done| &done.plugin);
        ran.chain(self.stack.iter().map(|frame| &frame.offer.plugin)).chain(planned)
    }

    /// The step that asked for the running one, with what it asked.
    pub fn callers_request(&self) -> Option<&StepCall> {
        self.stack.iter().rev().nth(1)?.call.as_ref()
    }
}

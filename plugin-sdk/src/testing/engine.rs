//! Walks a login's steps as the server's engine does.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, VecDeque};

use serde_json::Value;

use super::results::Done;
use super::sys::context::Session;
use super::sys::logins::{self, Event, Fallback, Offers, Recorded, StepEnd, StepReport};
use super::tokens::Grant;
use super::world::{self, Attributes, Phase, Shared, ensure, is_under};
use super::{Denial, Status};
use crate::{Failure, Outcome};

const MAX_DEPTH: usize = 8;
const NESTED_STEPS: u32 = 16;
const MAX_CALLS_PER_REQUEST: usize = 128;
/// The server's default for `fresh_seconds`.
const FRESH_SECONDS: u64 = 300;
const SESSION_ENDED: &str = "The session ended during the sign-in.";

#[allow(clippy::large_enum_variant)] // One exists at a time.
pub enum Move {
    Advance,
    Call(Event),
    Offer,
    Start(String, Value),
    End(StepEnd),
    Stop(Status),
}

#[derive(Default)]
pub struct Frame {
    plugin: String,
    options: Value,
    recorded: Recorded,
    /// What it last asked to run.
    pub asked: Option<Offers>,
    steps_asked: u32,
    wrong_attempts: u32,
    children: Vec<Done>,
    /// The steps that it runs are not taken from the session.
    is_fresh: bool,
}

#[derive(Default)]
pub struct Engine {
    pub world: Shared,
    pub id: String,
    pub plan: VecDeque<String>,
    pub stack: Vec<Frame>,
    pub done: Vec<Done>,
    pub user: Option<String>,
    /// Changes with every call.
    pub turn: String,
    /// When a wait runs out.
    pub wait_until: u64,
    pub grant: Option<Grant>,
    /// The account page's action that runs in place of the step.
    pub action: Option<String>,
    pub steps: Vec<String>,
    pub started_at: u64,
    /// The request wants nothing from the session.
    pub is_fresh: bool,
    /// The steps that were taken from the session.
    pub skipped: Vec<String>,
    pub relies_on: Option<String>,
    /// What a user had done in this login before it started over.
    pub set_aside: Option<(String, Vec<Done>)>,
    /// The gates that it has come to, and the results of those that it has passed.
    pub gates: Vec<String>,
    pub at_gates: Vec<Done>,
    /// Whether a link can end its wait.
    pub has_link: bool,
}

fn refuse(message: &str) -> Move {
    Move::Stop(Status::Denied(Denial::refused("access_denied", message)))
}

impl Engine {
    pub fn run(&mut self, mut next: Move) -> Status {
        let (mut calls, sent) = (0, self.world.borrow().new_cookies.clone());
        self.world.borrow_mut().cookies = sent;
        loop {
            calls += usize::from(matches!(next, Move::Call(_)));
            let moved = match next {
                _ if calls > MAX_CALLS_PER_REQUEST => {
                    Err(format!("one request made over {MAX_CALLS_PER_REQUEST} plugin calls"))
                }
                Move::Advance => Ok(self.advance()),
                Move::Call(event) => self.call(event),
                Move::Offer => Ok(self.offer()),
                Move::Start(plugin, options) => self.start(plugin, options),
                Move::End(end) => self.end(end),
                Move::Stop(status) => return status,
            };
            match moved {
                Ok(moved) => next = moved,
                Err(cause) => return Status::Denied(Denial::Fault(cause)),
            }
        }
    }

    fn frame(&mut self) -> &mut Frame {
        self.stack.last_mut().expect("a step is running")
    }

    /// The frame of the step that asked for the running one.
    pub fn caller(&mut self) -> Option<&mut Frame> {
        self.stack.iter_mut().rev().nth(1)
    }

    fn results(&self) -> impl DoubleEndedIterator<Item = &Done> {
        self.done.iter().chain(self.stack.iter().flat_map(|frame| &frame.children))
    }

    fn all_results(&self) -> impl DoubleEndedIterator<Item = &Done> {
        self.results().chain(&self.at_gates)
    }

    /// What those have recorded for the grant, on top of `attributes`.
    fn grant_attributes(&self, mut attributes: Attributes) -> Attributes {
        for Done { plugin, recorded, .. } in self.all_results() {
            attributes.entry(plugin.clone()).or_default().extend(recorded.grant_attributes.clone());
        }
        attributes
    }

    fn recency(&self) -> (bool, bool) {
        let proofs =
            || self.all_results().filter(|done| done.verifies() && self.started_at < done.at + FRESH_SECONDS);
        let is_cleared = self.action.is_some();
        (is_cleared || proofs().next().is_some(), is_cleared || proofs().any(|done| done.enrolment.is_some()))
    }

    pub fn amr(&self) -> Vec<String> {
        let mut amr = Vec::new();
        for method in self.results().flat_map(|done| &done.recorded.amr) {
            if !amr.contains(method) {
                amr.push(method.clone());
            }
        }
        amr
    }

    fn tenant(&self) -> Option<(String, bool)> {
        self.results().rev().find_map(|done| done.recorded.tenant.clone())
    }

    fn parameter(&self, name: &str) -> Option<String> {
        self.world.borrow().request.parameters.get(name).cloned()
    }

    fn max_age(&self) -> Option<u64> {
        self.parameter("max_age")?.parse().ok()
    }

    pub fn begin(&mut self, steps: Vec<String>) -> Status {
        let (prompt, session) =
            (self.parameter("prompt").unwrap_or_default(), self.world.borrow().session_of_browser());
        (self.plan, self.started_at) = (steps.iter().cloned().collect(), self.world.borrow().now);
        self.is_fresh |= prompt.split(' ').any(|word| ["login", "select_account"].contains(&word))
            || session.is_some_and(|session| self.exceeds_max_age(&session));
        self.steps = steps;
        self.run(Move::Advance)
    }

    /// What becomes of a status under `prompt=none`.
    pub fn silence(&self, status: Status) -> Status {
        let is_pending =
            matches!(status, Status::Page(_) | Status::Choice(_) | Status::Redirect(_) | Status::Waiting(_));
        if !is_pending || self.parameter("prompt").is_none_or(|prompt| prompt != "none") {
            return status;
        }
        let error = if self.is_verified() { "interaction_required" } else { "login_required" };
        Status::Denied(Denial::refused(error, "The sign-in needs the person, and prompt=none forbids that."))
    }

    /// Whether single sign-on or `prompt=none` has kept the step `password` from the person.
    pub fn has_spared_password(&self, status: &Status) -> bool {
        let is_silenced = matches!(status, Status::Denied(Denial::Refused { .. }))
            && self.stack.last().is_some_and(|frame| frame.plugin == "password");
        is_silenced || self.skipped.iter().any(|step| step == "password")
    }

    /// A session that holds no verification exceeds any.
    fn exceeds_max_age(&self, session: &Session) -> bool {
        let world = self.world.borrow();
        let proofs = || {
            session
                .results
                .iter()
                .filter(|done| done.verifies() && done.has_its_factor(&world, &session.user))
        };
        let planned = proofs().filter(|done| self.plan.contains(&done.plugin)).max_by_key(|done| done.at);
        let is_too_old = |done: &Done| {
            self.max_age().is_some_and(|seconds| seconds == 0 || done.is_older_than(seconds, self.started_at))
        };
        planned.or_else(|| proofs().max_by_key(|done| done.at)).is_none_or(is_too_old)
    }

    /// A result that can stand for a step: from earlier in this login, or from the browser's session.
    fn reuse(&mut self, plugin: &str, options: &Value, is_fresh: bool) -> Option<Done> {
        if let Some((_, own)) = self.set_aside.as_mut().filter(|(user, _)| self.user.as_ref() == Some(user))
            && let Some(place) = own.iter().position(|done| done.plugin == plugin && done.options == *options)
        {
            return Some(own.remove(place));
        }
        let world = self.world.borrow();
        let is_allowed = |done: &&Done| !(is_fresh && done.is_from_session && done.at < self.started_at);
        if let Some(earlier) =
            self.all_results().filter(is_allowed).rfind(|done| done.stands_for(plugin, options, world.now))
        {
            return Some(earlier.clone());
        }
        let session = world.session_of_browser().filter(|_| !is_fresh)?;
        let done = session
            .result(&world, plugin, options)
            .filter(|_| self.user.as_ref().is_none_or(|user| *user == session.user))?;
        (self.user, self.relies_on) = (Some(session.user), Some(session.id));
        self.skipped.push(plugin.into());
        Some(done)
    }

    fn is_verified(&self) -> bool {
        self.results().any(Done::verifies) && self.results().any(|done| done.recorded.named_user)
    }

    fn advance(&mut self) -> Move {
        let Some(plugin) = self.plan.pop_front() else {
            return if self.action.is_some() { Move::Stop(Status::Succeeded) } else { self.finish() };
        };
        match self.reuse(&plugin, &Value::Null, self.is_fresh) {
            Some(done) => {
                self.done.push(done);
                Move::Advance
            }
            None => Move::Start(plugin, Value::Null),
        }
    }

    /// Forcing a step forces those that it runs, too.
    fn start(&mut self, plugin: String, options: Value) -> Result<Move, String> {
        if self.stack.len() >= MAX_DEPTH {
            return Err(format!("the login nests its steps more than {MAX_DEPTH} deep"));
        }
        let is_forced =
            |caller: &Frame| caller.is_fresh || caller.asked.as_ref().is_some_and(|asked| asked.force);
        let is_fresh = self.stack.last().map_or(self.is_fresh, is_forced);
        self.stack.push(Frame { plugin, options, is_fresh, ..Frame::default() });
        Ok(Move::Call(Event::Begin))
    }

    fn call(&mut self, event: Event) -> Result<Move, String> {
        if !self.stands() {
            return Ok(refuse(SESSION_ENDED));
        }
        let max_age = if self.frame().is_fresh { Some(0) } else { self.max_age() };
        let Frame { plugin: name, options, recorded, .. } = self.frame();
        let (name, options, recorded) = (name.clone(), options.clone(), RefCell::new(recorded.clone()));
        let missing = || format!("there is no login step `{name}`; install it, or a stand-in");
        let plugin = self.world.borrow().plugin(&name).ok_or_else(missing)?;
        let action = self.action.clone().filter(|_| self.stack.len() == 1).zip(plugin.hooks.act);
        let step = |login: &logins::Login, event| match &action {
            Some((action, act)) => act(login, action, event),
            None => plugin.hooks.step.ok_or_else(missing)?(login, event),
        };
        self.turn = self.world.borrow_mut().new_id();
        let login = logins::Login {
            max_age,
            id: self.id.clone(),
            turn: self.turn.clone(),
            amr: self.amr(),
            tenant: self.tenant().map(|(name, _)| name),
            is_gate: !self.gates.is_empty() && self.stack.len() == 1,
            is_past_steps: !self.gates.is_empty(),
            attributes: self.grant_attributes(Attributes::new()),
            recency: self.recency(),
            has_link: Cell::new(false),
            user: RefCell::new(self.user.clone()),
            options,
            recorded,
        };
        let failures = self.world.borrow().failures.len();
        self.world.borrow_mut().enrols_anew = action.is_some();
        let outcome = world::run(&self.world, &plugin, Phase::Browser, || {
            login.note_clearance();
            let outcome = step(&login, event).inspect(|outcome| check(&login, outcome))?;
            Ok((outcome, world::with(|world, _| world.changes.has_set_password)))
        });
        self.world.borrow_mut().enrols_anew = false;
        let (outcome, has_set_password) = outcome?;
        self.relies_on.take_if(|_| has_set_password);
        self.has_link = login.has_link.get();
        if login.recorded.borrow().named_another {
            return Ok(refuse("That belongs to a different account than the one that is signing in."));
        }
        (self.user, self.frame().recorded) = (login.user.take(), login.recorded.take());
        let mut world = self.world.borrow_mut();
        if matches!(outcome, Outcome::Wrong(_)) && world.failures.len() == failures {
            let failure = self.user.clone().map(|user| (user, world.now));
            world.failures.extend(failure);
        }
        drop(world);
        Ok(self.apply(outcome))
    }

    fn apply(&mut self, outcome: Outcome) -> Move {
        match outcome {
            Outcome::Prompt(page) => Move::Stop(Status::Page(page.0.into())),
            Outcome::Wrong(page) => {
                let is_used_up = self.caller().is_some_and(|caller| {
                    caller.wrong_attempts += 1;
                    caller
                        .asked
                        .as_ref()
                        .and_then(|asked| asked.max_attempts)
                        .is_some_and(|most| caller.wrong_attempts >= most)
                });
                match is_used_up {
                    true => Move::End(StepEnd::Failure(
                        Failure::for_person("access_denied", "There were too many wrong attempts.").0,
                    )),
                    false => Move::Stop(Status::Page(page.0.into())),
                }
            }
            Outcome::RunStep(step) => {
                let frame = self.frame();
                (frame.asked, frame.wrong_attempts) = (Some(step.0.0.take()), 0);
                frame.steps_asked += 1;
                let cause =
                    format!("plugin {}: it passed its limit `nested_steps = {NESTED_STEPS}`", frame.plugin);
                if frame.steps_asked > NESTED_STEPS {
                    Move::Stop(Status::Denied(Denial::Fault(cause)))
                } else {
                    Move::Offer
                }
            }
            Outcome::Redirect(url) => Move::Stop(Status::Redirect(url)),
            Outcome::Wait { page, seconds } => {
                self.wait_until = self.world.borrow().now + u64::from(seconds);
                Move::Stop(Status::Waiting(page.0.into()))
            }
            Outcome::Alternative(_) if self.stack.len() > 1 => Move::End(StepEnd::Fallback(
                Fallback::Unavailable("This way of signing in is not available here.".into()),
            )),
            Outcome::Alternative(acr) => Move::Stop(Status::Alternative(acr)),
            Outcome::Success => Move::End(StepEnd::Success),
            Outcome::Fallback(reason) => Move::End(StepEnd::Fallback(Fallback::Unavailable(reason))),
            Outcome::Fail(failure) => Move::End(StepEnd::Failure(failure.0)),
        }
    }

    fn offer(&mut self) -> Move {
        let Offers { steps, force, .. } = self.frame().asked.clone().unwrap_or_default();
        let is_fresh = self.frame().is_fresh;
        if let Some(done) = steps
            .iter()
            .filter(|_| !force)
            .find_map(|(plugin, options)| self.reuse(plugin, options, is_fresh))
        {
            let report = StepReport { plugin: done.plugin.clone(), end: StepEnd::Success };
            self.frame().children.push(done);
            return Move::Call(Event::StepEnded(report));
        }
        match <[_; 1]>::try_from(steps) {
            Ok([(plugin, options)]) => Move::Start(plugin, options),
            Err(steps) => Move::Stop(Status::Choice(steps.into_iter().map(|(plugin, _)| plugin).collect())),
        }
    }

    fn end(&mut self, end: StepEnd) -> Result<Move, String> {
        let Frame { plugin, options, recorded, asked, mut children, .. } =
            self.stack.pop().expect("a step is running");
        if !matches!(end, StepEnd::Success) {
            children.clear();
        } else if self.user.is_none() && !recorded.amr.is_empty() {
            return Err(format!("plugin {plugin}: it recorded `amr` values, but nobody has been named"));
        } else {
            children.push(Done::new(
                &self.world.borrow(),
                self.user.as_deref(),
                &plugin,
                options,
                recorded,
                asked.is_none(),
            ));
        }
        let Some(caller) = self.stack.last_mut() else {
            if self.gates.is_empty() {
                self.done.extend(children);
            } else {
                children.last_mut().into_iter().for_each(|gate| gate.reusable_until = 0);
                self.at_gates.extend(children);
            }
            return Ok(match end {
                StepEnd::Success => Move::Advance,
                StepEnd::Failure(failure) => {
                    Move::Stop(Status::Denied(Denial::refused(&failure.error, &failure.message)))
                }
                StepEnd::Fallback(Fallback::Unavailable(reason)) => refuse(&reason),
                StepEnd::Fallback(Fallback::Chosen) | StepEnd::Abort => refuse("The sign-in was cancelled."),
            });
        };
        caller.children.extend(children);
        if let (StepEnd::Fallback(_), Some(asked)) = (&end, &mut caller.asked) {
            asked.steps.retain(|(offered, _)| *offered != plugin);
            if !asked.steps.is_empty() {
                return Ok(Move::Offer);
            }
        }
        Ok(Move::Call(Event::StepEnded(StepReport { plugin, end })))
    }

    /// Whether the session that it relies on and the factors that it has proved are still there.
    fn stands(&self) -> bool {
        let (world, user) = (self.world.borrow(), self.user.as_deref().unwrap_or_default());
        (self.relies_on.is_none() || self.relies_on == world.session_of_browser().map(|session| session.id))
            && (self.action.is_some() || self.all_results().all(|done| done.has_its_factor(&world, user)))
    }

    /// What follows if a verification is older than `max_age` allows.
    fn check_age(&mut self) -> Option<Move> {
        let (max_age, started_at) = (self.max_age()?, self.started_at);
        let proofs = || self.done.iter().filter(|done| done.verifies());
        if proofs().any(|done| done.is_from_session && done.is_older_than(max_age, started_at)) {
            let own = self.done.drain(..).filter(|done| !done.is_from_session && done.stands_alone).collect();
            self.set_aside = self.user.take().map(|user| (user, own));
            (self.plan, self.is_fresh, self.relies_on) = (self.steps.iter().cloned().collect(), true, None);
            return Some(Move::Advance);
        }
        let denial = || Denial::refused("login_required", "The verification is older than max_age allows.");
        proofs()
            .any(|done| done.is_older_than(max_age.max(done.leeway()), started_at))
            .then(|| Move::Stop(Status::Denied(denial())))
    }

    /// Checks the result, and puts it into the browser's session and into a grant.
    fn finish(&mut self) -> Move {
        let user = self.user.as_ref().and_then(|id| self.world.borrow().user(id));
        let Some(user) = user.filter(|_| self.is_verified()) else {
            return refuse("This way of signing in did not verify who you are.");
        };
        if let Some(next) = self.check_age() {
            return next;
        }
        if !self.stands() {
            return refuse(SESSION_ENDED);
        }
        if let Some(gate) = self.world.borrow().settings.gates.iter().find(|gate| !self.gates.contains(gate))
        {
            self.gates.push(gate.clone());
            return Move::Start(gate.clone(), Value::Null);
        }
        let (amr, tenant, mut world) = (self.amr(), self.tenant(), self.world.borrow_mut());
        if tenant.as_ref().is_some_and(|(name, _)| !user.tenants.contains_key(name)) {
            return refuse("Your account does not belong to that organization.");
        }
        let adopted = self.done.iter().find_map(|done| done.recorded.adopted.as_deref());
        let held =
            world.session(adopted).or_else(|| world.session_of_browser()).filter(|held| held.user == user.id);
        let mut session = held.unwrap_or_else(|| Session::new(world.new_id(), &user.id, world.now));
        session.waits_for = None;
        for done @ Done { plugin, recorded, .. } in self.all_results() {
            session.keep(done, world.now);
            session.attributes.entry(plugin.clone()).or_default().extend(recorded.session_attributes.clone());
            world
                .sessions
                .retain(|other| other.user != user.id || !recorded.ends_sessions.contains(&other.id));
        }
        let (attributes, now) = (self.grant_attributes(session.attributes.clone()), world.now);
        if self.done.iter().any(|done| done.verifies() && !done.is_from_session) {
            world
                .users
                .iter_mut()
                .filter(|held| held.id == user.id)
                .for_each(|held| held.last_login_at = Some(now));
        }
        world.browser_session = Some(session.id.clone());
        let mut seen = BTreeSet::new();
        let proofs = self.done.iter().filter(|done| done.verifies() && seen.insert((&done.plugin, done.at)));
        let auth_time = proofs.last().map_or(world.now, |done| done.at);
        let (scopes, acr) = (world.request.scopes.clone(), Some(logins::acr_of(&world)));
        self.grant = Some(Grant {
            user: user.id,
            session: Some(session.id.clone()),
            new_session: None,
            acr,
            amr,
            auth_time,
            tenant,
            attributes,
            scopes,
        });
        match world.sessions.iter_mut().find(|other| other.id == session.id) {
            Some(held) => *held = session,
            None => world.sessions.push(session),
        }
        Move::Stop(Status::Succeeded)
    }
}

/// The server's checks on an outcome's form.
fn check(login: &logins::Login, outcome: &Outcome) {
    match outcome {
        Outcome::Prompt(page) | Outcome::Wrong(page) => page.0.check(),
        Outcome::Alternative(_) => login.as_a_step("left for another acr"),
        Outcome::RunStep(step) => {
            ensure(!step.0.0.borrow().steps.is_empty(), "it asked to run a step and offered none")
        }
        Outcome::Redirect(url) => check_redirect(url),
        Outcome::Wait { seconds, page } => {
            page.0.check();
            ensure(
                (1..=86_400).contains(seconds),
                "it asked to wait for less than a second or more than a day",
            );
        }
        Outcome::Fail(failure) => {
            let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'_';
            let is_code = (1..=64).contains(&failure.error().len()) && failure.error().bytes().all(is_plain);
            ensure(is_code, "it failed with an error code that is not lower-case letters, digits and `_`");
        }
        _ => {}
    }
}

pub fn check_redirect(url: &str) {
    let is_listed = world::with(|world, _| world.redirect_origins.iter().any(|origin| is_under(url, origin)));
    let origin = url.split('/').take(3).collect::<Vec<_>>().join("/");
    let origin = origin.split(['?', '#']).next().unwrap_or_default();
    ensure(is_listed, format_args!("it redirected to {origin}, which is not in its `redirect_origins`"));
}

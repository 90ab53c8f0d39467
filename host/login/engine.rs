//! The state machine: calls the running step and acts on its outcome, until the login needs the
//! person or an outside party, or has ended.

use std::sync::Arc;

use serde_json::Value;

use super::reuse::follow_plugins;
use super::selection::{Planned, plan};
use super::state::{Course, Done, Frame, Login, Origin, Reuse, ReusePolicy, Status};
use super::trace::{Kind, Node};
use super::{OpenLogin, link, outside, storage};
use crate::base::fault::{Fault, Result};
use crate::base::secret::random_token;
use crate::config::{Capability, OWN_CLIENT};
use crate::exchange::{Exchange, Pinned};
use crate::plugins::{
    Audience, ClientView, Effects, Event, Failure, Offer, Outcome, Plugin, StepCall, StepContext, StepEnd,
    StepView,
};
use crate::sessions::Session;
use crate::standing::{Lapse, signed_in};
use crate::store::{Batch, Version};
use crate::users::secrets::enrolments;

const MAX_DEPTH: usize = 8;
const MAX_ALTERNATIVES: u32 = 8;
/// Plugins that run each other could otherwise keep one request busy for `nested_steps` to the
/// power of the depth.
const MAX_CALLS_PER_REQUEST: u32 = 128;
const MAX_RESULTS: usize = 128;

/// What the engine does next.
pub enum Move {
    /// Go on with the plan.
    Advance,
    Call(Event),
    /// Act on what the running step answered.
    Apply(Outcome),
    /// Run, reuse or offer what the running step asked for.
    Offer,
    Start(Offer, ReusePolicy),
    End(StepEnd),
    Stop(Status),
}

pub struct Engine<'a> {
    pub exchange: &'a Exchange,
    pub login: &'a mut Login,
    pub plugins: &'a mut Pinned,
    pub session: Option<Arc<Session>>,
    /// What the login was read at; none if it is not stored.
    version: Option<Version>,
    calls: u32,
}

/// What the running step answered.
pub struct Answer {
    pub next: Move,
    /// Whether the host refused a password in the call, and so has counted the attempt already.
    pub password_refused: bool,
}

impl<'a> Engine<'a> {
    pub async fn new(open: &'a mut OpenLogin<'_>) -> Result<Self> {
        let (exchange, login, plugins, version) =
            (open.exchange, &mut open.login, &mut open.plugins, open.version);
        let mut session = signed_in(exchange.store(), exchange.visit()).await?.map(|(session, _)| session);
        if let Some(held) = &mut session {
            follow_plugins(held, exchange.state());
            held.forget_replaced_factors(exchange.store()).await?;
        }
        let session = session.map(Arc::new).filter(|_| !matches!(login.request.course, Course::OwnSteps(_)));
        Ok(Self { exchange, login, plugins, session, version, calls: 0 })
    }

    pub async fn begin(mut self) -> Result<()> {
        let document = self.exchange.document();
        if let Some(remark) = self.login.request.remark.take() {
            self.login.record(Node::new(Kind::Step, "ignored_parameters").with_detail(&remark));
        }
        match self.login.request.course.clone() {
            Course::Whole => self.login.plan = plan(document, &self.login.request.acr),
            Course::OwnSteps(user) => self.login.plan_own_steps(document, user),
            Course::Gates => self.rest_on_session(),
            Course::Change { user, sensitive, .. } => self.plan_change(user, sensitive),
        }
        if self.session.as_ref().is_some_and(|session| self.login.exceeds_max_age(session)) {
            self.login.request.reuse = Reuse::Nothing;
        }
        self.run(Ok(Move::Advance)).await
    }

    /// Runs until the login rests. A temporary fault is returned, and the login must then not be
    /// saved, so that the request can be repeated. Any other fault ends the login for good.
    pub async fn run(&mut self, mut next: Result<Move>) -> Result<()> {
        loop {
            next = match next {
                Ok(Move::Advance) => self.advance().await,
                Ok(Move::Call(Event::StepEnded { end, .. })) if self.is_asking_for_factor() => {
                    self.factor_ended(end)
                }
                Ok(Move::Call(event @ (Event::Submitted(_) | Event::Returned(_) | Event::CalledBack(_)))) => {
                    self.attempt(event).await
                }
                Ok(Move::Call(event)) => self.call(event).await.map(|answer| answer.next),
                Ok(Move::Apply(outcome)) => self.apply(outcome).await,
                Ok(Move::Offer) => self.offer(),
                Ok(Move::Start(offer, policy)) => self.start(offer, policy),
                Ok(Move::End(end)) => self.end(end),
                Ok(Move::Stop(status)) => {
                    self.stop(status);
                    return Ok(());
                }
                Err(fault) if fault.is_temporary() => return Err(fault),
                Err(fault) => {
                    self.login.record(Node::new(Kind::Fail, "fault").with_detail(&fault.to_string()));
                    Ok(Move::Stop(Status::Faulted { reference: fault.report() }))
                }
            };
        }
    }

    async fn advance(&mut self) -> Result<Move> {
        Ok(match self.login.plan.pop_front() {
            None => match self.finish() {
                Move::Stop(Status::Succeeded) => self.pass_gates().await?,
                other => other,
            },
            Some(Planned::Acr) => {
                self.login.acr_starts.push(self.login.done.len());
                Move::Advance
            }
            Some(Planned::Factor) => Box::pin(self.ask_for_factor()).await?,
            Some(Planned::Change) => Box::pin(self.begin_change()).await?,
            Some(Planned::Satisfied { plugins, reuse_seconds }) => {
                self.login.imply(plugins, reuse_seconds);
                Move::Advance
            }
            Some(Planned::Step { plugin, own, reuse_seconds }) => {
                let (offer, policy) =
                    (Offer { plugin, options: Value::Null }, self.login.policy_for(own, reuse_seconds));
                match self.reuse(&offer, policy) {
                    Some(done) => {
                        self.login.done.push(done);
                        Move::Advance
                    }
                    None => Move::Start(offer, policy),
                }
            }
        })
    }

    fn finish(&mut self) -> Move {
        let login = &mut *self.login;
        if matches!(login.request.course, Course::Change { .. }) {
            Move::Stop(Status::Succeeded)
        } else if !login.is_verified() {
            Move::Stop(Status::Refused(Failure::denied("This way of signing in did not verify who you are.")))
        } else if login.took_too_much() {
            login.start_over(self.exchange.document());
            Move::Advance
        } else if login.was_verified_too_early() {
            let reason = "The verification is older than max_age allows.";
            Move::Stop(Status::Refused(Failure::for_client("login_required", reason)))
        } else {
            Move::Stop(Status::Succeeded)
        }
    }

    fn reuse(&mut self, offer: &Offer, policy: ReusePolicy) -> Option<Done> {
        let session = self.session.as_deref().filter(|_| self.plugins.shares_results(&offer.plugin));
        let done = self
            .login
            .take_up(offer)
            .or_else(|| self.login.reusable(offer, policy, session, self.exchange.now()))?;
        if let Some(session) = session.filter(|_| done.origin == Origin::Session) {
            self.login.rest_on(session);
        }
        let depth = self.login.stack.len();
        self.login.record(Node {
            plugin: Some(offer.plugin.clone()),
            depth,
            ..Node::new(Kind::Step, "reused")
        });
        Some(done)
    }

    fn start(&mut self, offer: Offer, policy: ReusePolicy) -> Result<Move> {
        if self.login.stack.len() >= MAX_DEPTH || self.login.all_results().count() >= MAX_RESULTS {
            let cause = format!(
                "the login has more than {MAX_RESULTS} steps, or nests them more than {MAX_DEPTH} deep"
            );
            return Err(Fault::plugin(&offer.plugin, cause));
        }
        self.login.stack.push(Frame::new(offer, policy));
        Ok(Move::Call(Event::Begin))
    }

    pub fn frame(&mut self) -> Result<&mut Frame> {
        self.login.stack.last_mut().ok_or_else(|| Fault::Internal("the login has no running step".into()))
    }

    fn plugin(&mut self) -> Result<Arc<Plugin>> {
        let name = self.frame()?.offer.plugin.clone();
        self.plugins.get(&name).cloned()
    }

    /// Calls the running step.
    pub async fn call(&mut self, event: Event) -> Result<Answer> {
        let plugin = self.plugin()?;
        self.calls += 1;
        if self.calls > MAX_CALLS_PER_REQUEST {
            return Err(Fault::plugin(
                plugin.name(),
                format!("one request made over {MAX_CALLS_PER_REQUEST} plugin calls"),
            ));
        }
        let action = self.frame()?.action.clone();
        if action.is_some()
            && let Some(next) = Box::pin(self.check_clearance()).await?
        {
            return Ok(Answer { next, password_refused: false });
        }
        self.login.turn = random_token();
        let context = match self.context().await? {
            Ok(context) => context,
            Err(lapse) => {
                return Ok(Answer {
                    next: Move::Stop(Status::Refused(lapse.into())),
                    password_refused: false,
                });
            }
        };
        let node = Node::of_call(&plugin, &event, self.login.stack.len().saturating_sub(1));
        let mut called = plugin.step(&self.exchange.caller, context, event).await;
        self.login.record(node.ended(&mut called));
        let (outcome, mut context) = called.result?;
        self.login.effects = context.effects.map(|effects| effects.noted).unwrap_or_default();
        if context.named_another {
            let reason = "That belongs to a different account than the one that is signing in.";
            let password_refused = called.password_right == Some(false);
            return Ok(Answer {
                next: Move::Stop(Status::Refused(Failure::denied(reason))),
                password_refused,
            });
        }
        self.login.verified.extend(called.verified);
        if let Some(generation) = context.new_generation {
            self.login.carry_over(generation);
            (self.session, context.memory.adopted) = (None, None);
        }
        if let Some(user) = &context.user {
            let verified = self.login.verified.get(&user.id).copied();
            self.login.generation.get_or_insert(verified.unwrap_or(user.generation));
        }
        self.login.user = context.user.map(|user| user.id.clone());
        let has_proved = matches!(outcome, Outcome::Success) && context.memory.enrolment.is_none();
        if let Some(user) = self.login.user.as_ref().filter(|_| has_proved || context.has_stored_factor)
            && plugin.grants().contains(&Capability::UserSecrets)
        {
            context.memory.enrolment = enrolments(self.exchange.store(), user).await?.remove(plugin.name());
        }
        self.frame()?.memory = context.memory;
        if let Some(action) = action {
            let ending = self.login.trace.last().map(|node| node.outcome.clone()).unwrap_or_default();
            Box::pin(self.after_action(plugin.name(), &action, &ending)).await?;
        }
        Ok(Answer { next: Move::Apply(outcome), password_refused: called.password_right == Some(false) })
    }

    /// No plugin is called for a login that no longer stands.
    async fn context(&mut self) -> Result<Result<StepContext, Lapse>> {
        let exchange = self.exchange;
        let user = self.login.stands(exchange, self.session.as_deref(), &mut Batch::default()).await?;
        let (user, client) = match (user, exchange.clients().find(&self.login.request.client).await?) {
            (Ok(user), Ok(client)) => (user.map(Arc::new), client),
            (Err(lapse), _) | (_, Err(lapse)) => return Ok(Err(lapse)),
        };
        let frame = self.frame()?;
        let (memory, options, action, policy) =
            (frame.memory.clone(), frame.offer.options.clone(), frame.action.clone(), frame.policy);
        let (login, request) = (&*self.login, &self.login.request);
        let recent_proofs = || login.recent_proofs(exchange.document().account.fresh_seconds, exchange.now());
        let view = StepView {
            login_id: login.id.clone(),
            acr: request.acr.clone(),
            requested_acrs: request.requested_acrs.clone(),
            login_hint: request.login_hint.clone(),
            client: ClientView::new(exchange.clients(), &client),
            request: login.request_view(policy),
            session: self.session.clone(),
            amr: login.amr(),
            tenant: login.tenant().map(|tenant| tenant.name.clone()),
            options,
            action,
            can_prompt: request.interactive,
            max_age: match policy.from_session {
                true => request.max_age.into_iter().chain(policy.max_seconds.map(Into::into)).min(),
                false => Some(0),
            },
            return_url: exchange.issuer().url("/login/return"),
            return_state: outside::return_state(exchange, login),
            callback_url: outside::callback_url(exchange, login)?,
            link_url: link::url(exchange, login),
            is_gate: login.is_at_gate() && login.stack.len() == 1,
            is_past_steps: login.is_at_gate(),
            attributes: login.grant_attributes(Default::default()),
            is_recent: recent_proofs().next().is_some(),
            has_recent_factor: recent_proofs().any(|done| done.result.enrolment.is_some()),
        };
        Ok(Ok(StepContext {
            view,
            memory,
            user,
            named_another: false,
            has_stored_factor: false,
            has_link: false,
            new_generation: None,
            footing: login.footing(),
            effects: self
                .version
                .map(|version| Effects { noted: login.effects.clone(), login: (storage::TABLE, version) }),
        }))
    }

    async fn apply(&mut self, outcome: Outcome) -> Result<Move> {
        Ok(match outcome {
            Outcome::Prompt(page) => Move::Stop(Status::Prompt(page)),
            Outcome::Wrong(page) => {
                let used_up =
                    self.login.stack.iter_mut().rev().nth(1).is_some_and(Frame::count_wrong_attempt);
                if used_up {
                    Move::End(StepEnd::Failure(Failure::denied("There were too many wrong attempts.")))
                } else {
                    Move::Stop(Status::Prompt(page))
                }
            }
            Outcome::Run(call) => self.ask(call)?,
            Outcome::Redirect(url) => Move::Stop(Status::Redirect { url, sent: false }),
            Outcome::Wait { page, seconds } => {
                Move::Stop(Status::Wait { page, until: self.exchange.now() + u64::from(seconds) })
            }
            // Leaving the acr from inside would skip whatever the calling step has yet to check.
            Outcome::Alternative(_) if self.login.stack.len() > 1 => {
                Move::End(StepEnd::Fallback(Some("This way of signing in is not available here.".into())))
            }
            Outcome::Alternative(acr) => self.switch_to(acr).await?,
            Outcome::Success => Move::End(StepEnd::Success),
            Outcome::Fallback(reason) => Move::End(StepEnd::Fallback(Some(reason))),
            Outcome::Fail(failure) => Move::End(StepEnd::Failure(failure)),
            Outcome::Left { is_cancelled } => {
                Move::End(if is_cancelled { StepEnd::Abort } else { StepEnd::Fallback(None) })
            }
        })
    }

    fn ask(&mut self, call: StepCall) -> Result<Move> {
        let plugin = self.plugin()?;
        let (frame, limit) = (self.frame()?, plugin.settings().limits.nested_steps);
        frame.steps_asked += 1;
        if frame.steps_asked > limit {
            return Err(Fault::plugin(
                plugin.name(),
                format!("it passed its limit `nested_steps = {limit}`"),
            ));
        }
        (frame.call, frame.wrong_attempts) = (Some(call), 0);
        Ok(Move::Offer)
    }

    fn offer(&mut self) -> Result<Move> {
        let frame = self.frame()?;
        let (call, policy) = (frame.call.clone().unwrap_or_default(), frame.policy);
        if let Some(done) =
            call.offers.iter().filter(|_| !call.force).find_map(|offer| self.reuse(offer, policy))
        {
            let plugin = done.plugin.clone();
            self.frame()?.children.push(done);
            return Ok(Move::Call(Event::StepEnded { plugin, end: StepEnd::Success }));
        }
        Ok(match <[Offer; 1]>::try_from(call.offers) {
            Ok([only]) => self.start_offered(only)?,
            Err(_) => {
                self.login.turn = random_token();
                self.login
                    .record(Node { depth: self.login.stack.len(), ..Node::new(Kind::Prompt, "choice") });
                Move::Stop(Status::Choice)
            }
        })
    }

    /// Starts one of the running step's offers. Forcing a step forces those that it runs, too.
    pub fn start_offered(&mut self, offer: Offer) -> Result<Move> {
        let frame = self.frame()?;
        let forced = frame.call.as_ref().is_some_and(|call| call.force);
        Ok(Move::Start(
            offer,
            ReusePolicy { from_session: frame.policy.from_session && !forced, ..frame.policy },
        ))
    }

    /// Takes the running step off, and tells whoever asked for it.
    fn end(&mut self, end: StepEnd) -> Result<Move> {
        let frame =
            self.login.stack.pop().ok_or_else(|| Fault::Internal("the login has no step to end".into()))?;
        let plugin = frame.offer.plugin.clone();
        let mut results = Vec::new();
        if matches!(end, StepEnd::Success) {
            if self.login.user.is_none() && !frame.memory.amr.is_empty() {
                return Err(Fault::plugin(&plugin, "it recorded `amr` values, but nobody has been named"));
            }
            let is_gate = self.login.is_at_gate() && self.login.stack.is_empty();
            results = frame.into_results(
                is_gate || self.plugins.get(&plugin)?.manifest().properties.per_grant,
                &self.login.request.client,
                self.login.revision,
                self.exchange.now(),
            );
        }
        let Some(caller) = self.login.stack.last_mut() else {
            if self.login.is_at_gate() { &mut self.login.at_gates } else { &mut self.login.done }
                .extend(results);
            return Ok(match end {
                StepEnd::Success => Move::Advance,
                StepEnd::Failure(failure) => Move::Stop(Status::Refused(failure)),
                StepEnd::Fallback(reason) => {
                    Move::Stop(Status::Refused(reason.map_or_else(Failure::no_other_way, Failure::denied)))
                }
                StepEnd::Abort => Move::Stop(Status::Refused(Failure::cancelled())),
            });
        };
        caller.children.extend(results);
        if let (StepEnd::Fallback(_), Some(call)) = (&end, &mut caller.call) {
            call.offers.retain(|offer| offer.plugin != plugin);
            if !call.offers.is_empty() {
                return Ok(Move::Offer);
            }
        }
        Ok(Move::Call(Event::StepEnded { plugin, end }))
    }

    async fn switch_to(&mut self, acr: String) -> Result<Move> {
        self.login.alternatives += 1;
        if self.login.alternatives > MAX_ALTERNATIVES {
            return Err(Fault::plugin(
                self.plugin()?.name(),
                format!("the login changed its acr over {MAX_ALTERNATIVES} times"),
            ));
        }
        let (document, clients, login) =
            (self.exchange.document(), self.exchange.clients(), &mut *self.login);
        // The server's own pages must not be entered by a weaker one than they asked for.
        let level = |acr| document.acr.get(acr).map(|acr| acr.level);
        let is_strong_enough =
            login.request.client.id() != OWN_CLIENT.id || level(&acr) >= level(&login.request.acr);
        let usable = matches!(login.request.course, Course::Whole)
            && is_strong_enough
            && clients
                .find(&login.request.client)
                .await?
                .and_then(|client| clients.accept_acr(&client, &acr))
                .is_ok();
        if !usable || (login.request.acr_is_essential && !login.request.requested_acrs.contains(&acr)) {
            let message =
                format!("The login led to the acr {acr}, which this client or this request cannot use.");
            return Ok(Move::Stop(Status::Refused(Failure::for_client(
                "unmet_authentication_requirements",
                message,
            ))));
        }
        // The running step is dropped. Those that it saw through have succeeded all the same.
        let children: Vec<_> = login.stack.drain(..).flat_map(|frame| frame.children).collect();
        login.done.extend(children);
        login.plan = plan(document, &acr);
        login.request.acr = acr;
        Ok(Move::Advance)
    }

    fn stop(&mut self, status: Status) {
        let login = &mut *self.login;
        login.status = match status {
            Status::Succeeded | Status::Faulted { .. } => status,
            Status::Refused(failure) if login.request.interactive => Status::Refused(failure),
            Status::Refused(failure) => Status::Refused(Failure { audience: Audience::Client, ..failure }),
            pending if login.request.interactive => pending,
            // OpenID Connect Core, section 3.1.2.6.
            _ => {
                let error = if login.is_verified() { "interaction_required" } else { "login_required" };
                Status::Refused(Failure::for_client(
                    error,
                    "The sign-in needs the person, and prompt=none forbids that.",
                ))
            }
        };
        match &login.status {
            Status::Succeeded => login.record(Node::new(Kind::End, "success")),
            Status::Refused(failure) => {
                login.record(Node::new(Kind::Fail, &failure.error).with_detail(&failure.message))
            }
            Status::Faulted { .. } => {}
            _ => return,
        }
        // Steps' states may hold secrets, and nothing will read them again.
        login.stack.clear();
    }
}

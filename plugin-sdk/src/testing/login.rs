//! A login, from the side of the person who signs in.

use std::cell::Cell;

use super::engine::{Engine, Move, check_redirect};
use super::stand_ins::ANSWER;
use super::sys::logins::{Callback, Event, Fallback, Logout, StepEnd, StepReport};
use super::world::{self, ISSUER, Phase, Shared, World};
use super::{Denial, TestPage, Tokens, tokens};

/// Where a login stands.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Status {
    /// A page is shown.
    Page(TestPage),
    /// The person picks among these steps.
    Choice(Vec<String>),
    /// The browser was sent to this URL.
    Redirect(String),
    /// A page is shown while the login waits.
    Waiting(TestPage),
    /// The login left for this acr. The test host does not follow.
    Alternative(String),
    /// The person is signed in.
    Succeeded,
    /// The login has ended without that.
    Denied(Denial),
}

/// A login that [`Host::login`](super::Host::login) began. Each action returns it, to go on with the next.
pub struct TestLogin {
    engine: Engine,
    status: Status,
    /// When the latest refresh token ends; 0 if it was withheld.
    refreshes_until: Cell<u64>,
    /// Until the first action, if the step `password` was skipped.
    before: Option<Box<Before>>,
}

/// The world before a login began, and its counters just after.
struct Before {
    world: World,
    counters: (u64, u64),
}

fn counters(world: &Shared) -> (u64, u64) {
    (world.borrow().drawn, world.borrow().edits)
}

fn owned(fields: &[(&str, &str)]) -> Vec<(String, String)> {
    fields.iter().map(|(name, value)| ((*name).into(), (*value).into())).collect()
}

impl TestLogin {
    pub(super) fn begin(world: Shared, steps: &[&str]) -> Self {
        let before = world.borrow().clone();
        let id = world.borrow_mut().new_id();
        let mut engine = Engine { world, id, ..Engine::default() };
        let status = engine.begin(steps.iter().map(|step| (*step).into()).collect());
        let status = engine.silence(status);
        let before = engine
            .has_spared_password(&status)
            .then(|| Before { world: before, counters: counters(&engine.world) }.into());
        Self { status, engine, refreshes_until: Cell::new(u64::MAX), before }
    }

    /// A test that types a password means a login which asks for one, as with `prompt=login`.
    /// What the first run did is undone, unless more has happened since.
    fn begin_again(&mut self) {
        let Some(before) = self.before.take() else { return };
        let (world, steps) = (self.engine.world.clone(), self.engine.steps.clone());
        if counters(&world) == before.counters {
            *world.borrow_mut() = before.world;
        }
        let id = world.borrow_mut().new_id();
        self.engine = Engine { world, id, is_fresh: true, ..Engine::default() };
        self.status = self.engine.begin(steps);
    }

    pub(super) fn act_on_account(world: Shared, plugin: &str, user: Option<String>, action: &str) -> Self {
        let id = world.borrow_mut().new_id();
        let mut engine = Engine { world, id, user, action: Some(action.into()), ..Engine::default() };
        let status = engine.run(Move::Start(plugin.into(), serde_json::Value::Null));
        Self { status, engine, refreshes_until: Cell::new(0), before: None }
    }

    #[track_caller]
    fn act(&mut self, is_possible: bool, action: &str, next: Move) -> &mut Self {
        assert!(is_possible, "cannot {action}: {}", self.whereabouts());
        (self.status, self.before) = (self.engine.run(next), None);
        self
    }

    fn whereabouts(&self) -> String {
        let (status, skipped) = (&self.status, &self.engine.skipped);
        match skipped.is_empty() {
            true => format!("the login is at {status:?}"),
            false => format!(
                "the login is at {status:?}, and single sign-on has skipped {skipped:?}; `Host::new_browser` begins without that"
            ),
        }
    }

    /// Where the login stands.
    pub fn status(&self) -> &Status {
        &self.status
    }

    /// Whether the person is signed in.
    pub fn succeeded(&self) -> bool {
        self.status == Status::Succeeded
    }

    /// The page that is shown.
    #[track_caller]
    pub fn page(&self) -> &TestPage {
        match &self.status {
            Status::Page(page) | Status::Waiting(page) => page,
            _ => panic!("no page is shown: {}", self.whereabouts()),
        }
    }

    /// Why the login has ended without success.
    #[track_caller]
    pub fn denial(&self) -> &Denial {
        let Status::Denied(denial) = &self.status else { panic!("the login is at {:?}", self.status) };
        denial
    }

    /// How the steps so far have verified the user.
    pub fn amr(&self) -> Vec<String> {
        self.engine.amr()
    }

    /// Posts the page's form.
    #[track_caller]
    pub fn submit(&mut self, fields: &[(&str, &str)]) -> &mut Self {
        let is_asked =
            matches!(&self.status, Status::Page(page) if page.fields.iter().any(|name| name == "password"));
        if !is_asked && fields.iter().any(|(name, _)| *name == "password") {
            self.begin_again();
        }
        self.act(
            matches!(self.status, Status::Page(_)),
            "post a form",
            Move::Call(Event::Submitted(owned(fields))),
        )
    }

    /// Presses one of the page's lesser buttons, by its name.
    #[track_caller]
    pub fn press(&mut self, action: &str) -> &mut Self {
        let is_shown = self.page().actions.iter().any(|shown| shown == action);
        self.act(is_shown, "press that button", Move::Call(Event::Submitted(owned(&[("action", action)]))))
    }

    /// Posts a user's name and right password. If single sign-on or `prompt=none` has just skipped the step `password`, the login
    /// first begins again as with `prompt=login`.
    #[track_caller]
    pub fn sign_in(&mut self, username: &str) -> &mut Self {
        let user = self.engine.world.borrow().user_named(username).expect("add the user first");
        self.submit(&[("username", username), ("password", &user.password)])
    }

    /// Has a [stand-in](super::Host::stand_in) succeed, with its name as its `amr` value.
    #[track_caller]
    pub fn pass(&mut self) -> &mut Self {
        self.submit(&[(ANSWER, "pass")])
    }

    /// Gives a stand-in a wrong answer.
    #[track_caller]
    pub fn answer_wrongly(&mut self) -> &mut Self {
        self.submit(&[(ANSWER, "wrong")])
    }

    /// Has a stand-in fall back, as for a user who lacks that factor.
    #[track_caller]
    pub fn fall_back(&mut self) -> &mut Self {
        self.submit(&[(ANSWER, "unavailable")])
    }

    /// Picks one of the offered steps.
    #[track_caller]
    pub fn choose(&mut self, plugin: &str) -> &mut Self {
        let offers = self.engine.stack.last().and_then(|frame| frame.asked.as_ref());
        let offer =
            offers.and_then(|offers| offers.steps.iter().find(|(offered, _)| offered == plugin).cloned());
        let is_offered = offer.is_some() && matches!(self.status, Status::Choice(_));
        let (plugin, options) = offer.unwrap_or_default();
        self.act(is_offered, "choose that step", Move::Start(plugin, options))
    }

    fn is_in_step(&self) -> bool {
        matches!(self.status, Status::Page(_) | Status::Waiting(_) | Status::Redirect(_))
    }

    /// Presses "Try another way".
    #[track_caller]
    pub fn try_another_way(&mut self) -> &mut Self {
        let offers = self.engine.caller().and_then(|caller| caller.asked.clone()).unwrap_or_default();
        if self.is_in_step() && offers.steps.len() > 1 {
            self.engine.stack.pop();
            return self.act(true, "", Move::Offer);
        }
        self.act(
            self.is_in_step() && offers.allow_fallback,
            "try another way",
            Move::End(StepEnd::Fallback(Fallback::Chosen)),
        )
    }

    /// Presses "Cancel".
    #[track_caller]
    pub fn cancel(&mut self) -> &mut Self {
        if matches!(self.status, Status::Choice(_)) {
            let report = StepReport { plugin: String::new(), end: StepEnd::Abort };
            return self.act(true, "", Move::Call(Event::StepEnded(report)));
        }
        self.act(self.is_in_step(), "cancel", Move::End(StepEnd::Abort))
    }

    /// Brings the browser back from a redirect, with these parameters and the right `state`.
    #[track_caller]
    pub fn come_back(&mut self, parameters: &[(&str, &str)]) -> &mut Self {
        let parameters = owned(&[parameters, &[("state", &self.engine.turn)]].concat());
        self.act(
            matches!(self.status, Status::Redirect(_)),
            "come back",
            Move::Call(Event::Returned(parameters)),
        )
    }

    /// Posts to the callback URL of a wait.
    #[track_caller]
    pub fn call_back(&mut self, headers: &[(&str, &str)], body: &str) -> &mut Self {
        let headers = headers.iter().map(|(name, value)| (name.to_lowercase(), (*value).into())).collect();
        let is_open = matches!(self.status, Status::Waiting(_))
            && self.engine.world.borrow().now < self.engine.wait_until;
        self.act(is_open, "call back", Move::Call(Event::CalledBack(Callback { headers, body: body.into() })))
    }

    /// Opens the link of a wait in the same browser, and confirms.
    #[track_caller]
    pub fn open_link(&mut self) -> &mut Self {
        assert!(self.engine.has_link, "cannot open a link: the step has made none for this wait");
        self.call_back(&[("portico-link", "same-browser")], "")
    }

    /// Moves the clock to the end of a wait.
    #[track_caller]
    pub fn time_out(&mut self) -> &mut Self {
        let seconds = self.engine.wait_until.saturating_sub(self.engine.world.borrow().now);
        self.engine.world.borrow_mut().advance(seconds);
        self.act(matches!(self.status, Status::Waiting(_)), "time out", Move::Call(Event::TimedOut))
    }

    #[track_caller]
    fn grant(&self) -> &tokens::Grant {
        let Some(grant) = &self.engine.grant else {
            panic!("the login has not succeeded: it is at {:?}", self.status)
        };
        grant
    }

    #[track_caller]
    fn issue(&self, grant_type: &'static str) -> Result<Tokens, Denial> {
        let (world, grant, is_refresh) = (&self.engine.world, self.grant(), grant_type == "refresh_token");
        let (now, is_offline) =
            (world.borrow().now, is_refresh && grant.scopes.iter().any(|scope| scope == "offline_access"));
        if is_refresh && now >= self.refreshes_until.get() {
            return Err(Denial::refused("invalid_grant", "The refresh token has expired, or was withheld."));
        }
        if !is_offline && world.borrow().session(grant.session.as_deref()).is_none() {
            return Err(Denial::refused("invalid_grant", "The user's session has ended."));
        }
        let tokens = tokens::issue(world, grant_type, Some(grant))?;
        self.refreshes_until.set(tokens.refresh_seconds.map_or(0, |seconds| now + u64::from(seconds)));
        Ok(tokens)
    }

    /// Redeems the login's code, through the update-token hooks.
    #[track_caller]
    pub fn tokens(&self) -> Result<Tokens, Denial> {
        self.issue("authorization_code")
    }

    /// Refreshes the login's tokens, through the same hooks.
    #[track_caller]
    pub fn refresh(&self) -> Result<Tokens, Denial> {
        self.issue("refresh_token")
    }

    /// Ends the login's session, tells its steps, and returns where the browser goes first.
    #[track_caller]
    pub fn log_out(&self) -> String {
        let (world, mut return_url) = (&self.engine.world, format!("{ISSUER}/signed_out"));
        let session = world.borrow().session(self.grant().session.as_deref()).expect("the session has ended");
        world.borrow_mut().sessions.retain(|other| other.id != session.id);
        let plugins = world.borrow().plugins.clone();
        for plugin in plugins.iter().filter(|plugin| session.plugins.contains(&plugin.name)) {
            let logout = Logout { session: session.clone(), return_url: return_url.clone() };
            let tell = || {
                let outside = plugin.hooks.logged_out.map_or(Ok(None), |hook| hook(&logout))?;
                Ok(outside.inspect(|url| check_redirect(url)))
            };
            match world::run(world, plugin, Phase::Browser, tell) {
                Ok(outside) => return_url = outside.unwrap_or(return_url),
                Err(cause) => world.borrow_mut().log.push(cause),
            }
        }
        return_url
    }
}

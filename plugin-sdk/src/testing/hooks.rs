//! A plugin's hooks as plain functions, which `export!` collects in a native build.
#![allow(missing_docs)]

use super::sys::logins::{self, Event};
use super::sys::{
    account_pages, events, letters, password_grants, routes, schedules, token_responses, user_changes,
};
use crate::glue::{authenticate, call, dispatch, update};
use crate::{
    Account, AuditEvent, BeforeUserChange, Decision, Delivery, Entry, Letter, Login, Logout, OnEvent,
    OnSchedule, Outcome, PasswordGrant, PersonAuthentication, Reply, Ropc, Route, RouteRequest, Ruling,
    ScheduledRun, SendMail, TokenResponse, UpdateToken, UserChange, Verdict,
};

type Hook<Context, Answer> = Option<fn(&Context) -> Result<Answer, String>>;
type Step = fn(&logins::Login, Event) -> Result<Outcome, String>;

type Act = fn(&logins::Login, &str, Event) -> Result<Outcome, String>;

#[derive(Default)]
pub struct Hooks {
    pub(super) step: Option<Step>,
    pub(super) logged_out: Hook<logins::Logout, Option<String>>,
    pub(super) entries: Hook<account_pages::Listing, Vec<Entry>>,
    pub(super) act: Option<Act>,
    pub(super) authenticate: Hook<password_grants::PasswordGrant, Verdict>,
    pub(super) update: Hook<token_responses::TokenResponse, Decision>,
    pub(super) on_event: Hook<events::AuditEvent, ()>,
    pub(super) before_user_change: Hook<user_changes::UserChange, Ruling>,
    pub(super) route: Hook<routes::RouteRequest, Reply>,
    pub(super) send_mail: Hook<letters::Letter, Delivery>,
    pub(super) on_schedule: Hook<schedules::ScheduledRun, ()>,
}

/// Named as the traits are, which is all that the macro has.
#[allow(non_snake_case)]
impl Hooks {
    pub fn PersonAuthentication<P: PersonAuthentication>(mut self) -> Self {
        self.step = Some(|login, event| call(|plugin: &P| dispatch(plugin, &Login(login), event)));
        self.logged_out = Some(|logout| call(|plugin: &P| plugin.logged_out(&Logout(logout))));
        self
    }

    pub fn Account<P: Account>(mut self) -> Self {
        self.entries = Some(|listing| call(|plugin: &P| crate::account::list(plugin, listing)));
        self.act = Some(|login, action, event| {
            call(|plugin: &P| crate::account::dispatch(plugin, &Login(login), action, event))
        });
        self
    }

    pub fn Ropc<P: Ropc>(mut self) -> Self {
        self.authenticate = Some(|grant| call(|plugin: &P| authenticate(plugin, &PasswordGrant(grant))));
        self
    }

    pub fn OnEvent<P: OnEvent>(mut self) -> Self {
        self.on_event = Some(|it| call(|plugin: &P| plugin.on_event(&AuditEvent(it))));
        self
    }

    pub fn BeforeUserChange<P: BeforeUserChange>(mut self) -> Self {
        self.before_user_change = Some(|it| call(|plugin: &P| plugin.before_user_change(&UserChange(it))));
        self
    }

    pub fn Route<P: Route>(mut self) -> Self {
        self.route = Some(|it| call(|plugin: &P| plugin.route(&RouteRequest(it))));
        self
    }

    pub fn SendMail<P: SendMail>(mut self) -> Self {
        self.send_mail = Some(|it| call(|plugin: &P| plugin.send_mail(&Letter(it))));
        self
    }

    pub fn OnSchedule<P: OnSchedule>(mut self) -> Self {
        self.on_schedule = Some(|it| call(|plugin: &P| plugin.on_schedule(&ScheduledRun(it))));
        self
    }

    pub fn UpdateToken<P: UpdateToken>(mut self) -> Self {
        self.update = Some(|response| call(|plugin: &P| update(plugin, &TokenResponse(response))));
        self
    }
}

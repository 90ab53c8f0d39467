//! A plugin's hooks as plain functions, which `export!` collects in a native build.
#![allow(missing_docs)]

use super::sys::logins::{self, Event};
use super::sys::{account_pages, password_grants, token_responses};
use crate::glue::{call, dispatch};
use crate::{
    Account, Decision, Entry, Login, Logout, Outcome, PasswordGrant, PersonAuthentication, Ropc,
    TokenResponse, UpdateToken, Verdict,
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
        self.authenticate = Some(|grant| call(|plugin: &P| plugin.authenticate(&PasswordGrant(grant))));
        self
    }

    pub fn UpdateToken<P: UpdateToken>(mut self) -> Self {
        self.update = Some(|response| call(|plugin: &P| plugin.update(&TokenResponse(response))));
        self
    }
}

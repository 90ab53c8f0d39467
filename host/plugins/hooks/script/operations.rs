//! Where each of a script's operations goes: to the journal, or to whatever carries it out.

use data_encoding::BASE64;
use wasmtime::component::Resource;
use wasmtime::{Error, Result, format_err};

use super::arguments::Arguments;
use super::effects::Intent;
use super::journal::{Journal, Told, Turn, is_pause, question};
use super::{
    End, Run, Subject, capabilities, changes, decide, login, pauses, route, tokens, unattended, views,
};
use crate::plugins::bindings::imports::host::{Host, Level};
use crate::plugins::call::Call;
use crate::plugins::contexts::login::StepContext;

pub fn unknown(operation: &str) -> Error {
    format_err!("it used `{}`, which this hook does not have", crate::plugins::hooks::message(operation))
}

fn log(call: &mut Call, mut it: Arguments<'_>) -> Result<()> {
    let level = match it.take::<String>()?.as_str() {
        "debug" => Level::Debug,
        "warn" => Level::Warn,
        "error" => Level::Error,
        _ => Level::Info,
    };
    call.log(level, it.take()?)
}

impl Run {
    pub(super) async fn ask(&mut self, call: &mut Call, operation: &str, arguments: &str) -> Result<Told> {
        let it = Arguments::parse(operation, arguments)?;
        match (self.subject, &self.journal) {
            (_, journal) if operation == "log" => {
                if journal.as_ref().is_none_or(Journal::is_live) {
                    log(call, it)?;
                }
                Ok(Told::nothing())
            }
            (Subject::Login(login), _) => {
                Box::pin(self.in_login(call, &Resource::new_borrow(login), it, arguments)).await
            }
            _ => self.perform(call, it).await,
        }
    }

    pub(super) fn journal(&mut self) -> Result<&mut Journal> {
        self.journal.as_mut().ok_or_else(|| format_err!("it used what only a login has"))
    }

    async fn in_login(
        &mut self,
        call: &mut Call,
        login: &Resource<StepContext>,
        it: Arguments<'_>,
        arguments: &str,
    ) -> Result<Told> {
        let (operation, question) = (it.operation, question(it.operation, arguments));
        let told = match self.journal()?.turn(operation, &question)? {
            Turn::Replayed(told) => return Ok(told),
            Turn::Resumed(event) => pauses::resume(call, &mut self.typed, it, event)?,
            Turn::New if is_pause(operation) => {
                let outcome = pauses::outcome(call, it)?;
                std::mem::take(&mut self.typed).hand_to(self.journal()?, &call.seam).await?;
                call.table.get_mut(login)?.memory.state = Some(self.journal()?.pause(question)?);
                return decide(End::Outcome(outcome.into()));
            }
            Turn::New => {
                let asked = (operation, self.journal.as_ref().ok_or_else(|| unknown(operation))?);
                let intent = Intent::of(call, login, asked, || self.typed.reveal(arguments))?;
                self.perform_once(call, it, intent).await?
            }
        };
        self.journal()?.record(question, &told);
        Ok(told)
    }

    async fn perform_once(
        &mut self,
        call: &mut Call,
        it: Arguments<'_>,
        intent: Option<Intent<'_>>,
    ) -> Result<Told> {
        let Some(intent) = intent else { return self.perform(call, it).await };
        if let Some(told) = intent.note(&call.seam).await? {
            return call.budget.host_call(0).map(|()| told);
        }
        let told = self.perform(call, it).await?;
        intent.settle(&call.seam, &told).await.map(|()| told)
    }

    async fn perform(&mut self, call: &mut Call, mut it: Arguments<'_>) -> Result<Told> {
        let operation = it.operation;
        match (operation.split('.').next().unwrap_or_default(), self.subject) {
            ("now", _) => Told::of(&call.now()?),
            ("random", _) => Told::of(&BASE64.encode(&call.random(it.take()?)?)),
            ("describe", Subject::Nothing) => decide(End::Text(it.json())),
            ("token", Subject::Token(response)) => tokens::of_response(call, response, it).await,
            ("ropc", Subject::Grant(grant)) => tokens::of_password_grant(call, grant, it),
            ("login", Subject::Login(login)) => Box::pin(login::of_login(call, login, it)).await,
            ("logout", Subject::Logout(logout)) => login::of_logout(call, logout, it),
            ("account", Subject::Listing(listing)) => Box::pin(login::of_account(call, listing, it)).await,
            ("request", subject) => views::of_request(call, subject, it).await,
            ("session", subject) => views::of_session(call, subject, it),
            ("fetch", _) => Box::pin(self.fetch(call, it)).await,
            ("change", Subject::Change(change)) => Box::pin(changes::of_change(call, change, it)).await,
            ("route", Subject::Route(request)) => Box::pin(route::perform(call, request, it)).await,
            ("event" | "schedule" | "letter", subject) => {
                Box::pin(unattended::perform(call, subject, it)).await
            }
            ("sign" | "digest", _) => self.compute(call, it),
            ("provision" | "profiles", _) => Box::pin(self.change_user(call, it)).await,
            ("passwords", _) if operation == "passwords.set" => Box::pin(self.change_user(call, it)).await,
            ("passwords", _) => Box::pin(self.verify_password(call, it)).await,
            ("password", _) => Box::pin(self.compare_passwords(call, it)).await,
            ("describe" | "token" | "ropc" | "login" | "logout" | "account" | "change" | "route", _) => {
                Err(unknown(operation))
            }
            _ => Box::pin(capabilities::perform(call, it)).await,
        }
    }
}

//! Runs a script on the engine. The engine has one import that matters, `ask`. Each operation leads to
//! the function that a component would have called, so grants, limits and the seam are the same.

mod arguments;
mod capabilities;
mod changes;
mod cryptography;
pub mod effects;
mod fetch;
mod journal;
pub mod loading;
mod login;
mod operations;
mod pages;
mod passwords;
mod pauses;
mod places;
mod route;
mod tokens;
mod unattended;
mod views;

use wasmtime::component::{Instance, Resource};
use wasmtime::{Error, Result, Store, ensure, format_err};

use self::journal::{Journal, Told};
use self::passwords::Typed;
use crate::base::fault::Fault;
use crate::plugins::bindings::imports::routes::Reply;
use crate::plugins::bindings::script::{Answer, EngineImports};
use crate::plugins::budget::{kib, over};
use crate::plugins::call::Call;
use crate::plugins::contexts::account::Listing;
use crate::plugins::contexts::login::{Event, LogoutContext, Outcome, StepContext};
use crate::plugins::contexts::password::PasswordContext;
use crate::plugins::contexts::tokens::TokenContext;
use crate::plugins::script::Script;

/// What the running hook is about, by its handle.
#[derive(Clone, Copy, Default)]
enum Subject {
    #[default]
    Nothing,
    Login(u32),
    Logout(u32),
    Listing(u32),
    Grant(u32),
    Token(u32),
    Event(u32),
    Change(u32),
    Route(u32),
    Letter(u32),
    Schedule(u32),
}

/// How a script has decided, other than by returning.
enum End {
    Outcome(Box<Outcome>),
    /// A refusal's reason, a logout's URL, or the script's description of itself.
    Text(String),
    Reply(Reply),
}

/// The state of a script's call.
#[derive(Default)]
struct Run {
    subject: Subject,
    /// Only a login has one.
    journal: Option<Journal>,
    typed: Typed,
    /// The rule that the script has broken. It gets no further answer, and cannot catch this.
    refusal: Option<Error>,
    /// Where it was last known to be.
    stack: String,
}

/// Leaves the guest at once, as a trap does, so that no `catch` or `finally` can undo a decision.
#[derive(thiserror::Error)]
#[error("the script has decided")]
struct Decided(End);

impl std::fmt::Debug for Decided {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("Decided")
    }
}

fn decide<T>(end: End) -> Result<T> {
    Err(Decided(end).into())
}

/// A failure of which the engine has said exactly where it was.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Located(String);

impl EngineImports for Call {
    async fn ask(&mut self, operation: String, arguments: String) -> Result<Answer> {
        let mut run = std::mem::take(self.state::<Run>());
        let told = match run.refusal.take() {
            Some(refusal) => Err(refusal),
            None => run.ask(self, &operation, &arguments).await,
        };
        let answer = match told {
            Ok(Told::Value(json)) => Ok(Answer::Value(json)),
            Ok(Told::Error(message)) => Ok(Answer::Error(message)),
            Err(error) if error.is::<Decided>() || error.is::<Fault>() => Err(error),
            Err(error) => {
                run.refusal = Some(error);
                Ok(Answer::Refused)
            }
        };
        *self.state() = run;
        answer
    }

    fn at(&mut self, stack: String) -> Result<()> {
        self.state::<Run>().stack = stack;
        Ok(())
    }

    fn fail(&mut self, message: String, stack: String) -> Result<()> {
        let (memory, run) = (self.plugin.settings.limits.memory_mib, self.state::<Run>());
        run.stack = stack;
        let cause = match run.refusal.take().map(|refusal| format!("{refusal:#}")) {
            Some(cause) if cause.ends_with("without a grant") => {
                format!("{cause}; list it in `export const capabilities`, and push with --grant")
            }
            Some(cause) => cause,
            None if message.is_empty() => over("memory_mib", memory),
            None => message,
        };
        Err(Located(cause).into())
    }
}

/// The innermost place of a stack that is in the script's own file.
fn place_in(stack: &str, file: &str) -> Option<String> {
    stack.lines().find_map(|line| {
        let (rest, column) = line.trim_end_matches(')').rsplit_once(':')?;
        let (rest, line) = rest.rsplit_once(':')?;
        let (line, column) = (line.parse::<u32>().ok()?, column.parse::<u32>().ok()?);
        rest.strip_suffix(file)?.ends_with([' ', '(']).then(|| format!("{file}:{line}:{column}"))
    })
}

/// Puts the place before a script's error. `fallback` serves where the stack has none.
fn locate(error: Error, stack: &str, file: &str, fallback: &str) -> Error {
    match place_in(stack, file) {
        _ if error.is::<Fault>() => error,
        Some(place) if !error.is::<Located>() => format_err!("near {place}: {error:#}"),
        place => format_err!("{}: {error:#}", place.as_deref().unwrap_or(fallback)),
    }
}

fn memory_bytes(call: &Call) -> u32 {
    (kib(call.plugin.settings.limits.memory_mib) * 1024).try_into().unwrap_or(u32::MAX)
}

impl Script {
    /// Calls an export. None if that returns.
    async fn run(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        export: &str,
        run: Run,
    ) -> Result<Option<End>> {
        let (plugin, memory) = (store.data().plugin.clone(), memory_bytes(store.data()));
        *store.data_mut().state() = run;
        let engine = self.engine.load(&mut *store, &instance)?;
        let ran = engine.call_run(&mut *store, &self.bytecode, export, &plugin.config_json, memory).await;
        let run = store.data_mut().state::<Run>();
        let returned = |()| {
            run.refusal.take().map_or(Ok(()), Err)?;
            ensure!(run.journal.as_ref().is_none_or(Journal::is_live), journal::DEPARTED);
            Ok(None)
        };
        ran.and_then(returned).or_else(|error| match error.downcast::<Decided>() {
            Ok(Decided(end)) => Ok(Some(end)),
            Err(error) => Err(locate(error, &run.stack, &self.file, self.place_of(export))),
        })
    }

    /// For the exports that can only end with a text. One that the script lacks has nothing to say.
    async fn run_on(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        export: &str,
        subject: Subject,
    ) -> Result<Option<String>> {
        if !self.has(export) {
            return Ok(None);
        }
        Ok(match self.run(store, instance, export, Run { subject, ..Run::default() }).await? {
            Some(End::Text(text)) => Some(text),
            _ => None,
        })
    }

    /// The same for a hook, which must be there.
    async fn run_hook(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        export: &str,
        subject: Subject,
    ) -> Result<Option<String>> {
        ensure!(self.has(export), "it does not export `{export}`");
        self.run_on(store, instance, export, subject).await
    }

    /// Runs the function from its top. It is told again all that it was told before, and then the event.
    pub async fn step(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        login: &Resource<StepContext>,
        event: Event,
    ) -> Result<Outcome> {
        let StepContext { view, memory, .. } = store.data().table.get(login)?;
        let export = if view.action.is_some() { "accountAction" } else { "login" };
        ensure!(self.has(export), "it does not export `{export}`");
        let journal = Some(Journal::open(memory.state.as_deref(), event)?);
        let run = Run { subject: Subject::Login(login.rep()), journal, ..Run::default() };
        Ok(match self.run(store, instance, export, run).await? {
            Some(End::Outcome(outcome)) => *outcome,
            Some(_) => return Err(format_err!("it ended as another hook does")),
            None => Outcome::Success,
        })
    }

    /// The URL to pass through.
    pub async fn log_out(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        logout: &Resource<LogoutContext>,
    ) -> Result<Option<String>> {
        self.run_on(store, instance, "loggedOut", Subject::Logout(logout.rep())).await
    }

    pub async fn entries(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        listing: &Resource<Listing>,
    ) -> Result<()> {
        self.run_on(store, instance, "accountEntries", Subject::Listing(listing.rep())).await.map(drop)
    }

    /// Why it refuses, if it does.
    pub async fn authenticate(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        grant: &Resource<PasswordContext>,
    ) -> Result<Option<String>> {
        self.run_hook(store, instance, "ropc", Subject::Grant(grant.rep())).await
    }

    /// Why it refuses, if it does.
    pub async fn update_token(
        &self,
        store: &mut Store<Call>,
        instance: Instance,
        response: &Resource<TokenContext>,
    ) -> Result<Option<String>> {
        self.run_hook(store, instance, "updateToken", Subject::Token(response.rep())).await
    }
}

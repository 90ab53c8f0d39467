//! The component's exports, in terms of the SDK's traits.

use std::marker::PhantomData;

use super::base::exports::portico::plugin::descriptor;
use super::{
    Package, account, before_user_change, dispatch, on_event, on_schedule, person_authentication, ropc,
    route, send_mail, update_token,
};
use crate::sys::logins::{self, Event};
use crate::sys::{
    account_pages, events, letters, password_grants, routes, schedules, token_responses, user_changes,
};
use crate::{
    Account, AuditEvent, BeforeUserChange, ConfigError, Decision, Delivery, Letter, Login, Logout, OnEvent,
    OnSchedule, PasswordGrant, PersonAuthentication, Plugin, Reply, Result, Ropc, Route, RouteRequest,
    Ruling, ScheduledRun, SendMail, TokenResponse, UpdateToken, UserChange, Verdict, host,
};

/// Implements the generated traits for a plugin.
pub struct Exports<P>(PhantomData<P>);

/// A trap alone would tell the author nothing, so a panic first goes to the plugin's log.
fn log_panics() {
    std::panic::set_hook(Box::new(|panic| host::error(&panic.to_string())));
}

fn call<P: Plugin, T>(hook: impl FnOnce(&P) -> Result<T>) -> Result<T, String> {
    log_panics();
    super::call(hook)
}

impl<P: Plugin + Package> descriptor::Guest for Exports<P> {
    fn describe() -> descriptor::Manifest {
        let file = |path, source: &str| descriptor::File { path, content: source.into() };
        let templates = P::TEMPLATES.iter().map(|(name, source)| file(format!("templates/{name}"), source));
        let scripts = P::SCRIPTS.iter().map(|(name, source)| file(format!("scripts/{name}"), source));
        let messages =
            P::MESSAGES.iter().map(|(language, source)| file(format!("messages/{language}.toml"), source));
        // A config that does not fit is reported by the check that follows.
        let scopes = call(|plugin: &P| Ok(plugin.guarded_scopes())).unwrap_or_default();
        descriptor::Manifest {
            properties: serde_json::json!({"per_grant": P::PER_GRANT, "scopes": scopes}).to_string(),
            name: P::NAME.into(),
            version: P::VERSION.into(),
            title: P::TITLE.into(),
            capabilities: P::CAPABILITIES.iter().map(|capability| capability.name().into()).collect(),
            config_schema: Some(schemars::schema_for!(P).as_value().to_string()),
            files: templates.chain(scripts).chain(messages).collect(),
        }
    }

    fn check_config() -> Result<(), descriptor::ConfigError> {
        log_panics();
        super::check_config::<P>()
            .map(drop)
            .map_err(|ConfigError { key, message }| descriptor::ConfigError { key, message })
    }
}

impl<P: PersonAuthentication> person_authentication::exports::portico::plugin::person_authentication::Guest
    for Exports<P>
{
    fn step(login: &logins::Login, event: Event) -> Result<logins::Outcome, String> {
        let login = &Login(login);
        let outcome = call(|plugin: &P| dispatch(plugin, login, event));
        Ok(outcome?.lower())
    }

    fn logged_out(logout: &logins::Logout) -> Result<Option<String>, String> {
        call(|plugin: &P| plugin.logged_out(&Logout(logout)))
    }
}

impl<P: Account> account::exports::portico::plugin::account::Guest for Exports<P> {
    fn entries(listing: &account_pages::Listing) -> Result<(), String> {
        call(|plugin: &P| crate::account::list(plugin, listing)).map(drop)
    }

    fn act(login: &logins::Login, action: String, event: Event) -> Result<logins::Outcome, String> {
        Ok(call(|plugin: &P| crate::account::dispatch(plugin, &Login(login), &action, event))?.lower())
    }
}

impl<P: Ropc> ropc::exports::portico::plugin::ropc::Guest for Exports<P> {
    fn authenticate(grant: &password_grants::PasswordGrant) -> Result<password_grants::Verdict, String> {
        Ok(match call(|plugin: &P| super::authenticate(plugin, &PasswordGrant(grant)))? {
            Verdict::Accept => password_grants::Verdict::Accept,
            Verdict::Deny(reason) => password_grants::Verdict::Deny(reason),
        })
    }
}

impl<P: UpdateToken> update_token::exports::portico::plugin::update_token::Guest for Exports<P> {
    fn update(response: &token_responses::TokenResponse) -> Result<token_responses::Decision, String> {
        Ok(match call(|plugin: &P| super::update(plugin, &TokenResponse(response)))? {
            Decision::Issue => token_responses::Decision::Issue,
            Decision::Deny(reason) => token_responses::Decision::Deny(reason),
        })
    }
}

impl<P: OnEvent> on_event::exports::portico::plugin::on_event::Guest for Exports<P> {
    fn handle(event: &events::AuditEvent) -> Result<(), String> {
        call(|plugin: &P| plugin.on_event(&AuditEvent(event)))
    }
}

impl<P: BeforeUserChange> before_user_change::exports::portico::plugin::before_user_change::Guest
    for Exports<P>
{
    fn check(change: &user_changes::UserChange) -> Result<user_changes::Ruling, String> {
        Ok(match call(|plugin: &P| plugin.before_user_change(&UserChange(change)))? {
            Ruling::Allow => user_changes::Ruling::Allow,
            Ruling::Refuse(message) => user_changes::Ruling::Refuse(message),
        })
    }
}

impl<P: Route> route::exports::portico::plugin::route::Guest for Exports<P> {
    fn answer(request: &routes::RouteRequest) -> Result<routes::Reply, String> {
        Ok(match call(|plugin: &P| plugin.route(&RouteRequest(request)))? {
            Reply::Json(status, json) => routes::Reply::Json((status, json.to_string())),
            Reply::Text(status, text) => routes::Reply::Text((status, text)),
            Reply::Redirect(url) => routes::Reply::Redirect(url),
        })
    }
}

impl<P: SendMail> send_mail::exports::portico::plugin::send_mail::Guest for Exports<P> {
    fn send(letter: &letters::Letter) -> Result<letters::Delivery, String> {
        Ok(match call(|plugin: &P| plugin.send_mail(&Letter(letter)))? {
            Delivery::Sent => letters::Delivery::Sent,
            Delivery::Undeliverable(cause) => letters::Delivery::Undeliverable(cause),
        })
    }
}

impl<P: OnSchedule> on_schedule::exports::portico::plugin::on_schedule::Guest for Exports<P> {
    fn run(run: &schedules::ScheduledRun) -> Result<(), String> {
        call(|plugin: &P| plugin.on_schedule(&ScheduledRun(run)))
    }
}

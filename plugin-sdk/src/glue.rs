//! The generated bindings, and the adapters between them and the SDK's traits. Only
//! [`export!`](crate::export) may use this module.
#![allow(missing_docs, unsafe_code, clippy::all, clippy::restriction)]

use std::marker::PhantomData;

use self::base::exports::portico::plugin::descriptor;
use crate::sys::logins::{self, Event};
use crate::sys::{password_grants, token_responses};
use crate::{
    Callback, ConfigError, Decision, Error, Failure, Fallback, Fields, Login, Logout, PasswordGrant,
    PersonAuthentication, Plugin, Result, Ropc, TokenResponse, UpdateToken, Verdict, host,
};

pub mod base {
    wit_bindgen::generate!({
        path: "../wit",
        world: "plugin",
        pub_export_macro: true,
        export_macro_name: "export_descriptor",
    });
}

pub mod person_authentication {
    wit_bindgen::generate!({
        path: "../wit",
        world: "person-authentication-hook",
        pub_export_macro: true,
        export_macro_name: "export_person_authentication",
        with: {
            "portico:plugin/types@1.0.0": crate::sys::types,
            "portico:plugin/context@1.0.0": crate::sys::context,
            "portico:plugin/pages@1.0.0": crate::sys::pages,
            "portico:plugin/logins@1.0.0": crate::sys::logins,
        },
    });
}

pub mod ropc {
    wit_bindgen::generate!({
        path: "../wit",
        world: "ropc-hook",
        pub_export_macro: true,
        export_macro_name: "export_ropc",
        with: {
            "portico:plugin/types@1.0.0": crate::sys::types,
            "portico:plugin/context@1.0.0": crate::sys::context,
            "portico:plugin/password-grants@1.0.0": crate::sys::password_grants,
        },
    });
}

pub mod update_token {
    wit_bindgen::generate!({
        path: "../wit",
        world: "update-token-hook",
        pub_export_macro: true,
        export_macro_name: "export_update_token",
        with: {
            "portico:plugin/types@1.0.0": crate::sys::types,
            "portico:plugin/context@1.0.0": crate::sys::context,
            "portico:plugin/token-responses@1.0.0": crate::sys::token_responses,
        },
    });
}

/// Makes a plugin of a type: `export!(MyPlugin: PersonAuthentication, UpdateToken);`
///
/// List each of [`PersonAuthentication`], [`Ropc`] and [`UpdateToken`] that the type implements.
/// The crate must be a `cdylib`.
#[macro_export]
macro_rules! export {
    ($plugin:ty : $($hook:ident),+ $(,)?) => {
        const _: () = {
            impl $crate::glue::Package for $plugin {
                const NAME: &str = env!("CARGO_PKG_NAME");
                const VERSION: &str = env!("CARGO_PKG_VERSION");
            }
            type Exports = $crate::glue::Exports<$plugin>;
            $crate::export!(@link base::export_descriptor);
            $($crate::export!(@$hook);)+
        };
    };
    (@PersonAuthentication) => { $crate::export!(@link person_authentication::export_person_authentication); };
    (@Ropc) => { $crate::export!(@link ropc::export_ropc); };
    (@UpdateToken) => { $crate::export!(@link update_token::export_update_token); };
    (@link $world:ident :: $export:ident) => {
        // Native linkers reject the symbols' names, and native builds only run the plugin's tests.
        #[cfg(target_arch = "wasm32")]
        $crate::glue::$world::$export!(Exports with_types_in $crate::glue::$world);
        #[cfg(not(target_arch = "wasm32"))]
        const _: Option<Exports> = None;
    };
}

/// The name and version of the crate that called `export!`.
pub trait Package {
    const NAME: &str;
    const VERSION: &str;
}

/// Implements the generated traits for a plugin.
pub struct Exports<P>(PhantomData<P>);

/// A trap alone would tell the author nothing, so a panic first goes to the plugin's log.
fn log_panics() {
    std::panic::set_hook(Box::new(|panic| host::error(&panic.to_string())));
}

/// Runs a hook on the plugin as it is configured.
fn call<P: Plugin, T>(hook: impl FnOnce(&P) -> Result<T>) -> Result<T, String> {
    log_panics();
    serde_json::from_str(&crate::sys::host::config())
        .map_err(Error::from)
        .and_then(|plugin| hook(&plugin))
        .map_err(|error| error.to_string())
}

impl<P: Plugin + Package> descriptor::Guest for Exports<P> {
    fn describe() -> descriptor::Manifest {
        let template = |&(name, source): &(&str, &str)| descriptor::File {
            path: format!("templates/{name}"),
            content: source.into(),
        };
        // A config that does not fit is reported by the check that follows.
        let scopes = call(|plugin: &P| Ok(plugin.guarded_scopes())).unwrap_or_default();
        descriptor::Manifest {
            properties: serde_json::json!({"per_grant": P::PER_GRANT, "scopes": scopes}).to_string(),
            name: P::NAME.into(),
            version: P::VERSION.into(),
            title: P::TITLE.into(),
            capabilities: P::CAPABILITIES.iter().map(|capability| capability.name().into()).collect(),
            config_schema: Some(schemars::schema_for!(P).as_value().to_string()),
            files: P::TEMPLATES.iter().map(template).collect(),
        }
    }

    fn check_config() -> Result<(), descriptor::ConfigError> {
        log_panics();
        serde_json::from_str::<serde_json::Value>(&crate::sys::host::config())
            .map_err(|error| ConfigError::new("", error.to_string()))
            .and_then(|config| {
                serde_path_to_error::deserialize::<_, P>(config).map_err(|error| {
                    ConfigError::new(
                        error.path().to_string().trim_start_matches('.'),
                        error.inner().to_string(),
                    )
                })
            })
            .and_then(|plugin| plugin.check())
            .map_err(|ConfigError { key, message }| descriptor::ConfigError { key, message })
    }
}

impl<P: PersonAuthentication> person_authentication::exports::portico::plugin::person_authentication::Guest
    for Exports<P>
{
    fn step(login: &logins::Login, event: Event) -> Result<logins::Outcome, String> {
        let login = &Login(login);
        let outcome = call(|plugin: &P| match event {
            Event::Begin => plugin.begin(login),
            Event::Submitted(form) => plugin.submitted(login, &Fields(form)),
            Event::Returned(parameters) => plugin.returned(login, &Fields(parameters)),
            Event::CalledBack(logins::Callback { headers, body }) => {
                plugin.called_back(login, &Callback { headers: Fields(headers), body })
            }
            Event::TimedOut => plugin.timed_out(login),
            Event::StepEnded(logins::StepReport { plugin: step, end }) => match end {
                logins::StepEnd::Success => plugin.step_succeeded(login, &step),
                logins::StepEnd::Failure(failure) => plugin.step_failed(login, &step, Failure(failure)),
                logins::StepEnd::Fallback(logins::Fallback::Unavailable(reason)) => {
                    plugin.step_fell_back(login, &step, Fallback::Unavailable(reason))
                }
                logins::StepEnd::Fallback(logins::Fallback::Chosen) => {
                    plugin.step_fell_back(login, &step, Fallback::Chosen)
                }
                logins::StepEnd::Abort => plugin.step_cancelled(login, &step),
            },
        });
        Ok(outcome?.lower())
    }

    fn log_out(logout: &logins::Logout) -> Result<Option<String>, String> {
        call(|plugin: &P| plugin.log_out(&Logout(logout)))
    }
}

impl<P: Ropc> ropc::exports::portico::plugin::ropc::Guest for Exports<P> {
    fn authenticate(grant: &password_grants::PasswordGrant) -> Result<password_grants::Verdict, String> {
        Ok(match call(|plugin: &P| plugin.authenticate(&PasswordGrant(grant)))? {
            Verdict::Accept => password_grants::Verdict::Accept,
            Verdict::Deny(reason) => password_grants::Verdict::Deny(reason),
        })
    }
}

impl<P: UpdateToken> update_token::exports::portico::plugin::update_token::Guest for Exports<P> {
    fn update(response: &token_responses::TokenResponse) -> Result<token_responses::Decision, String> {
        Ok(match call(|plugin: &P| plugin.update(&TokenResponse(response)))? {
            Decision::Issue => token_responses::Decision::Issue,
            Decision::Deny(reason) => token_responses::Decision::Deny(reason),
        })
    }
}

//! The generated bindings, and the adapters between them and the SDK's traits. Only
//! [`export!`](crate::export) may use this module.
#![allow(missing_docs, unsafe_code, clippy::all, clippy::restriction)]

#[cfg(target_arch = "wasm32")]
mod exports;

#[cfg(target_arch = "wasm32")]
pub use self::exports::Exports;
use crate::sys::logins::{self, Event};
use crate::{
    Callback, ConfigError, Decision, Error, Failure, Fallback, Fields, Login, Outcome, PasswordGrant,
    PersonAuthentication, Plugin, Result, Ropc, TokenResponse, UpdateToken, Verdict,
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
            "portico:plugin/types@1.1.0": crate::glue::base::portico::plugin::types,
            "portico:plugin/context@1.1.0": crate::glue::base::portico::plugin::context,
            "portico:plugin/pages@1.1.0": crate::glue::base::portico::plugin::pages,
            "portico:plugin/logins@1.1.0": crate::glue::base::portico::plugin::logins,
        },
    });
}

pub mod account {
    wit_bindgen::generate!({
        path: "../wit",
        world: "account-management",
        pub_export_macro: true,
        export_macro_name: "export_account",
        with: {
            "portico:plugin/types@1.1.0": crate::glue::base::portico::plugin::types,
            "portico:plugin/context@1.1.0": crate::glue::base::portico::plugin::context,
            "portico:plugin/pages@1.1.0": crate::glue::base::portico::plugin::pages,
            "portico:plugin/logins@1.1.0": crate::glue::base::portico::plugin::logins,
            "portico:plugin/account-pages@1.1.0": crate::glue::base::portico::plugin::account_pages,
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
            "portico:plugin/types@1.1.0": crate::glue::base::portico::plugin::types,
            "portico:plugin/context@1.1.0": crate::glue::base::portico::plugin::context,
            "portico:plugin/password-grants@1.1.0": crate::glue::base::portico::plugin::password_grants,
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
            "portico:plugin/types@1.1.0": crate::glue::base::portico::plugin::types,
            "portico:plugin/context@1.1.0": crate::glue::base::portico::plugin::context,
            "portico:plugin/token-responses@1.1.0": crate::glue::base::portico::plugin::token_responses,
        },
    });
}

pub mod on_event {
    wit_bindgen::generate!({
        path: "../wit",
        world: "event-hook",
        pub_export_macro: true,
        export_macro_name: "export_on_event",
        with: {
            "portico:plugin/types@1.1.0": crate::glue::base::portico::plugin::types,
            "portico:plugin/context@1.1.0": crate::glue::base::portico::plugin::context,
            "portico:plugin/events@1.1.0": crate::glue::base::portico::plugin::events,
        },
    });
}

pub mod before_user_change {
    wit_bindgen::generate!({
        path: "../wit",
        world: "before-user-change-hook",
        pub_export_macro: true,
        export_macro_name: "export_before_user_change",
        with: {
            "portico:plugin/types@1.1.0": crate::glue::base::portico::plugin::types,
            "portico:plugin/context@1.1.0": crate::glue::base::portico::plugin::context,
            "portico:plugin/user-changes@1.1.0": crate::glue::base::portico::plugin::user_changes,
        },
    });
}

pub mod route {
    wit_bindgen::generate!({
        path: "../wit",
        world: "route-hook",
        pub_export_macro: true,
        export_macro_name: "export_route",
        with: {
            "portico:plugin/types@1.1.0": crate::glue::base::portico::plugin::types,
            "portico:plugin/context@1.1.0": crate::glue::base::portico::plugin::context,
            "portico:plugin/routes@1.1.0": crate::glue::base::portico::plugin::routes,
        },
    });
}

pub mod send_mail {
    wit_bindgen::generate!({
        path: "../wit",
        world: "mail-hook",
        pub_export_macro: true,
        export_macro_name: "export_send_mail",
        with: {
            "portico:plugin/letters@1.1.0": crate::glue::base::portico::plugin::letters,
        },
    });
}

pub mod on_schedule {
    wit_bindgen::generate!({
        path: "../wit",
        world: "schedule-hook",
        pub_export_macro: true,
        export_macro_name: "export_on_schedule",
        with: {
            "portico:plugin/types@1.1.0": crate::glue::base::portico::plugin::types,
            "portico:plugin/schedules@1.1.0": crate::glue::base::portico::plugin::schedules,
        },
    });
}

/// Makes a plugin of a type: `export!(MyPlugin: PersonAuthentication, UpdateToken);`
///
/// List the trait of each hook that the type implements, and [`Account`](crate::Account) if it has that.
/// The crate must be a `cdylib`.
#[macro_export]
macro_rules! export {
    ($plugin:ty : $($hook:ident),+ $(,)?) => {
        const _: () = {
            impl $crate::glue::Package for $plugin {
                const NAME: &str = env!("CARGO_PKG_NAME");
                const VERSION: &str = env!("CARGO_PKG_VERSION");
                #[cfg(not(target_arch = "wasm32"))]
                fn hooks() -> $crate::testing::Hooks {
                    $crate::testing::Hooks::default()$(.$hook::<Self>())+
                }
            }
            // Keeps a native build from calling the whole plugin dead code.
            #[cfg(not(target_arch = "wasm32"))]
            const _: fn() -> $crate::testing::Hooks = <$plugin as $crate::glue::Package>::hooks;
            #[cfg(target_arch = "wasm32")]
            type Exports = $crate::glue::Exports<$plugin>;
            $crate::export!(@link base::export_descriptor);
            $($crate::export!(@$hook);)+
        };
    };
    (@PersonAuthentication) => { $crate::export!(@link person_authentication::export_person_authentication); };
    (@Account) => { $crate::export!(@link account::export_account); };
    (@Ropc) => { $crate::export!(@link ropc::export_ropc); };
    (@UpdateToken) => { $crate::export!(@link update_token::export_update_token); };
    (@OnEvent) => { $crate::export!(@link on_event::export_on_event); };
    (@BeforeUserChange) => { $crate::export!(@link before_user_change::export_before_user_change); };
    (@Route) => { $crate::export!(@link route::export_route); };
    (@SendMail) => { $crate::export!(@link send_mail::export_send_mail); };
    (@OnSchedule) => { $crate::export!(@link on_schedule::export_on_schedule); };
    (@link $world:ident :: $export:ident) => {
        // Native linkers reject the symbols' names, and native builds only run the plugin's tests.
        #[cfg(target_arch = "wasm32")]
        $crate::glue::$world::$export!(Exports with_types_in $crate::glue::$world);
    };
}

/// What `export!` knows: the name and version of the crate that called it, and the hooks.
pub trait Package {
    const NAME: &str;
    const VERSION: &str;
    #[cfg(not(target_arch = "wasm32"))]
    fn hooks() -> crate::testing::Hooks;
}

/// Runs a hook on the plugin as it is configured.
pub(crate) fn call<P: Plugin, T>(hook: impl FnOnce(&P) -> Result<T>) -> Result<T, String> {
    serde_json::from_str(&crate::sys::host::config())
        .map_err(Error::from)
        .and_then(|plugin| hook(&plugin))
        .map_err(|error| error.to_string())
}

/// A key that the plugin does not read is a mistake too, whether or not its type says so.
pub(crate) fn check_config<P: Plugin>() -> Result<P, ConfigError> {
    let config: serde_json::Value = serde_json::from_str(&crate::sys::host::config())
        .map_err(|error| ConfigError::new("", error.to_string()))?;
    let mut unread = None;
    let mut note = |key: serde_ignored::Path<'_>| _ = unread.get_or_insert(key.to_string().replace(".?", ""));
    let plugin: P = serde_path_to_error::deserialize(serde_ignored::Deserializer::new(config, &mut note))
        .map_err(|error| {
            ConfigError::new(error.path().to_string().trim_start_matches('.'), error.inner().to_string())
        })?;
    match unread {
        Some(key) => Err(ConfigError::new(key, "the plugin has no such key; check its spelling")),
        None => plugin.check().map(|()| plugin),
    }
}

/// Calls the method that belongs to an event.
pub(crate) fn dispatch(plugin: &impl PersonAuthentication, login: &Login, event: Event) -> Result<Outcome> {
    let outcome = match event {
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
    };
    outcome.or_else(|error| error.or_deny(Outcome::deny))
}

pub(crate) fn authenticate(plugin: &impl Ropc, grant: &PasswordGrant) -> Result<Verdict> {
    plugin.authenticate(grant).or_else(|error| error.or_deny(Verdict::Deny))
}

pub(crate) fn update(plugin: &impl UpdateToken, response: &TokenResponse) -> Result<Decision> {
    plugin.update(response).or_else(|error| error.or_deny(Decision::Deny))
}

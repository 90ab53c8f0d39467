//! The host's side of the WIT. Every import can trap; those that reach the store or the network are async.

use std::sync::Arc;

pub type UserHandle = Arc<crate::users::User>;
pub type SessionHandle = Arc<crate::sessions::Session>;
pub type RequestHandle = Arc<super::contexts::views::RequestView>;

wasmtime::component::bindgen!({
    path: "wit",
    world: "every-export",
    imports: {
        "portico:plugin/context.[method]user.factors": async | trappable,
        "portico:plugin/context.[method]user.last-login-at": async | trappable,
        "portico:plugin/context.[method]request.hinted-user": async | trappable,
        "portico:plugin/events.[method]audit-event.user": async | trappable,
        "portico:plugin/logins.[method]login.may-change-account": async | trappable,
        "portico:plugin/audit": async | trappable,
        "portico:plugin/profiles": async | trappable,
        "portico:plugin/set-password": async | trappable,
        "portico:plugin/logins.[method]login.identify": async | trappable,
        "portico:plugin/logins.[method]login.adopt-session": async | trappable,
        "portico:plugin/http.send": async | trappable,
        "portico:plugin/users": async | trappable,
        "portico:plugin/passwords": async | trappable,
        "portico:plugin/user-secrets": async | trappable,
        "portico:plugin/sessions": async | trappable,
        "portico:plugin/cache": async | trappable,
        "portico:plugin/provision": async | trappable,
        "portico:plugin/mail.send": async | trappable,
        "portico:plugin/webauthn.begin-registration": async | trappable,
        default: trappable,
    },
    exports: { default: async },
    with: {
        "portico:plugin/context.user": UserHandle,
        "portico:plugin/context.session": SessionHandle,
        "portico:plugin/context.request": RequestHandle,
        "portico:plugin/context.client": super::contexts::views::ClientView,
        "portico:plugin/events.audit-event": crate::monitoring::audit::Event,
        "portico:plugin/schedules.scheduled-run": super::contexts::unattended::ScheduledRun,
        "portico:plugin/letters.letter": super::contexts::unattended::Posted,
        "portico:plugin/user-changes.user-change": super::contexts::change::UserChange,
        "portico:plugin/routes.route-request": super::contexts::route::RouteRequest,
        "portico:plugin/routes.bearer": super::contexts::route::Bearer,
        "portico:plugin/pages.page": super::contexts::page::Page,
        "portico:plugin/account-pages.listing": super::contexts::account::Listing,
        "portico:plugin/logins.login": super::contexts::login::StepContext,
        "portico:plugin/logins.step-call": super::contexts::login::StepCall,
        "portico:plugin/logins.logout": super::contexts::login::LogoutContext,
        "portico:plugin/password-grants.password-grant": super::contexts::password::PasswordContext,
        "portico:plugin/token-responses.token-response": super::contexts::tokens::TokenContext,
    },
});

pub use self::exports::portico::plugin as guest;
pub use self::portico::plugin as imports;

/// The engine that runs scripts has a world of its own, which no other component can import from.
pub mod script {
    wasmtime::component::bindgen!({
        path: "engine/engine.wit",
        imports: { "ask": async | trappable, default: trappable },
        exports: { default: async },
    });
}

//! Sets a test's world up, and starts logins and token requests in it.

use std::cell::RefCell;
use std::rc::Rc;

use serde_json::{Value, json};

use super::stand_ins::{Password, StandIn};
use super::sys::account_pages::Listing;
use super::sys::context::Request;
use super::world::{self, Installed, Phase, Shared, World};
use super::{Denial, TestLogin, TestUser, Tokens, tokens};
use crate::glue::{Package, check_config};
use crate::http::SendError;
use crate::{ConfigError, Entry, Fields, Plugin};

/// A server in memory, with one client and one browser.
///
/// It has the step `password`. Its clock stands still until [`advance`](Self::advance) moves it.
pub struct Host(pub(super) Shared);

/// A request that a plugin sent.
#[non_exhaustive]
pub struct HttpRequest {
    /// The method, such as `POST`.
    pub method: String,
    /// The whole URL.
    pub url: String,
    /// The headers, with names in lower case.
    pub headers: Fields,
    /// The body.
    pub body: Vec<u8>,
}

/// An email that a plugin sent.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Mail {
    /// The recipient's address.
    pub to: String,
    /// The subject.
    pub subject: String,
    /// The body.
    pub text: String,
}

/// What a test's service answers.
#[must_use]
pub struct HttpResponse {
    pub(super) status: u16,
    pub(super) headers: Vec<(String, String)>,
    pub(super) body: Vec<u8>,
}

impl HttpResponse {
    /// An answer with a status and a body.
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, headers: Vec::new(), body: body.into() }
    }

    /// Status 200, with JSON.
    pub fn json(body: &Value) -> Self {
        Self::new(200, body.to_string()).header("content-type", "application/json")
    }

    /// Adds a header.
    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_lowercase(), value.into()));
        self
    }
}

impl Default for Host {
    fn default() -> Self {
        Self::new()
    }
}

impl Host {
    /// A host with no users, at the start of the year 2030.
    pub fn new() -> Self {
        let request =
            Request { address: "127.0.0.1".into(), scopes: vec!["openid".into()], ..Request::default() };
        let world = World { now: 1_893_456_000, client: "web".into(), request, ..World::default() };
        let host = Self(Rc::new(RefCell::new(world)));
        host.add::<Password>("password", json!({}));
        host
    }

    pub(super) fn change(&self, change: impl FnOnce(&mut World)) -> &Self {
        change(&mut self.0.borrow_mut());
        self.0.borrow_mut().edits += 1;
        self
    }

    fn add<P: Plugin + Package>(&self, name: &str, config: Value) -> Rc<Installed> {
        let (capabilities, templates, per_grant) = (P::CAPABILITIES, P::TEMPLATES, P::PER_GRANT);
        let plugin = Rc::new(Installed {
            name: name.into(),
            code: std::any::type_name::<P>(),
            config,
            capabilities,
            templates,
            scripts: P::SCRIPTS,
            per_grant,
            hooks: P::hooks(),
        });
        self.change(|world| {
            world.plugins.retain(|other| other.name != name);
            world.plugins.push(plugin.clone());
        });
        plugin
    }

    /// Installs a plugin with the capabilities that it asks for, and binds its ropc and update-token
    /// hooks to the client, and its hooks for changes, events and mail to the server. Add the steps, acrs and services that its config names first.
    ///
    /// # Errors
    /// If the server would refuse the config.
    pub fn install<P: Plugin + Package>(&self, name: &str, config: Value) -> Result<&Self, ConfigError> {
        let before = self.0.borrow().plugins.clone();
        let plugin = self.add::<P>(name, config);
        let check = || {
            Ok(check_config::<P>().map(|plugin| plugin.guarded_scopes()).inspect(|scopes| {
                for scope in scopes {
                    let cause = format_args!("it would guard the server's scope `{scope}`; choose another");
                    world::ensure(crate::TokenResponse::can_add_scope(scope), cause);
                }
            }))
        };
        let guarded = world::run(&self.0, &plugin, Phase::Loading, check)
            .unwrap_or_else(|cause| Err(ConfigError::new("", cause)))
            .inspect_err(|_| self.0.borrow_mut().plugins.clone_from(&before))?;
        Ok(self.change(|world| {
            world.guarded_scopes.insert(name.into(), guarded);
            // A check has applied rules that may be others now.
            if before
                .iter()
                .any(|old| old.name == name && (old.code, &old.config) != (plugin.code, &plugin.config))
            {
                let sessions = world.sessions.iter_mut();
                sessions.for_each(|session| {
                    session.results.retain(|done| done.plugin != name || done.verifies())
                });
            }
        }))
    }

    /// Adds a step that stands for another plugin, such as `otp`. It shows a page with its name as the
    /// title, which [`TestLogin::pass`] and its siblings answer.
    pub fn stand_in(&self, name: &str) -> &Self {
        self.add::<StandIn>(name, json!({"name": name}));
        self
    }

    /// Makes an acr known to [`host::has_acr`](crate::host::has_acr).
    pub fn add_acr(&self, acr: &str) -> &Self {
        self.change(|world| world.acrs.push(acr.into()))
    }

    /// Adds a user, or replaces the one of that name. Another password ends their sessions.
    pub fn add_user(&self, user: TestUser) -> &Self {
        self.change(|world| {
            if world.user(&user.id).is_some_and(|old| old.password != user.password) {
                world.sessions.retain(|session| session.user != user.id);
            }
            world.users.retain(|other| other.id != user.id);
            world.users.push(user);
        })
    }

    /// Stores what a plugin would have kept for a user with [`user_secrets`](crate::user_secrets).
    pub fn set_user_secret(&self, username: &str, plugin: &str, key: &str, value: &Value) -> &Self {
        self.change(|world| {
            let user = world.user_named(username).expect("add the user first");
            world.put_secret((user.id, plugin.into(), key.into()), value.to_string().into(), true);
        })
    }

    /// Lists an origin in `http_origins`, and answers the requests to it.
    pub fn serve(
        &self,
        origin: &str,
        service: impl Fn(&HttpRequest) -> Result<HttpResponse, SendError> + 'static,
    ) -> &Self {
        self.change(|world| world.services.insert(0, (origin.into(), Rc::new(service))))
    }

    /// Lists an origin in `redirect_origins`.
    pub fn allow_redirects_to(&self, origin: &str) -> &Self {
        self.change(|world| world.redirect_origins.push(origin.into()))
    }

    /// Sets the client's id for the requests that follow. It is `web` at first.
    pub fn set_client(&self, id: &str) -> &Self {
        self.change(|world| world.client = id.into())
    }

    /// Sets their address. It is `127.0.0.1` at first.
    pub fn set_address(&self, address: &str) -> &Self {
        self.change(|world| world.request.address = address.into())
    }

    /// Sets one of their HTTP headers.
    pub fn set_header(&self, name: &str, value: &str) -> &Self {
        self.change(|world| _ = world.request.headers.insert(name.to_lowercase(), value.into()))
    }

    /// Sets one of their extra parameters, or `login_hint`, `acr_values`, `prompt`, `max_age`, `redirect_uri` or
    /// `resource`. An `id_token_hint` here is the username that it names. In a login, a server shows
    /// only `prompt`, `tenant_hint`, `ui_locales` and those that its `login.extra_parameters` lists.
    pub fn set_parameter(&self, name: &str, value: &str) -> &Self {
        self.change(|world| _ = world.request.parameters.insert(name.into(), value.into()))
    }

    /// Sets the scopes that they ask for, and get unless a plugin guards them. That is `openid` at first.
    pub fn set_scopes(&self, scopes: &[&str]) -> &Self {
        self.change(|world| world.request.scopes = scopes.iter().map(|scope| (*scope).into()).collect())
    }

    /// Goes on in a browser with no cookies and no session.
    pub fn new_browser(&self) -> &Self {
        self.change(|world| (world.new_cookies, world.browser_session) = Default::default())
    }

    /// The time, in seconds since 1970.
    pub fn now(&self) -> u64 {
        self.0.borrow().now
    }

    /// Moves the clock on.
    pub fn advance(&self, seconds: u64) -> &Self {
        self.change(|world| world.advance(seconds))
    }

    /// Begins a login at an acr with these steps. Those that the browser has done already are skipped,
    /// as on the server, unless the parameters `prompt` or `max_age` forbid that.
    pub fn login(&self, steps: &[&str]) -> TestLogin {
        TestLogin::begin(self.0.clone(), steps)
    }

    /// What a plugin shows on a user's account page.
    #[track_caller]
    pub fn account_entries(&self, plugin: &str, username: &str) -> Vec<Entry> {
        let (plugin, user) = (self.0.borrow().plugin(plugin), self.0.borrow().user_named(username));
        let (plugin, listing) =
            (plugin.expect("install the plugin first"), Listing(user.expect("add the user first")));
        let entries = plugin.hooks.entries.expect("the plugin does not export `Account`");
        world::run(&self.0, &plugin, Phase::Browser, || entries(&listing))
            .unwrap_or_else(|cause| panic!("{cause}"))
    }

    /// Presses a button of one of those entries, for a user who has proved all that the server would ask for.
    #[track_caller]
    pub fn account_action(&self, plugin: &str, username: &str, action: &str) -> TestLogin {
        let is_offered =
            self.account_entries(plugin, username).iter().any(|entry| entry.actions().contains(&action));
        assert!(is_offered, "no entry offers the action {action:?}");
        let user = self.0.borrow().user_named(username).map(|user| user.id);
        TestLogin::act_on_account(self.0.clone(), plugin, user, action)
    }

    /// Makes a token that [`jwt::verify`](crate::jwt::verify) takes as signed, whatever keys it is given.
    pub fn signed_jwt(&self, claims: Value) -> String {
        let token = self.0.borrow_mut().new_id();
        self.change(|world| _ = world.signed.insert(token.clone(), claims));
        token
    }

    /// The emails that the plugins have sent, the oldest first.
    pub fn sent_mail(&self) -> Vec<Mail> {
        self.0.borrow().sent_mail.clone()
    }

    /// Sends a password grant through the ropc hooks, and then through the update-token hooks.
    pub fn password_grant(&self, username: &str, password: &str) -> Result<Tokens, Denial> {
        tokens::password_grant(&self.0, username, password)
    }

    /// Sends a client-credentials grant through the update-token hooks.
    pub fn client_credentials(&self) -> Result<Tokens, Denial> {
        tokens::issue(&self.0, "client_credentials", None)
    }

    /// The value that a plugin last gave a header of a response.
    pub fn response_header(&self, name: &str) -> Option<String> {
        let world = self.0.borrow();
        world
            .response_headers
            .iter()
            .rfind(|(set, _)| set.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.clone())
    }

    /// What the plugins have logged, the oldest first.
    pub fn log(&self) -> Vec<String> {
        self.0.borrow().log.clone()
    }
}

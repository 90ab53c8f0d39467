//! A login in progress and a logout, as a plugin sees them.

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{member, parse};
use crate::sys::logins;
use crate::{Client, Error, Request, Result, Session, User};

/// A login in progress, seen from one of its steps.
///
/// What a step records (`amr` values, attributes, the tenant) counts only if the step succeeds.
pub struct Login<'a>(pub(crate) &'a logins::Login);

impl Login<'_> {
    /// An identifier of this login, for cache keys and logs. It is no secret.
    pub fn id(&self) -> String {
        self.0.id()
    }

    /// The acr that the login is working towards.
    pub fn acr(&self) -> String {
        self.0.acr()
    }

    /// The acrs that the client asked for, in its order of preference.
    pub fn requested_acrs(&self) -> Vec<String> {
        self.0.requested_acrs()
    }

    /// The client's `login_hint`, unless it was a sealed one. It proves nothing.
    pub fn login_hint(&self) -> Option<String> {
        self.0.login_hint()
    }

    /// The client that the person is signing in to.
    pub fn client(&self) -> Client {
        Client(self.0.client())
    }

    /// The authorization request, with the address and headers of the browser's latest visit.
    pub fn request(&self) -> Request {
        Request(self.0.request())
    }

    /// The user, once a step has named one.
    pub fn user(&self) -> Option<User> {
        self.0.user().map(User)
    }

    /// The user, for a step that must come after another has named one.
    pub fn require_user(&self) -> Result<User> {
        self.user()
            .ok_or_else(|| Error::new("no earlier step has named the user; give the acr a `builds_on`"))
    }

    /// The session that this browser holds. It may be another user's.
    pub fn session(&self) -> Option<Session> {
        self.0.session().map(Session)
    }

    /// How the user has been verified by the steps that have succeeded so far.
    pub fn amr(&self) -> Vec<String> {
        self.0.amr()
    }

    /// The tenant that an earlier step has selected.
    pub fn tenant(&self) -> Option<String> {
        self.0.tenant()
    }

    /// False under `prompt=none`, where a page ends the login. Send nothing to the person then.
    pub fn can_prompt(&self) -> bool {
        self.0.can_prompt()
    }

    /// How many seconds old a verification by an outside party may be; 0 if the person must be
    /// verified anew, and `None` if any age will do.
    pub fn max_age(&self) -> Option<u64> {
        self.0.max_age()
    }

    /// Whether the user may set up a second factor in this login: an earlier step has verified them,
    /// and they have none yet. Further ones are added on the account page, which asks for one of them.
    pub fn may_enrol(&self) -> bool {
        !self.amr().is_empty() && self.user().is_some_and(|user| user.factors().is_empty())
    }

    /// The options that the calling step passed.
    pub fn options<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        Ok(serde_json::from_str(&self.0.options())?)
    }

    /// What this step last saved with [`set_state`](Self::set_state).
    pub fn state<T: DeserializeOwned>(&self) -> Result<Option<T>> {
        parse(self.0.state())
    }

    /// Saves a value for this step's next call. The host keeps it encrypted.
    pub fn set_state(&self, state: &(impl Serialize + ?Sized)) -> Result<()> {
        self.0.set_state(&serde_json::to_string(state)?);
        Ok(())
    }

    /// Names the login's user. Needs [`Identify`](crate::Capability::Identify). The login fails if
    /// a step has named another.
    pub fn identify(&self, user: &User) {
        self.0.identify(&user.id());
    }

    /// Records how this step verified the user, with an RFC 8176 value such as `pwd` or `otp`.
    /// A login succeeds only if some step does so.
    pub fn add_amr(&self, method: &str) {
        self.0.add_amr(method);
    }

    /// Records a value for [`TokenResponse::attribute`](crate::TokenResponse::attribute), fixed in
    /// every grant that uses this step's result.
    pub fn set_grant_attribute(&self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.0.set_grant_attribute(name, &serde_json::to_string(value)?);
        Ok(())
    }

    /// Records a value in the session. Later grants of the session get a copy of it.
    pub fn set_session_attribute(&self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.0.set_session_attribute(name, &serde_json::to_string(value)?);
        Ok(())
    }

    /// Fixes the grant's tenant. Needs [`Identify`](crate::Capability::Identify). The host checks
    /// the membership at the login's end and at every refresh.
    pub fn select_tenant(&self, tenant: &str) {
        self.0.select_tenant(tenant, false);
    }

    /// Like [`select_tenant`](Self::select_tenant), and makes the tokens' subject `ID@TENANT`.
    pub fn select_tenant_qualifying_subject(&self, tenant: &str) {
        self.0.select_tenant(tenant, true);
    }

    /// Limits how long later logins of the session may reuse this step's result; 0 keeps it to
    /// this grant. A step that ran other steps, selected a tenant or adopted a session is never reused.
    pub fn reuse_for(&self, seconds: u32) {
        self.0.reuse_for(seconds);
    }

    /// Says that the person was verified earlier than now, as by another provider's session. It
    /// counts for `auth_time`, `max_age` and the freshness that a change needs.
    pub fn set_verified_at(&self, time: u64) {
        self.0.set_verified_at(time);
    }

    /// Says that the person was verified, and nobody knows when. That meets no `max_age`, and the
    /// tokens have no `auth_time`.
    pub fn set_verified_at_unknown_time(&self) {
        self.0.set_verified_at(0);
    }

    /// Hands the browser a session from [`PasswordGrant::start_session`](crate::PasswordGrant::start_session)
    /// and names its user. False if the session is gone, another client's or already a browser's.
    #[must_use]
    pub fn adopt_session(&self, session_id: &str) -> bool {
        self.0.adopt_session(session_id)
    }

    /// Ends another of the user's sessions if the whole login succeeds. Needs
    /// [`Sessions`](crate::Capability::Sessions).
    pub fn end_session_on_success(&self, session: &Session) {
        self.0.end_session_on_success(&session.id());
    }

    /// Where an outside party sends the browser back, with [`return_state`](Self::return_state) as
    /// the parameter `state`. It is the same for all logins.
    pub fn return_url(&self) -> String {
        self.0.return_url()
    }

    /// The one-time `state` for the [`Redirect`](crate::Outcome::Redirect) that this call answers with.
    pub fn return_state(&self) -> String {
        self.0.return_state()
    }

    /// The one-time URL that ends the [`Wait`](crate::Outcome::Wait) that this call answers with,
    /// when it receives a POST. Whoever knows it can answer, so never show it to the browser.
    pub fn callback_url(&self) -> String {
        self.0.callback_url()
    }

    /// The one-time link that ends the [`Wait`](crate::Outcome::Wait) that this call answers with, for the person
    /// to open. They confirm on its page. In another browser they also type a code that the host adds to the
    /// waiting page. [`Callback::is_by_link`](crate::Callback::is_by_link) then holds.
    pub fn link_url(&self) -> String {
        self.0.link_url()
    }

    /// Whether the plugin runs as a gate, after the acr's steps. A gate cannot name a user or a tenant,
    /// record an `amr` value or leave for another acr.
    pub fn is_gate(&self) -> bool {
        self.0.is_gate()
    }

    /// Whether the user was verified recently, and by one of their second factors if they have any. That is
    /// what the account page asks for before a sensitive change.
    pub fn may_change_account(&self) -> bool {
        self.0.may_change_account()
    }

    /// What a plugin that has succeeded in this login has recorded for the grant.
    pub fn attribute_of<T: DeserializeOwned>(&self, plugin: &str, name: &str) -> Result<Option<T>> {
        parse(self.0.attribute_of(plugin, name))
    }

    /// One of the options that the calling step passed. None if they are no object. One of another type is an error.
    pub fn option<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        let given = member(&self.0.options(), name).ok().flatten().unwrap_or_default();
        serde_json::from_value(given)
            .map_err(|error| crate::Error::new(format!("the option `{name}`: {error}")))
    }
}

/// The end of a session in which the plugin took part.
pub struct Logout<'a>(pub(crate) &'a logins::Logout);

impl Logout<'_> {
    /// The session, which has already ended.
    pub fn session(&self) -> Session {
        Session(self.0.session())
    }

    /// For an outside page that returns only to a registered URL: register `ISSUER/signed_out`, and
    /// have it bring this as the parameter `state`.
    pub fn return_state(&self) -> String {
        self.0.return_state()
    }

    /// Where an outside logout page should send the browser afterwards.
    pub fn return_url(&self) -> String {
        self.0.return_url()
    }
}

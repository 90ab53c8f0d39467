//! Read-only views of who is asking, for whom and from where.

use std::net::IpAddr;

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::Result;
use crate::error::{member, parse};
use crate::sys::context;

/// An account.
pub struct User(pub(crate) context::User);

impl User {
    /// The identifier that never changes, and that tokens carry as `sub`.
    pub fn id(&self) -> String {
        self.0.id()
    }

    /// The name that the user signs in with, in its normal form.
    pub fn username(&self) -> String {
        self.0.username()
    }

    /// A profile attribute, such as `email` or `birthdate`.
    pub fn attribute<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        parse(self.0.attribute(name))
    }

    /// The user's roles outside any tenant.
    pub fn roles(&self) -> Vec<String> {
        self.0.roles()
    }

    /// Whether the user has one of these roles.
    pub fn has_any_role(&self, roles: &[impl AsRef<str>]) -> bool {
        self.roles().iter().any(|held| roles.iter().any(|role| role.as_ref() == held))
    }

    /// The groups that the user belongs to.
    pub fn groups(&self) -> Vec<String> {
        self.0.groups()
    }

    /// The tenants that the user belongs to, sorted.
    pub fn tenants(&self) -> Vec<String> {
        self.0.tenants()
    }

    /// The user's roles in a tenant; `None` if the user is no member.
    pub fn tenant_roles(&self, tenant: &str) -> Option<Vec<String>> {
        self.0.tenant_roles(tenant)
    }

    /// The plugins with which the user has enrolled a second factor.
    pub fn factors(&self) -> Vec<String> {
        self.0.factors()
    }

    /// Whether the user has a password here.
    pub fn has_password(&self) -> bool {
        self.0.has_password()
    }

    /// When the password was set through an emailed link, if it last was.
    pub fn password_reset_at(&self) -> Option<u64> {
        self.0.password_reset_at()
    }

    /// Changes whenever the user gets a new password, is disabled or is signed out everywhere.
    /// Keep it with trust that should end then, such as a remembered device.
    pub fn generation(&self) -> u32 {
        self.0.generation()
    }

    /// All profile attributes.
    pub fn attributes(&self) -> Result<Map<String, Value>> {
        Ok(serde_json::from_str(&self.0.attributes())?)
    }

    /// When the account was created here, if that is on record.
    pub fn created_at(&self) -> Option<u64> {
        self.0.created_at()
    }

    /// When the password was last set here, by whatever way, if that is on record.
    pub fn password_changed_at(&self) -> Option<u64> {
        self.0.password_changed_at()
    }

    /// When a login last verified the user. Single sign-on does not count, nor does a login in progress.
    pub fn last_login_at(&self) -> Option<u64> {
        self.0.last_login_at()
    }

    /// Only [`provision::created`](crate::provision::created) gives a user who is.
    pub fn is_disabled(&self) -> bool {
        self.0.disabled()
    }
}

/// The OAuth client that made the request.
pub struct Client(pub(crate) context::Client);

impl Client {
    /// The `client_id`.
    pub fn id(&self) -> String {
        self.0.id()
    }

    /// The name to show to people.
    pub fn name(&self) -> String {
        self.0.name()
    }

    /// One of the operator's `[clients.ID.attributes]`.
    pub fn attribute<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        member(&self.0.attributes(), name)
    }
}

/// The request that is being answered.
pub struct Request(pub(crate) context::Request);

impl Request {
    /// The caller's address, taken from `X-Forwarded-For` only behind a trusted proxy.
    pub fn address(&self) -> Result<IpAddr> {
        Ok(self.0.address().parse()?)
    }

    /// An HTTP header. Those that carry credentials are never shown.
    pub fn header(&self, name: &str) -> Option<String> {
        self.0.header(name)
    }

    /// The kind of browser and system, such as "Firefox, Android", for people to read. It proves nothing.
    pub fn device(&self) -> Option<String> {
        self.0.device()
    }

    /// An extra parameter. In a login, these are `prompt`, `tenant_hint`, `ui_locales` and those that
    /// `login.extra_parameters` lists. At the token endpoint, they are all that OAuth does not define.
    pub fn parameter(&self, name: &str) -> Option<String> {
        self.0.parameter(name)
    }

    /// The scopes that the client asked for, whether or not it may have them.
    pub fn scopes(&self) -> Vec<String> {
        self.0.scopes()
    }

    /// The registered `redirect_uri` that a login will return to, or that a code is redeemed with.
    pub fn redirect_uri(&self) -> Option<String> {
        self.0.redirect_uri()
    }

    /// The APIs that the request names with `resource`.
    pub fn resources(&self) -> Vec<String> {
        self.0.resources()
    }

    /// The user whom a login's `id_token_hint` or sealed `login_hint` names. It does not prove who is there.
    pub fn hinted_user(&self) -> Option<User> {
        self.0.hinted_user().map(User)
    }
}

/// A single-sign-on session.
pub struct Session(pub(crate) context::Session);

impl Session {
    /// The identifier that ID tokens carry as `sid`.
    pub fn id(&self) -> String {
        self.0.id()
    }

    /// The id of the session's user.
    pub fn user_id(&self) -> String {
        self.0.user_id()
    }

    /// When the session began, in seconds since 1970.
    pub fn created_at(&self) -> u64 {
        self.0.created_at()
    }

    /// An attribute that this plugin has set.
    pub fn attribute<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        parse(self.0.attribute(None, name))
    }

    /// An attribute that another plugin has set.
    pub fn attribute_of<T: DeserializeOwned>(&self, plugin: &str, name: &str) -> Result<Option<T>> {
        parse(self.0.attribute(Some(plugin), name))
    }
}

/// The fields of a form, the parameters of a URL or the headers of an HTTP answer.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Fields(pub(crate) Vec<(String, String)>);

impl Fields {
    /// A field's value; empty if it was not sent.
    pub fn get(&self, name: &str) -> &str {
        self.iter().find(|(field, _)| *field == name).map_or("", |(_, value)| value)
    }

    /// Whether a field has a value, as a ticked box has.
    pub fn has(&self, name: &str) -> bool {
        !self.get(name).is_empty()
    }

    /// The name of the [`Page::action`](crate::Page::action) that was pressed; empty for the main button.
    pub fn action(&self) -> &str {
        self.get("action")
    }

    /// All names and values, in the order in which they were sent.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }
}

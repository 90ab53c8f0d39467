//! The hook that shapes tokens.

use std::ops::Deref;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::error::parse;
use crate::sys::token_responses::{self, ClaimSet, Token};
use crate::{Client, Plugin, Request, Result, Session, User};

/// Runs once for each token response of the clients that list the plugin, for every grant type.
pub trait UpdateToken: Plugin {
    /// Changes the response, or denies it. By default it changes nothing.
    fn update(&self, _tokens: &TokenResponse) -> Result<Decision> {
        Ok(Decision::Issue)
    }
}

/// A plugin's decision on a token response.
#[derive(Debug, PartialEq, Eq)]
#[must_use]
pub enum Decision {
    /// Go on with the response as it now stands.
    Issue,
    /// The client gets `access_denied` with this description, and no token.
    Deny(String),
}

/// A token response before it is signed, as the client's earlier hooks left it. Changes to a token
/// that the response does not hold have no effect.
pub struct TokenResponse<'a>(pub(crate) &'a token_responses::TokenResponse);

impl<'a> TokenResponse<'a> {
    /// The request's `grant_type`.
    pub fn grant_type(&self) -> String {
        self.0.grant_type()
    }

    /// The client that gets the tokens.
    pub fn client(&self) -> Client {
        Client(self.0.client())
    }

    /// The token request.
    pub fn request(&self) -> Request {
        Request(self.0.request())
    }

    /// The user as of now; `None` for client credentials.
    pub fn user(&self) -> Option<User> {
        self.0.user().map(User)
    }

    /// The grant's session as of now, if it has one that still lives.
    pub fn session(&self) -> Option<Session> {
        self.0.session().map(Session)
    }

    /// The acr that is fixed in the grant.
    pub fn acr(&self) -> Option<String> {
        self.0.acr()
    }

    /// The `amr` values that are fixed in the grant.
    pub fn amr(&self) -> Vec<String> {
        self.0.amr()
    }

    /// When the user was last verified for the grant, in seconds since 1970.
    pub fn auth_time(&self) -> Option<u64> {
        self.0.auth_time()
    }

    /// The tenant that is fixed in the grant.
    pub fn tenant(&self) -> Option<String> {
        self.0.tenant()
    }

    /// An attribute that this plugin set for the grant, or in the session before the grant was made.
    pub fn attribute<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        parse(self.0.attribute(None, name))
    }

    /// The same for an attribute that another plugin set.
    pub fn attribute_of<T: DeserializeOwned>(&self, plugin: &str, name: &str) -> Result<Option<T>> {
        parse(self.0.attribute(Some(plugin), name))
    }

    /// The scopes that the access token will carry.
    pub fn scopes(&self) -> Vec<String> {
        self.0.scopes()
    }

    /// Adds a scope, which must be one that [`can_add_scope`](Self::can_add_scope).
    pub fn add_scope(&self, scope: &str) {
        self.0.add_scope(scope);
    }

    /// Whether this is a well-formed scope that the host does not keep to itself.
    pub fn can_add_scope(scope: &str) -> bool {
        let well_formed = scope.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"\\".contains(&byte));
        well_formed && !matches!(scope, "" | "openid" | "offline_access") && !scope.starts_with("portico:")
    }

    /// Removes a scope.
    pub fn remove_scope(&self, scope: &str) {
        self.0.remove_scope(scope);
    }

    /// The access token, whose claims introspection also returns.
    pub fn access_token(&self) -> Jwt<'a> {
        Jwt { claims: Claims { response: self.0, set: ClaimSet::AccessToken }, token: Token::Access }
    }

    /// The ID token.
    pub fn id_token(&self) -> Jwt<'a> {
        Jwt { claims: Claims { response: self.0, set: ClaimSet::IdToken }, token: Token::Id }
    }

    /// What `/userinfo` returns for the grant, until its next token response.
    pub fn userinfo(&self) -> Claims<'a> {
        Claims { response: self.0, set: ClaimSet::Userinfo }
    }

    /// Sets a claim in the access token, the ID token and userinfo.
    pub fn set_claim_everywhere(&self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.access_token().set_claim(name, value)?;
        self.id_token().set_claim(name, value)?;
        self.userinfo().set_claim(name, value)
    }

    /// The refresh token's lifetime in seconds.
    pub fn refresh_lifetime(&self) -> u32 {
        self.0.lifetime(Token::Refresh)
    }

    /// Sets the refresh token's lifetime; 0 keeps it as it is.
    pub fn set_refresh_lifetime(&self, seconds: u32) {
        self.0.set_lifetime(Token::Refresh, seconds);
    }

    /// Caps the refresh token's lifetime. No later hook can raise it past that.
    pub fn limit_refresh_lifetime(&self, seconds: u32) {
        self.0.limit_lifetime(Token::Refresh, seconds);
    }

    /// Leaves the refresh token out. At a refresh, the grant can then not be refreshed again.
    pub fn withhold_refresh_token(&self) {
        self.0.withhold_refresh_token();
    }

    /// Seals the user, client and session into a value for the client to send as `login_hint`, so
    /// that `prompt=login` reruns only an acr's own steps. Needs [`Seal`](crate::Capability::Seal).
    pub fn seal_login_hint(&self, seconds: u32) -> Option<String> {
        self.0.seal_login_hint(seconds)
    }
}

/// A set of claims.
pub struct Claims<'a> {
    response: &'a token_responses::TokenResponse,
    set: ClaimSet,
}

impl Claims<'_> {
    /// The claims that are the host's alone. Setting or removing one traps.
    pub const PROTECTED: &'static [&'static str] = &[
        "iss",
        "sub",
        "aud",
        "azp",
        "client_id",
        "exp",
        "iat",
        "jti",
        "nonce",
        "sid",
        "acr",
        "amr",
        "auth_time",
        "at_hash",
        "c_hash",
        "cnf",
        "scope",
    ];

    /// What a registered claim must be instead, such as "true or false", if the value is not that.
    /// Setting such a value traps. `null` fits every claim, and removes a registered one.
    pub fn mismatch(name: &str, value: &Value) -> Option<&'static str> {
        let (fits, expected) = registered(name)?;
        (!value.is_null() && !fits(value)).then_some(expected)
    }

    /// A claim, as it stands.
    pub fn claim<T: DeserializeOwned>(&self, name: &str) -> Result<Option<T>> {
        parse(self.response.claim(self.set, name))
    }

    /// Sets a claim.
    pub fn set_claim(&self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.response.set_claim(self.set, name, Some(&serde_json::to_string(value)?));
        Ok(())
    }

    /// Removes a claim.
    pub fn remove_claim(&self, name: &str) {
        self.response.set_claim(self.set, name, None);
    }
}

type Check = fn(&Value) -> bool;

/// The type of a registered claim that hooks may set.
pub(crate) fn registered(claim: &str) -> Option<(Check, &'static str)> {
    Some(match claim {
        "email_verified" | "phone_number_verified" => (Value::is_boolean, "true or false"),
        "updated_at" | "nbf" => (Value::is_number, "seconds since 1970"),
        "address" | "act" | "may_act" | "_claim_names" | "_claim_sources" => (Value::is_object, "an object"),
        "authorization_details" => (Value::is_array, "a list"),
        "name" | "given_name" | "family_name" | "middle_name" | "nickname" | "preferred_username"
        | "profile" | "picture" | "website" | "email" | "gender" | "birthdate" | "zoneinfo" | "locale"
        | "phone_number" | "s_hash" | "username" => (Value::is_string, "text"),
        _ => return None,
    })
}

/// A signed token: its [`Claims`], its headers and its lifetime.
pub struct Jwt<'a> {
    claims: Claims<'a>,
    token: Token,
}

impl Jwt<'_> {
    /// The headers that are the host's alone. Setting one traps.
    pub const PROTECTED_HEADERS: &'static [&'static str] =
        &["alg", "kid", "typ", "jwk", "jku", "x5u", "x5c", "crit", "b64", "enc", "zip"];

    /// Sets a JWT header.
    pub fn set_header(&self, name: &str, value: &(impl Serialize + ?Sized)) -> Result<()> {
        self.claims.response.set_header(self.token, name, &serde_json::to_string(value)?);
        Ok(())
    }

    /// The token's lifetime in seconds.
    pub fn lifetime(&self) -> u32 {
        self.claims.response.lifetime(self.token)
    }

    /// Sets the token's lifetime; 0 keeps it as it is.
    pub fn set_lifetime(&self, seconds: u32) {
        self.claims.response.set_lifetime(self.token, seconds);
    }

    /// Caps the token's lifetime. No later hook can raise it past that.
    pub fn limit_lifetime(&self, seconds: u32) {
        self.claims.response.limit_lifetime(self.token, seconds);
    }
}

impl<'a> Deref for Jwt<'a> {
    type Target = Claims<'a>;

    fn deref(&self) -> &Claims<'a> {
        &self.claims
    }
}

//! The interface `token-responses`.

use std::cell::{RefCell, RefMut};

use serde_json::Value;

use super::context::{Client, Request, Session, User};
pub use super::generated::token_responses::{ClaimSet, Token};
use super::parse;
use crate::testing::Tokens;
use crate::testing::tokens::Grant;
use crate::testing::world::{ensure, granted, is_token, with};
use crate::update_token::registered;
use crate::{Capability, Claims, Jwt};

pub struct TokenResponse {
    grant_type: &'static str,
    grant: Option<Grant>,
    tokens: RefCell<Tokens>,
    /// The wanted lifetime and its cap, for each `Token`.
    lifetimes: RefCell<[(u32, u32); 3]>,
}

impl TokenResponse {
    pub fn new(grant_type: &'static str, grant: Option<Grant>, tokens: Tokens) -> Self {
        let wanted = [tokens.access_seconds, tokens.id_seconds, tokens.refresh_seconds.unwrap_or_default()];
        let lifetimes = RefCell::new(wanted.map(|seconds| (seconds, u32::MAX)));
        Self { grant_type, grant, tokens: RefCell::new(tokens), lifetimes }
    }

    pub fn finish(self) -> Tokens {
        let [access_seconds, id_seconds, refresh] =
            [Token::Access, Token::Id, Token::Refresh].map(|token| self.lifetime(token));
        let tokens = self.tokens.into_inner();
        Tokens {
            access_seconds,
            id_seconds,
            refresh_seconds: tokens.refresh_seconds.and(Some(refresh)),
            ..tokens
        }
    }

    pub fn grant_type(&self) -> String {
        self.grant_type.into()
    }

    pub fn client(&self) -> Client {
        Client::current()
    }

    pub fn request(&self) -> Request {
        match self.grant_type {
            // The login's parameters and scopes belong to another request.
            "authorization_code" | "refresh_token" => {
                Request { parameters: Default::default(), scopes: Vec::new(), ..Request::current() }
            }
            _ => Request::current(),
        }
    }

    pub fn user(&self) -> Option<User> {
        with(|world, _| world.user(&self.grant.as_ref()?.user)).map(User)
    }

    pub fn session(&self) -> Option<Session> {
        let grant = self.grant.as_ref()?;
        grant.new_session.clone().or_else(|| with(|world, _| world.session(grant.session.as_deref())))
    }

    pub fn acr(&self) -> Option<String> {
        self.grant.as_ref()?.acr.clone()
    }

    pub fn amr(&self) -> Vec<String> {
        self.grant.iter().flat_map(|grant| grant.amr.clone()).collect()
    }

    pub fn auth_time(&self) -> Option<u64> {
        Some(self.grant.as_ref()?.auth_time)
    }

    pub fn tenant(&self) -> Option<String> {
        Some(self.grant.as_ref()?.tenant.clone()?.0)
    }

    pub fn attribute(&self, plugin: Option<&str>, name: &str) -> Option<String> {
        super::attribute(&self.grant.as_ref()?.attributes, plugin, name)
    }

    pub fn scopes(&self) -> Vec<String> {
        self.tokens.borrow().scopes.clone()
    }

    pub fn add_scope(&self, scope: &str) {
        ensure(is_token(scope), "it added a malformed scope, or more than 200");
        let is_allowed = crate::TokenResponse::can_add_scope(scope);
        ensure(is_allowed, format_args!("it added the scope `{scope}`, which no plugin can grant"));
        if !self.scopes().iter().any(|held| held == scope) {
            self.tokens.borrow_mut().scopes.push(scope.into());
        }
    }

    pub fn remove_scope(&self, scope: &str) {
        self.tokens.borrow_mut().scopes.retain(|held| held != scope);
    }

    fn claims(&self, set: ClaimSet) -> RefMut<'_, Value> {
        RefMut::map(self.tokens.borrow_mut(), |tokens| match set {
            ClaimSet::AccessToken => &mut tokens.access,
            ClaimSet::IdToken => &mut tokens.id,
            ClaimSet::Userinfo => &mut tokens.userinfo,
        })
    }

    pub fn claim(&self, set: ClaimSet, name: &str) -> Option<String> {
        self.claims(set).get(name).map(Value::to_string)
    }

    pub fn set_claim(&self, set: ClaimSet, name: &str, value: Option<&str>) {
        ensure(
            !Claims::PROTECTED.contains(&name),
            format_args!("it changed the claim `{name}`, which is the host's"),
        );
        let value = value.map(parse).filter(|value| registered(name).is_none() || !value.is_null());
        if let Some(expected) = value.as_ref().and_then(|value| Claims::mismatch(name, value)) {
            ensure(false, format_args!("it set the claim `{name}` to something other than {expected}"));
        }
        match value {
            Some(value) => self.claims(set)[name] = value,
            None => _ = self.claims(set).as_object_mut().map(|claims| claims.remove(name)),
        }
    }

    pub fn set_header(&self, token: Token, name: &str, value: &str) {
        let is_free = !Jwt::PROTECTED_HEADERS.contains(&name);
        ensure(is_free, format_args!("it set the JWT header `{name}`, which is the host's"));
        let (value, tokens) = (parse(value), &mut *self.tokens.borrow_mut());
        let fits = value.is_string() || !["cty", "nonce", "url", "x5t", "x5t#S256"].contains(&name);
        ensure(fits, format_args!("it set the JWT header `{name}` to something other than text"));
        (if token == Token::Id { &mut tokens.id_header } else { &mut tokens.access_header })[name] = value;
    }

    pub fn lifetime(&self, token: Token) -> u32 {
        let (wanted, cap) = self.lifetimes.borrow()[token as usize];
        wanted.min(cap)
    }

    pub fn set_lifetime(&self, token: Token, seconds: u32) {
        ensure(seconds <= 3650 * 86_400, "it set a lifetime of more than ten years");
        if seconds > 0 {
            self.lifetimes.borrow_mut()[token as usize].0 = seconds;
        }
    }

    pub fn limit_lifetime(&self, token: Token, seconds: u32) {
        let cap = &mut self.lifetimes.borrow_mut()[token as usize].1;
        *cap = seconds.clamp(1, *cap);
    }

    pub fn withhold_refresh_token(&self) {
        self.tokens.borrow_mut().refresh_seconds = None;
    }

    pub fn seal_login_hint(&self, _seconds: u32) -> Option<String> {
        let hint = granted(Capability::Seal, |world, _| world.new_id());
        self.session().map(|_| hint)
    }
}

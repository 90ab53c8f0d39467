//! Drafts a token response, runs the client's update-token hooks on it, and signs it.

use data_encoding::BASE64URL_NOPAD;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::TokenRequest;
use crate::config::GrantType;
use crate::oauth::grant::{Grant, Holder, Refresh};
use crate::oauth::{ADMIN_SCOPE_PREFIX, Error, OAuthError, access_token, claims, id_token, refresh_token};
use crate::plugins::{Decision, Hook, Lifetime, PerToken, TokenContext, TokenDraft};
use crate::secret::Digest;
use crate::services::Services;

#[derive(Serialize)]
pub struct Tokens {
    access_token: String,
    token_type: &'static str,
    expires_in: u32,
    scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id_token: Option<String>,
}

pub struct Minting<'a> {
    pub request: &'a TokenRequest<'a>,
    pub scopes: Vec<String>,
    /// The revision whose hooks run.
    pub revision: u64,
    /// None for client credentials.
    pub subject: Option<Subject<'a>>,
}

/// The grant that the tokens come from. Minting brings it up to date; the caller stores it.
pub struct Subject<'a> {
    pub grant_id: &'a str,
    pub grant: &'a mut Grant,
    pub holder: Holder,
    pub nonce: Option<String>,
    /// The refresh token that this request presented.
    pub replaces: Option<&'a str>,
}

impl Minting<'_> {
    pub async fn mint(mut self) -> Result<Tokens, Error> {
        let TokenDraft { scopes, access, id, userinfo, refresh, withhold_refresh } = self.run_hooks().await?;
        // What a hook takes away goes whole: the grant's life beyond its session, and claims asked for by name.
        let removed: Vec<_> = self.scopes.iter().filter(|scope| !scopes.contains(scope)).cloned().collect();
        if let Some(Subject { grant, .. }) = &mut self.subject {
            grant.offline &= !removed.iter().any(|scope| scope == "offline_access");
            grant.claims.drop_those_of(&removed);
        }
        let (exchange, client) = (self.request.exchange, self.request.client);
        let (Services { keys, store, master, .. }, now, scope) =
            (exchange.services(), exchange.now(), scopes.join(" "));
        keys.cover(store, master, access.lifetime.seconds().max(id.lifetime.seconds()).into()).await?;

        let (expires_in, mut claims) = (access.lifetime.seconds(), access.claims);
        access.edits.apply_to(&mut claims);
        claims.insert("exp".into(), json!(now + u64::from(expires_in)));
        claims.insert(
            "jti".into(),
            access_token::new_id(self.subject.as_ref().map(|subject| subject.grant_id)).into(),
        );
        if !scope.is_empty() {
            claims.insert("scope".into(), scope.as_str().into());
        }
        if self.is_for_admin() {
            let tag = access_token::credential_tag(exchange, &client.id);
            claims.insert(access_token::CREDENTIAL_CLAIM.into(), tag.into());
        }
        let access_token =
            keys.sign(now, client.access_token_alg, access_token::TYPE, access.headers, &claims)?;
        let mut tokens = Tokens {
            access_token,
            token_type: "Bearer",
            expires_in,
            scope,
            refresh_token: None,
            id_token: None,
        };

        if self.subject.is_some() && scopes.iter().any(|scope| scope == "openid") {
            // Again, because a hook may have changed the scopes.
            let mut claims = self.id_claims(&scopes);
            id.edits.apply_to(&mut claims);
            claims.insert("exp".into(), json!(now + u64::from(id.lifetime.seconds())));
            // OpenID Connect Core, section 3.1.3.6: the left half of the digest.
            claims.insert(
                "at_hash".into(),
                BASE64URL_NOPAD.encode(Digest::of(&tokens.access_token).bytes().split_at(16).0).into(),
            );
            tokens.id_token =
                Some(keys.sign(now, client.id_token_alg, id_token::TYPE, id.headers, &claims)?);
        }
        if let Some(subject) = &mut self.subject {
            let refreshes = client.may_use(GrantType::RefreshToken) && !withhold_refresh;
            tokens.refresh_token = subject.rotate(self.request, refreshes.then_some(refresh.seconds()));
            let grant = &mut *subject.grant;
            grant.userinfo = userinfo.edits;
            let refresh_end = grant.refresh.as_ref().map_or(0, |refresh| refresh.expires_at);
            grant.expires_at = grant.expires_at.max(now + u64::from(expires_in)).max(refresh_end);
        }
        Ok(tokens)
    }

    fn is_for_admin(&self) -> bool {
        self.scopes.iter().any(|scope| scope.starts_with(ADMIN_SCOPE_PREFIX))
    }

    async fn run_hooks(&self) -> Result<TokenDraft, Error> {
        let TokenRequest { exchange, client, grant_type, view, .. } = self.request;
        let subject = self.subject.as_ref();
        let userinfo = subject.map(|subject| {
            claims::profile(&subject.holder.user, &self.scopes, &subject.grant.claims.userinfo)
        });
        let draft = TokenDraft {
            scopes: self.scopes.clone(),
            access: PerToken::new(self.access_claims(), client.access_token_seconds),
            id: PerToken::new(self.id_claims(&self.scopes), client.id_token_seconds),
            userinfo: PerToken::new(userinfo.unwrap_or_default(), 0),
            refresh: Lifetime::of(client.refresh_token_seconds),
            withhold_refresh: false,
        };
        // No plugin runs on the way to the admin API, so none can lock the operator out.
        if client.update_token.is_empty() || self.is_for_admin() {
            return Ok(draft);
        }
        let mut context = TokenContext {
            grant_type: *grant_type,
            client: (*client).into(),
            request: view.clone(),
            user: subject.map(|subject| subject.holder.user.clone()),
            session: subject.and_then(|subject| subject.holder.session.clone()),
            authentication: subject.map(|subject| subject.grant.authentication.clone()),
            draft,
        };
        let plugins = exchange.plugins_at(self.revision).await?.unwrap_or_else(|| exchange.pin_plugins());
        for name in &client.update_token {
            context = match plugins
                .or_current(name, Hook::UpdateToken)?
                .update_token(&exchange.caller, context)
                .await
                .result?
            {
                (Decision::Issue, context) => context,
                (Decision::Deny(reason), _) => {
                    return Err(OAuthError::new("access_denied", reason).into());
                }
            };
        }
        Ok(context.draft)
    }

    /// What both tokens say: who issued them, when, and about which login.
    fn common_claims(&self) -> Map<String, Value> {
        let exchange = self.request.exchange;
        let mut claims = Map::from_iter([
            ("iss".into(), json!(exchange.issuer().as_str())),
            ("iat".into(), json!(exchange.now())),
        ]);
        let Some(login) = self.subject.as_ref().map(|subject| &subject.grant.authentication) else {
            claims.insert("sub".into(), json!(self.request.client.id));
            return claims;
        };
        claims.insert("sub".into(), json!(login.subject()));
        claims.insert("acr".into(), json!(login.acr));
        claims.insert("amr".into(), json!(login.amr));
        claims.insert("auth_time".into(), json!(login.auth_time));
        claims.extend(login.session.as_ref().map(|session| ("sid".into(), json!(session))));
        claims
    }

    /// RFC 9068, section 2.2.
    fn access_claims(&self) -> Map<String, Value> {
        let (client, mut claims) = (self.request.client, self.common_claims());
        claims.insert(
            "aud".into(),
            json!(client.audience.as_deref().unwrap_or(self.request.exchange.issuer().as_str())),
        );
        claims.insert("client_id".into(), json!(client.id));
        claims
    }

    fn id_claims(&self, scopes: &[String]) -> Map<String, Value> {
        let Some(subject) = &self.subject else { return Map::new() };
        let mut claims = claims::profile(&subject.holder.user, scopes, &subject.grant.claims.id_token);
        claims.extend(self.common_claims());
        claims.insert("aud".into(), json!(self.request.client.id));
        claims.extend(subject.nonce.as_ref().map(|nonce| ("nonce".into(), json!(nonce))));
        claims
    }
}

impl Subject<'_> {
    /// Gives the grant its next refresh token, with this lifetime, or takes its last one away.
    fn rotate(&mut self, request: &TokenRequest<'_>, seconds: Option<u32>) -> Option<String> {
        let (master, now, before) =
            (request.exchange.master(), request.exchange.now(), self.grant.refresh.take());
        let session_end =
            self.holder.session.as_ref().filter(|_| !self.grant.offline).map(|session| session.expires_at);
        let expires_at = (now + u64::from(seconds?)).min(session_end.unwrap_or(u64::MAX));
        let token = match self.replaces {
            Some(presented) => refresh_token::successor(master, self.grant_id, presented),
            None => refresh_token::first(master, self.grant_id),
        };
        let current = Digest::of(&token);
        let previous = match before {
            // A retry must not prolong its own grace period.
            Some(before) if before.current == current => before.previous,
            _ => self.replaces.map(|presented| (Digest::of(presented), now)),
        };
        self.grant.refresh = Some(Refresh { current, expires_at, previous });
        Some(token)
    }
}

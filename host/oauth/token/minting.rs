//! Drafts a token response, runs the client's update-token hooks on it, and signs it.

use data_encoding::BASE64URL_NOPAD;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::TokenRequest;
use crate::base::secret::Digest;
use crate::config::{GrantType, TokenFormat};
use crate::oauth::grant::{Grant, Refresh};
use crate::oauth::{
    ADMIN_SCOPE_PREFIX, Error, OAuthError, access_token, claims, id_token, refresh_token, resources,
};
use crate::plugins::{ClientView, Decision, Hook, Lifetime, PerToken, TokenContext, TokenDraft};
use crate::services::Services;
use crate::standing::Holder;
use crate::store::Batch;

#[derive(Serialize)]
pub struct Tokens {
    access_token: String,
    token_type: &'static str,
    expires_in: u32,
    pub(super) scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id_token: Option<String>,
    /// What must be stored before they are handed out.
    #[serde(skip)]
    pub(super) records: Batch,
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
        let TokenDraft { scopes, access, id, userinfo, refresh, withhold_refresh } = self.draft().await?;
        let (client, now, expires_in) =
            (self.request.client, self.request.exchange.now(), access.lifetime.seconds());
        let (scope, mut records) = (scopes.join(" "), Batch::default());
        let added_scopes = scopes.iter().skip_while(|scope| self.scopes.contains(scope)).count();
        let access_token = self.access_token(access, &scope, added_scopes, &mut records)?;
        let id_token = self.id_token(id, &scopes, ("at_hash", &access_token))?;
        let token_type = if self.dpop_key().is_some() { "DPoP" } else { "Bearer" };
        let mut tokens =
            Tokens { access_token, token_type, expires_in, scope, refresh_token: None, id_token, records };
        if let Some(subject) = &mut self.subject {
            let refreshes = client.may_use(GrantType::RefreshToken) && !withhold_refresh;
            tokens.refresh_token = subject.rotate(self.request, refreshes.then_some(refresh.seconds()));
            let grant = &mut *subject.grant;
            grant.userinfo = userinfo.edits;
            // RFC 9449, section 5: a confidential client's refresh token is bound by its credentials.
            grant.dpop_key = self.request.dpop_key.clone().filter(|_| client.is_public());
            let refresh_end = grant.refresh.as_ref().map_or(0, |refresh| refresh.expires_at);
            grant.expires_at = grant.expires_at.max(now + u64::from(expires_in)).max(refresh_end);
        }
        Ok(tokens)
    }

    /// The ID token alone, for an authorization response. A URL is no place for the scopes' claims.
    pub async fn mint_id_token(mut self, code: &str) -> Result<String, Error> {
        let TokenDraft { mut scopes, id, .. } = self.draft().await?;
        scopes.retain(|scope| scope == "openid");
        let removed = || OAuthError::new("access_denied", "A hook has removed the scope openid.").into();
        self.id_token(id, &scopes, ("c_hash", code))?.ok_or_else(removed)
    }

    /// The response as the hooks have left it, with keys that stay published for as long as it needs.
    async fn draft(&mut self) -> Result<TokenDraft, Error> {
        let draft = self.run_hooks().await?;
        // What a hook takes away goes whole: the grant's life beyond its session, and claims asked for by name.
        let removed: Vec<_> =
            self.scopes.iter().filter(|scope| !draft.scopes.contains(scope)).cloned().collect();
        if let Some(Subject { grant, .. }) = &mut self.subject {
            grant.offline &= !removed.iter().any(|scope| scope == "offline_access");
            grant.claims.drop_those_of(&removed);
        }
        let Services { keys, store, master, .. } = self.request.exchange.services();
        keys.cover(store, master, draft.access.lifetime.seconds().max(draft.id.lifetime.seconds()).into())
            .await?;
        Ok(draft)
    }

    fn access_token(
        &self,
        draft: PerToken,
        scope: &str,
        added_scopes: usize,
        records: &mut Batch,
    ) -> Result<String, Error> {
        let TokenRequest { exchange, client, incarnation, .. } = self.request;
        let (PerToken { mut claims, edits, headers, lifetime, .. }, now) = (draft, exchange.now());
        let expires_at = now + u64::from(lifetime.seconds());
        edits.apply_to(&mut claims);
        claims.insert("exp".into(), expires_at.into());
        let grant_id = self.subject.as_ref().map(|subject| subject.grant_id);
        claims.insert("jti".into(), access_token::new_id(grant_id, added_scopes, incarnation).into());
        if !scope.is_empty() {
            claims.insert("scope".into(), scope.into());
        }
        if self.is_for_admin() {
            claims.insert(
                access_token::CREDENTIAL_CLAIM.into(),
                access_token::credential_tag(exchange, &client.id).into(),
            );
        }
        Ok(match client.access_token_format {
            TokenFormat::Jwt => exchange.services().keys.sign(
                now,
                client.access_token_alg,
                access_token::TYPE,
                headers,
                &claims,
            )?,
            TokenFormat::Opaque => access_token::opaque(claims, expires_at, records)?,
        })
    }

    /// It is tied to what it travels with by the left half of that one's digest (OpenID Connect Core, section 3.1.3.6).
    fn id_token(
        &self,
        draft: PerToken,
        scopes: &[String],
        (hash_claim, companion): (&str, &str),
    ) -> Result<Option<String>, Error> {
        if self.subject.is_none() || !scopes.iter().any(|scope| scope == "openid") {
            return Ok(None);
        }
        let TokenRequest { exchange, client, .. } = self.request;
        // Again, because a hook may have changed the scopes.
        let (mut claims, now) = (self.id_claims(scopes), exchange.now());
        draft.edits.apply_to(&mut claims);
        claims.insert("exp".into(), json!(now + u64::from(draft.lifetime.seconds())));
        claims.insert(
            hash_claim.into(),
            BASE64URL_NOPAD.encode(Digest::of(companion).bytes().split_at(16).0).into(),
        );
        Ok(Some(exchange.services().keys.sign(
            now,
            client.id_token_alg,
            id_token::TYPE,
            draft.headers,
            &claims,
        )?))
    }

    /// The admin API takes bearer tokens only.
    fn dpop_key(&self) -> Option<&String> {
        self.request.dpop_key.as_ref().filter(|_| !self.is_for_admin())
    }

    fn is_for_admin(&self) -> bool {
        self.scopes.iter().any(|scope| scope.starts_with(ADMIN_SCOPE_PREFIX))
    }

    async fn run_hooks(&self) -> Result<TokenDraft, Error> {
        let TokenRequest { exchange, client, grant_type, view, .. } = self.request;
        let subject = self.subject.as_ref();
        let userinfo = subject.map(|subject| {
            claims::profile(&subject.holder.user, client, &self.scopes, &subject.grant.claims.userinfo)
        });
        let draft = TokenDraft {
            scopes: self.scopes.clone(),
            access: PerToken::new(self.access_claims()?, client.access_token_seconds),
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
            grant_type,
            client: ClientView::new(exchange.clients(), client),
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
        claims.extend(login.verified_at().map(|at| ("auth_time".into(), json!(at))));
        claims.extend(login.session.as_ref().map(|session| ("sid".into(), json!(session))));
        claims
    }

    /// RFC 9068, section 2.2.
    fn access_claims(&self) -> Result<Map<String, Value>, OAuthError> {
        let (TokenRequest { exchange, client, form, .. }, mut claims) = (self.request, self.common_claims());
        if self.is_for_admin() && !form.resources().is_empty() {
            return Err(OAuthError::new(
                "invalid_target",
                "A token with an admin scope is for no other resource.",
            ));
        }
        let granted = self.subject.as_ref().map(|subject| subject.grant.resources.as_slice());
        claims.insert("aud".into(), resources::audience(exchange, client, form, granted)?);
        claims.insert("client_id".into(), json!(client.id));
        claims.extend(self.dpop_key().map(|key| ("cnf".into(), json!({"jkt": key}))));
        Ok(claims)
    }

    fn id_claims(&self, scopes: &[String]) -> Map<String, Value> {
        let Some(subject) = &self.subject else { return Map::new() };
        let mut claims = claims::profile(
            &subject.holder.user,
            self.request.client,
            scopes,
            &subject.grant.claims.id_token,
        );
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
        let is_offline = self.grant.offline && request.client.may_stay_offline();
        let session_end =
            self.holder.session.as_ref().filter(|_| !is_offline).map(|session| session.expires_at);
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

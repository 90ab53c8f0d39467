//! Validates an authorization request (OpenID Connect Core, section 3.1.2.2), one check after another.

use std::sync::Arc;

use data_encoding::{BASE64URL_NOPAD, HEXLOWER};
use serde::{Deserialize, Serialize};

use super::response::Destination;
use crate::config::{Client, GrantType};
use crate::deployment::Exchange;
use crate::fault::Result;
use crate::login::{LoginRequest, Reuse, choose_acr};
use crate::oauth::claims::{ClaimsParameter, RequestedClaims};
use crate::oauth::grant::user_scopes;
use crate::oauth::id_token::{IdTokenHint, user_of};
use crate::oauth::{OAuthError, Parameters};
use crate::plugins::RequestView;
use crate::secret::Digest;
use crate::sessions::{self, SealedHint, Session, Tenant};
use crate::users::{self, UserId};

/// Plugins see these without their being listed in `extra_parameters`.
const HINTS: [&str; 2] = ["tenant_hint", "ui_locales"];
/// A longer request gets no "start again" link, which would push the login's URL past what proxies take.
const MAX_RESTART_BYTES: usize = 2500;
/// Anyone can have a login stored, so what it holds is kept small.
const MAX_TOTAL_BYTES: usize = 8192;

/// What a valid request needs remembered until its login has succeeded.
#[derive(Serialize, Deserialize)]
pub struct Authorization {
    pub destination: Destination,
    pub scopes: Vec<String>,
    pub claims: RequestedClaims,
    pub nonce: Option<String>,
    /// The digest that the PKCE verifier must have.
    pub verifier: Option<Digest>,
    /// The only user who will do.
    pub user: Option<UserId>,
    /// The only `sub` that will do, which may also name a tenant.
    pub subject: Option<String>,
}

pub async fn validate(
    exchange: &Exchange,
    parameters: &Parameters,
    destination: &Destination,
) -> Result<Result<LoginRequest, OAuthError>> {
    let session = sessions::of_browser(exchange.store(), exchange.visit()).await?.map(|stored| stored.value);
    let (mut request, authorization) = match check(exchange, parameters, destination, session.as_ref()) {
        Ok(checked) => checked,
        Err(error) => return Ok(Err(error)),
    };
    // Any hook can write a claim named `tenant`, so one that names no membership is passed over.
    if let Some((user, Tenant { name, qualifies_subject: false })) = &request.earlier_tenant
        && !users::active(exchange.store(), user).await?.is_some_and(|user| user.tenants.contains_key(name))
    {
        request.earlier_tenant = None;
    }
    Ok(Ok(LoginRequest { purpose: serde_json::to_value(authorization)?, ..request }))
}

fn check(
    exchange: &Exchange,
    parameters: &Parameters,
    destination: &Destination,
    session: Option<&Session>,
) -> Result<(LoginRequest, Authorization), OAuthError> {
    let (document, client) = (exchange.document(), destination.client(exchange)?);
    parameters.check()?;
    check_sizes(parameters)?;
    check_no_request_object(parameters)?;
    check_response_type(parameters, client)?;
    let verifier = pkce(parameters, client)?;
    let prompt = Prompt::parse(parameters)?;
    let max_age = max_age(parameters)?;
    let claims = ClaimsParameter::parse(parameters.get("claims"))?;
    let (requested_acrs, acr_is_essential) = requested_acrs(parameters, &claims)?;
    let acr = choose_acr(document, client, &requested_acrs).ok_or_else(|| {
        let reason = "None of the requested acrs exists, is allowed for this client and reaches its minimum.";
        OAuthError::new("unmet_authentication_requirements", reason)
    })?;
    let hints = Hints::read(exchange, parameters, client, &claims, session)?;
    let requested_scopes = parameters.list("scope")?;

    let authorization = Authorization {
        destination: destination.clone(),
        scopes: user_scopes(exchange, client, &requested_scopes),
        claims: claims.allowed_for(client),
        nonce: parameters.get("nonce").map(Into::into),
        verifier,
        user: hints.user.clone(),
        subject: hints.subject.clone(),
    };
    let visible = document.login.extra_parameters.iter().map(|extra| extra.name.as_str()).chain(HINTS);
    let visible = visible.filter_map(|name| Some((name.into(), parameters.get(name)?.into()))).collect();
    let reuse = hints.reuse(&prompt, session);
    let request = LoginRequest {
        client: client.id.clone(),
        acr: acr.into(),
        acr_is_essential,
        login_hint: parameters.get("login_hint").filter(|hint| !SealedHint::is_one(hint)).map(Into::into),
        view: Arc::new(RequestView { parameters: visible, scopes: requested_scopes }),
        reuse,
        earlier_tenant: session
            .filter(|_| reuse == Reuse::Foundation)
            .map(|session| session.user.clone())
            .zip(hints.tenant),
        max_age,
        interactive: prompt != Prompt::None,
        restart: Some(parameters.to_query()).filter(|query| query.len() <= MAX_RESTART_BYTES),
        purpose: serde_json::Value::Null,
        requested_acrs,
    };
    Ok((request, authorization))
}

fn check_sizes(parameters: &Parameters) -> Result<(), OAuthError> {
    let stored = parameters.iter().filter(|(name, _)| *name != "id_token_hint");
    if stored.map(|(name, value)| name.len() + value.len()).sum::<usize>() > MAX_TOTAL_BYTES {
        return Err(OAuthError::invalid_request(
            "The parameters, without id_token_hint, are over 8,192 bytes.",
        ));
    }
    Ok(())
}

fn check_no_request_object(parameters: &Parameters) -> Result<(), OAuthError> {
    match ["request", "request_uri", "registration"].into_iter().find(|name| parameters.get(name).is_some()) {
        Some(name) => Err(OAuthError::new(
            &format!("{name}_not_supported"),
            "Send the parameters in the request itself.",
        )),
        None => Ok(()),
    }
}

fn check_response_type(parameters: &Parameters, client: &Client) -> Result<(), OAuthError> {
    if parameters.require("response_type")? != "code" {
        Err(OAuthError::new("unsupported_response_type", "Use response_type=code."))
    } else if parameters.get("response_mode").is_some_and(|mode| mode != "query") {
        Err(OAuthError::invalid_request("Use response_mode=query, or leave it out."))
    } else if !client.may_use(GrantType::AuthorizationCode) {
        Err(OAuthError::new("unauthorized_client", "The client's grant_types lack authorization_code."))
    } else {
        Ok(())
    }
}

/// RFC 7636. With either method, what is kept is the digest of the verifier.
fn pkce(parameters: &Parameters, client: &Client) -> Result<Option<Digest>, OAuthError> {
    let refuse = |reason| Err(OAuthError::invalid_request(reason));
    let strict = client.is_public() || client.require_pkce;
    match (parameters.get("code_challenge"), parameters.get("code_challenge_method")) {
        (None, None) if !strict => Ok(None),
        (None, _) => refuse("Send a code_challenge, with code_challenge_method=S256."),
        (Some(challenge), Some("S256")) => {
            let bytes = BASE64URL_NOPAD.decode(challenge.as_bytes()).unwrap_or_default();
            match HEXLOWER.encode(&bytes).try_into() {
                Ok(digest) => Ok(Some(digest)),
                Err(_) => refuse("The code_challenge must be a SHA-256 digest in Base64url without padding."),
            }
        }
        (Some(challenge), None | Some("plain")) if !strict && (43..=128).contains(&challenge.len()) => {
            Ok(Some(Digest::of(challenge)))
        }
        (Some(_), _) => refuse("Use code_challenge_method=S256."),
    }
}

#[derive(PartialEq)]
enum Prompt {
    Default,
    None,
    Login,
    /// The way to pick another account is to sign in with it, whatever the hints say.
    SelectAccount,
}

impl Prompt {
    /// `consent` needs no page, since the operator registers every client.
    fn parse(parameters: &Parameters) -> Result<Self, OAuthError> {
        let values = parameters.list("prompt")?;
        let has = |value| values.iter().any(|sent| sent == value);
        match (has("none"), has("select_account"), has("login")) {
            (true, ..) if values.len() > 1 => {
                Err(OAuthError::invalid_request("prompt=none cannot be combined with other values."))
            }
            (true, ..) => Ok(Self::None),
            (_, true, _) => Ok(Self::SelectAccount),
            (_, _, true) => Ok(Self::Login),
            _ => Ok(Self::Default),
        }
    }
}

fn max_age(parameters: &Parameters) -> Result<Option<u64>, OAuthError> {
    let parsed = parameters.get("max_age").map(str::parse).transpose();
    parsed.map_err(|_| OAuthError::invalid_request("max_age must be a whole number of seconds."))
}

/// The acrs in order of preference, and whether only they will do (section 5.5.1.1).
fn requested_acrs(
    parameters: &Parameters,
    claims: &ClaimsParameter,
) -> Result<(Vec<String>, bool), OAuthError> {
    let (listed, claim) = (parameters.list("acr_values")?, claims.id_token_claim("acr"));
    let claimed = claim.map(|claim| claim.values()).unwrap_or_default();
    let essential = claim.is_some_and(|claim| claim.essential == Some(true));
    let acrs: Vec<_> = match (essential, claimed.is_empty()) {
        (true, false) => {
            listed.into_iter().filter(|acr| claimed.contains(acr)).chain(claimed.clone()).collect()
        }
        _ => listed.into_iter().chain(claimed).collect(),
    };
    let essential = essential && !acrs.is_empty();
    Ok((acrs, essential))
}

/// What the request says about who should sign in.
struct Hints {
    user: Option<UserId>,
    subject: Option<String>,
    /// The tenant of the grant that the hint came with.
    tenant: Option<Tenant>,
    /// Whether a hint that this server signed or sealed names the session's user.
    names_session_user: bool,
}

impl Hints {
    fn read(
        exchange: &Exchange,
        parameters: &Parameters,
        client: &Client,
        claims: &ClaimsParameter,
        session: Option<&Session>,
    ) -> Result<Self, OAuthError> {
        let token = parameters
            .get("id_token_hint")
            .map(|token| IdTokenHint::verify(exchange, token, Some(&client.id)))
            .transpose()?;
        let sealed = parameters
            .get("login_hint")
            .and_then(|hint| SealedHint::open(exchange.master(), &client.id, hint, exchange.now()));
        let sealed = sealed.filter(|hint| session.is_some_and(|session| session.id == hint.session));
        let hinted = token.as_ref().map(|token| user_of(&token.sub));
        let names_session_user =
            sealed.is_some() || session.is_some_and(|session| hinted.as_ref() == Some(&session.user));
        let subject = claims.id_token_claim("sub").and_then(|claim| claim.values().into_iter().next());
        let tenant = sealed.map_or_else(|| token.and_then(|token| token.tenant()), |hint| hint.tenant);
        Ok(Self { user: subject.as_deref().map(user_of).or(hinted), subject, tenant, names_session_user })
    }

    fn reuse(&self, prompt: &Prompt, session: Option<&Session>) -> Reuse {
        let wants_another =
            self.user.as_ref().zip(session).is_some_and(|(user, session)| *user != session.user);
        match prompt {
            _ if wants_another => Reuse::Nothing,
            Prompt::Default | Prompt::None => Reuse::Everything,
            Prompt::Login if self.names_session_user => Reuse::Foundation,
            Prompt::Login | Prompt::SelectAccount => Reuse::Nothing,
        }
    }
}

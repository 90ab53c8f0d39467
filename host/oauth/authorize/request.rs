//! Validates an authorization request (OpenID Connect Core, section 3.1.2.2), one check after another.

use std::sync::Arc;

use data_encoding::{BASE64URL_NOPAD, HEXLOWER};
use serde::{Deserialize, Serialize};

use super::destination::{Destination, Mode};
use super::pushed::Reference;
use crate::base::fault::Result;
use crate::base::secret::Digest;
use crate::config::{Client, GrantType, ResponseType};
use crate::exchange::Exchange;
use crate::identity::names::Incarnation;
use crate::login::{LoginRequest, Reuse, choose_acr};
use crate::oauth::claims::{ClaimsParameter, RequestedClaims};
use crate::oauth::grant::user_scopes;
use crate::oauth::id_token::IdTokenHint;
use crate::oauth::{Error, OAuthError, Parameters, resources};
use crate::plugins::RequestView;
use crate::sessions::{self, SealedHint, Session, Tenant};
use crate::users::{self, UserId};

/// Plugins see these without their being listed in `extra_parameters`.
const HINTS: [&str; 3] = ["prompt", "tenant_hint", "ui_locales"];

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
    #[serde(default)]
    pub resources: Vec<String>,
    /// The thumbprint of the DPoP key that must redeem the code.
    #[serde(default)]
    pub dpop_key: Option<String>,
    /// Whether the response carries an ID token beside the code.
    #[serde(default)]
    pub with_id_token: bool,
    /// `prompt=consent`.
    #[serde(default)]
    pub ask_again: bool,
    /// The reference that it came by, if it was pushed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub pushed: Option<Reference>,
}

pub async fn validate(
    exchange: &Exchange,
    parameters: &Parameters,
) -> Result<(LoginRequest, Authorization), Error> {
    let destination = Destination::of(exchange, parameters).await?;
    let session = sessions::of_browser(exchange.store(), exchange.visit()).await?.map(|stored| stored.value);
    let (mut request, authorization) = check(exchange, parameters, &destination, session.as_ref())?;
    // Any hook can write a claim named `tenant`, so one that names no membership is passed over.
    if let Some((user, Tenant { name, qualifies_subject: false })) = &request.earlier_tenant
        && !users::active(exchange.store(), user).await?.is_some_and(|user| user.tenants.contains_key(name))
    {
        request.earlier_tenant = None;
    }
    Ok((request, authorization))
}

pub fn check(
    exchange: &Exchange,
    parameters: &Parameters,
    (destination, client): &(Destination, Arc<Client>),
    session: Option<&Session>,
) -> Result<(LoginRequest, Authorization), OAuthError> {
    let document = exchange.document();
    parameters.check()?;
    check_no_registration(parameters)?;
    let with_id_token = response_type(parameters, client)? == ResponseType::CodeAndIdToken;
    let verifier = pkce(parameters, client)?;
    let prompt = Prompt::parse(parameters)?;
    let max_age = max_age(parameters)?;
    let claims = ClaimsParameter::parse(parameters.get("claims"))?;
    let (requested_acrs, acr_is_essential) = requested_acrs(parameters, &claims)?;
    let acr = choose_acr(document, client, &requested_acrs).ok_or_else(no_usable_acr)?;
    let hints = Hints::read(exchange, parameters, &destination.client, &prompt, &claims, session)?;
    let view = Arc::new(RequestView {
        redirect_uri: Some(destination.redirect_uri.clone()),
        hinted_user: hints.named.clone(),
        ..plugin_view(exchange, client, parameters)?
    });

    let authorization = Authorization {
        destination: destination.clone(),
        scopes: user_scopes(exchange, client, &view.scopes),
        claims: claims.allowed_for(client),
        nonce: parameters.get("nonce").map(Into::into),
        verifier,
        user: hints.user.clone(),
        subject: hints.subject.clone(),
        resources: resources::requested(client, parameters)?,
        dpop_key: parameters.get("dpop_jkt").map(Into::into),
        with_id_token,
        ask_again: parameters.list("prompt")?.iter().any(|value| value == "consent"),
        pushed: None,
    };
    // Section 3.3.2.11: the nonce is what ties an ID token in a URL to this browser.
    if with_id_token
        && (authorization.nonce.is_none() || !authorization.scopes.iter().any(|scope| scope == "openid"))
    {
        return Err(OAuthError::invalid_request(
            "An ID token in the response needs a nonce and the scope openid.",
        ));
    }
    let reuse = hints.reuse(&prompt, session);
    let request = LoginRequest {
        acr_is_essential,
        login_hint: parameters.get("login_hint").filter(|hint| !SealedHint::is_one(hint)).map(Into::into),
        view,
        reuse,
        earlier_tenant: hints
            .tenant
            .filter(|(_, tenant)| tenant.qualifies_subject || reuse == Reuse::Foundation),
        max_age,
        interactive: prompt != Prompt::None,
        requested_acrs: requested_acrs.clone(),
        ..LoginRequest::new(destination.client.clone(), acr)
    };
    Ok((request, authorization))
}

/// What plugins may see of a request that begins a login.
pub fn plugin_view(
    exchange: &Exchange,
    client: &Client,
    parameters: &Parameters,
) -> Result<RequestView, OAuthError> {
    check_sizes(parameters)?;
    let visible =
        exchange.document().login.extra_parameters.iter().map(|extra| extra.name.as_str()).chain(HINTS);
    let visible = visible.filter_map(|name| Some((name.into(), parameters.get(name)?.into()))).collect();
    let resources = resources::requested(client, parameters).unwrap_or_default();
    Ok(RequestView {
        parameters: visible,
        scopes: parameters.list("scope")?,
        resources,
        ..RequestView::default()
    })
}

pub fn no_usable_acr() -> OAuthError {
    let reason = "None of the requested acrs exists, is allowed for this client and reaches its minimum.";
    OAuthError::new("unmet_authentication_requirements", reason)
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

fn check_no_registration(parameters: &Parameters) -> Result<(), OAuthError> {
    match parameters.get("registration") {
        Some(_) => Err(OAuthError::new("registration_not_supported", "The operator registers every client.")),
        None => Ok(()),
    }
}

fn response_type(parameters: &Parameters, client: &Client) -> Result<ResponseType, OAuthError> {
    let name = parameters.require("response_type")?;
    let response_type = serde_json::from_value(name.into()).map_err(|_| {
        OAuthError::new("unsupported_response_type", "Use the response_type code, or code id_token.")
    })?;
    if Mode::of(parameters).is_err() {
        Err(OAuthError::invalid_request(
            "Use the response_mode fragment, form_post with an http URI, or query without id_token.",
        ))
    } else if !client.may_use(GrantType::AuthorizationCode) {
        Err(OAuthError::new("unauthorized_client", "The client's grant_types lack authorization_code."))
    } else if !client.response_types.contains(&response_type) {
        Err(OAuthError::new("unauthorized_client", format!("The client's response_types lack {name}.")))
    } else {
        Ok(response_type)
    }
}

/// RFC 7636. With either method, what is kept is the digest of the verifier.
fn pkce(parameters: &Parameters, client: &Client) -> Result<Option<Digest>, OAuthError> {
    let refuse = |reason| Err(OAuthError::invalid_request(reason));
    let strict = client.needs_pkce();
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
    /// By a hint that this server signed or sealed.
    named: Option<UserId>,
    user: Option<UserId>,
    subject: Option<String>,
    /// The user and the tenant of the grant that the hint came with.
    tenant: Option<(UserId, Tenant)>,
    /// Whether a hint that this server signed or sealed names the session's user.
    names_session_user: bool,
}

impl Hints {
    fn read(
        exchange: &Exchange,
        parameters: &Parameters,
        client: &Incarnation,
        prompt: &Prompt,
        claims: &ClaimsParameter,
        session: Option<&Session>,
    ) -> Result<Self, OAuthError> {
        let token = parameters
            .get("id_token_hint")
            .map(|token| IdTokenHint::verify(exchange, token, Some(client.id())))
            .transpose()?;
        let sealed = parameters
            .get("login_hint")
            .and_then(|hint| SealedHint::open(exchange.master(), client, hint, exchange.now()));
        let sealed = sealed
            .zip(session)
            .filter(|(hint, session)| hint.session == session.id && *prompt != Prompt::SelectAccount);
        let hinted = token.as_ref().map(IdTokenHint::user);
        let names_session_user =
            sealed.is_some() || session.is_some_and(|session| hinted.as_ref() == Some(&session.user));
        let named = hinted.clone().or_else(|| sealed.as_ref().map(|(_, session)| session.user.clone()));
        let of_token = hinted.clone().zip(token.and_then(|token| token.tenant()));
        let of_sealed = sealed.map(|(hint, session)| Some(session.user.clone()).zip(hint.tenant));
        // To a client, `ID@north` and `ID` are two people.
        let is_qualified = |(_, tenant): &(UserId, Tenant)| tenant.qualifies_subject;
        let tenant = of_token.clone().filter(is_qualified).or(of_sealed.unwrap_or(of_token));
        let qualified =
            tenant.as_ref().filter(|it| is_qualified(it)).map(|(user, tenant)| tenant.subject_of(user));
        let claimed = claims.id_token_claim("sub").and_then(|claim| claim.values().into_iter().next());
        if claimed.is_some() && qualified.is_some() && claimed != qualified {
            return Err(OAuthError::invalid_request(
                "The hint and the claims parameter name different values of sub.",
            ));
        }
        let subject = claimed.or(qualified);
        Ok(Self {
            named,
            user: subject.as_deref().map(UserId::in_subject).or(hinted),
            subject,
            tenant,
            names_session_user,
        })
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

//! `/token`. Each grant type validates everything, has [`minting`] run the hooks and sign, and then
//! stores its result in one write. A failure at any point leaves nothing behind.

mod code;
mod minting;
mod password;
mod refresh;

use std::sync::Arc;

pub use self::code::id_token_for_code;
use self::minting::Minting;
pub use self::minting::Tokens;
use super::grant::{Grant, may_ask_for};
use super::{ADMIN_SCOPE_PREFIX, Error, OAuthError, Parameters, client_auth, dpop, resources};
use crate::config::{Client, GrantType};
use crate::exchange::Exchange;
use crate::identity::names::Incarnation;
use crate::plugins::RequestView;
use crate::store::{RETRIES, Record, contended};

/// Plugins see every parameter but these.
const OAUTH_PARAMETERS: &[&str] = &[
    "grant_type",
    "client_id",
    "client_secret",
    "client_assertion",
    "client_assertion_type",
    "code",
    "code_verifier",
    "device_code",
    "redirect_uri",
    "refresh_token",
    "username",
    "password",
    "scope",
];

/// A request whose client is authenticated and may use the grant type.
struct TokenRequest<'a> {
    exchange: &'a Exchange,
    form: &'a Parameters,
    client: &'a Arc<Client>,
    incarnation: Incarnation,
    grant_type: &'static str,
    view: Arc<RequestView>,
    /// The thumbprint of the key that the request has proved.
    dpop_key: Option<String>,
}

pub async fn exchange(exchange: &Exchange, form: &Parameters) -> Result<Tokens, Error> {
    let client = &client_auth::authenticate(exchange, form).await?;
    let name = form.require("grant_type")?;
    let grant_type = GrantType::ALL.into_iter().find(|known| known.name() == name);
    let grant_type = grant_type.ok_or_else(|| {
        OAuthError::new("unsupported_grant_type", "This server does not know the grant_type.")
    })?;
    if !client.may_use(grant_type) {
        return Err(
            OAuthError::new("unauthorized_client", format!("The client's grant_types lack {name}.")).into()
        );
    }
    let extra = form.iter().filter(|(name, _)| !OAUTH_PARAMETERS.contains(name));
    let view = RequestView {
        parameters: extra.map(|(name, value)| (name.into(), value.into())).collect(),
        scopes: form.list("scope")?,
        redirect_uri: form.get("redirect_uri").filter(|uri| client.allows_redirect(uri)).map(Into::into),
        resources: resources::requested(client, form).unwrap_or_default(),
        hinted_user: None,
    };
    let dpop_key = match exchange.visit().headers.contains_key("dpop") {
        true => Box::pin(dpop::proven_key(exchange, dpop::Expected::post("/token"))).await?,
        false if client.require_dpop => {
            return Err(dpop::refused("is missing, and this client needs one").into());
        }
        false => None,
    };
    let request = TokenRequest {
        exchange,
        form,
        client,
        incarnation: exchange.clients().incarnation(client),
        grant_type: grant_type.name(),
        view: Arc::new(view),
        dpop_key,
    };
    match grant_type {
        GrantType::ClientCredentials => client_credentials(&request).await,
        // Boxed, so that the commonest grant does not carry the others' large futures around.
        GrantType::AuthorizationCode => Box::pin(code::redeem(&request)).await,
        GrantType::DeviceCode => Box::pin(code::redeem_device_code(&request)).await,
        GrantType::RefreshToken => Box::pin(refresh::refresh(&request)).await,
        GrantType::Password => Box::pin(password::sign_in(&request)).await,
    }
}

/// RFC 6749, section 4.4. A JWT touches no store. With no `scope`, the client gets all of its own
/// but the admin ones. A token with an admin scope has no others, since no hook shapes it.
async fn client_credentials(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let requested = &request.view.scopes;
    let is_admin = |scope: &String| scope.starts_with(ADMIN_SCOPE_PREFIX);
    let for_admin = requested.iter().any(|scope| is_admin(scope) && request.client.scopes.contains(scope));
    let wanted = |scope: &&String| {
        let is_a_users = matches!(scope.as_str(), "openid" | "offline_access");
        may_ask_for(request.exchange, request.client, scope)
            && !is_a_users
            && is_admin(scope) == for_admin
            && (requested.is_empty() || requested.contains(scope))
    };
    let scopes = request.client.scopes.iter().filter(wanted).cloned().collect();
    let mut tokens =
        Minting { request, scopes, revision: request.exchange.revision(), subject: None }.mint().await?;
    if !tokens.records.is_empty() {
        request.exchange.store().commit(std::mem::take(&mut tokens.records)).await?;
    }
    Ok(tokens)
}

impl TokenRequest<'_> {
    /// RFC 9449, sections 5 and 10. Reuse is looked for first, or a thief could bind a grant to
    /// their own key and so hide the owner's use of it.
    fn check_key(&self, grant: &Grant) -> Result<(), OAuthError> {
        if grant.dpop_key.is_some() && grant.dpop_key != self.dpop_key {
            return Err(OAuthError::invalid_grant("This needs a DPoP proof by the key that it is bound to."));
        }
        Ok(())
    }
}

/// Reads a grant, has `attempt` make tokens from it, and stores it if nobody has changed it since.
/// Otherwise the tokens are thrown away, and `attempt` judges the grant's new state.
async fn change_grant<F: Future<Output = Result<(Grant, Tokens), Error>>>(
    request: &TokenRequest<'_>,
    id: &str,
    attempt: impl Fn(Option<Grant>) -> F,
) -> Result<Tokens, Error> {
    let store = request.exchange.store();
    let _turn = store.lock(Grant::TABLE, id).await;
    for _ in 0..RETRIES {
        let found = store.get::<Grant>(id).await?;
        let (version, found) = found.map(|stored| (stored.version, stored.value)).unzip();
        let (grant, mut tokens) = attempt(found).await?;
        let mut batch = std::mem::take(&mut tokens.records);
        batch.expect::<Grant>(id, version);
        batch.put(id, &grant, Some(grant.expires_at))?;
        if store.commit(batch).await? {
            return Ok(tokens);
        }
    }
    Err(contended(Grant::TABLE).into())
}

//! The resource-owner password grant (RFC 6749, section 4.3), decided by the client's ropc hooks.

use std::sync::Arc;

use super::minting::{Minting, Subject};
use super::{TokenRequest, Tokens};
use crate::base::secret::Secret;
use crate::config::GrantType;
use crate::monitoring::audit::Event;
use crate::oauth::grant::{self, Grant, user_scopes};
use crate::oauth::{Error, OAuthError, resources};
use crate::plugins::{ClientView, PasswordContext, PasswordVerdict, Verified};
use crate::sessions::Session;
use crate::standing::{Authentication, Footing, Holder, admit};
use crate::users::passwords::{self, Refusal};
use crate::users::throttle::{Proof, Verdict};
use crate::users::{User, Username, last_login};

pub async fn sign_in(request: &TokenRequest<'_>) -> Result<Tokens, Error> {
    let TokenRequest { exchange, client, incarnation, form, view, .. } = request;
    let (username, password) = (form.require("username")?, Secret::new(form.require("password")?));
    let (settings, now) = (&exchange.document().login, exchange.now());
    if exchange.clients().accept_grant(client, GrantType::Password, &settings.password_grant_acr).is_err() {
        let reason = "A password alone is outside the client's allowed_acrs, or below a minimum_acr.";
        return Err(OAuthError::invalid_grant(reason).into());
    }
    if exchange.document().bars_password_grant(client) {
        let reason = "A password grant would skip the client's gates; see password_grant_skips_gates.";
        return Err(OAuthError::new("unauthorized_client", reason).into());
    }
    let resources = resources::requested(client, form)?;
    let (user, context) = decide(request, username, &password).await?;
    if let Err(lapse) = admit(client, &user, None) {
        let event = Event::new("login.refused", "password grant, access_denied")
            .with("error", "access_denied")
            .from(exchange.visit().address);
        exchange.services().audit.record(event.about(&user.id).for_client(&client.id)).await?;
        return Err(OAuthError::from(lapse).into());
    }

    let session = context.session.map(|id| {
        let mut session = Session::new(id, &user, now, settings.session_seconds);
        session.attributes = context.session_attributes.clone();
        session.clients.insert(incarnation.clone());
        Arc::new(session)
    });
    let mut attributes = context.session_attributes;
    for (plugin, own) in context.grant_attributes {
        attributes.entry(plugin).or_default().extend(own);
    }
    let authentication = Authentication {
        user: user.id.clone(),
        generation: user.generation,
        session: session.as_ref().map(|session| session.id.clone()),
        acr: settings.password_grant_acr.clone(),
        amr: context.amr,
        auth_time: now,
        tenant: None,
        attributes: Arc::new(attributes),
    };
    let (grant_id, scopes) = (grant::new_id(exchange.now()), user_scopes(exchange, client, &view.scopes));
    let mut grant =
        Grant { resources, ..Grant::new(incarnation.clone(), scopes.clone(), authentication, now) };
    let name = user.username.clone();
    let holder = Holder { client: request.client.clone(), user: Arc::new(user), session: session.clone() };
    let subject = Subject { grant_id: &grant_id, grant: &mut grant, holder, nonce: None, replaces: None };
    let mut tokens =
        Minting { request, scopes, revision: request.exchange.revision(), subject: Some(subject) }
            .mint()
            .await?;

    let mut batch = std::mem::take(&mut tokens.records);
    batch.put(&grant_id, &grant, Some(grant.expires_at))?;
    session.iter().try_for_each(|session| session.save(&mut batch))?;
    let proof = &grant.authentication;
    last_login::note(&proof.user, now, &mut batch)?;
    let event = Event::new("login.succeeded", "password grant")
        .with("username", name)
        .with("acr", &proof.acr)
        .with("amr", &proof.amr)
        .with("session_id", &proof.session)
        .with("single_sign_on", false)
        .from(exchange.visit().address)
        .about(&grant.authentication.user);
    exchange.services().audit.commit(batch, event.for_client(&client.id)).await?;
    Ok(tokens)
}

fn refused(refusal: &Refusal) -> Error {
    OAuthError::invalid_grant(refusal.to_string()).into()
}

/// Asks every plugin, and checks the password itself unless they name the user. Either way the
/// attempt passes the throttle, and is counted once.
async fn decide(
    request: &TokenRequest<'_>,
    username: &str,
    password: &Secret,
) -> Result<(User, PasswordContext), Error> {
    let (exchange, throttle) = (request.exchange, request.exchange.caller.throttle());
    let name = Username::parse(username).map_err(|_| refused(&Refusal::Wrong))?;
    if let Some(seconds) = throttle.wait(&name, Proof::Password).await? {
        return Err(refused(&Refusal::Throttled { seconds }));
    }
    let client = ClientView::new(exchange.clients(), request.client);
    let mut context = PasswordContext::new(username, password, client, request.view.clone());
    let (mut password_right, mut verified, mut rejection) = (None, Verified::new(), None);
    for plugin in &request.client.ropc {
        let called = exchange.plugins().bound(plugin)?.authenticate(&exchange.caller, context).await;
        let verdict;
        (verdict, context) = called.result?;
        password_right = called.password_right.or(password_right);
        verified.extend(called.verified);
        // After a right password, what a plugin judges is something else, such as a code. That has
        // a count of its own, which the password does not reset.
        let accepted = matches!(verdict, PasswordVerdict::Accept);
        if password_right == Some(true)
            && let Verdict::Held { seconds } = throttle.settle(&name, Proof::Step(plugin), accepted).await?
        {
            return Err(refused(&Refusal::Throttled { seconds }));
        }
        if let PasswordVerdict::Deny(reason) = verdict {
            rejection = Some(reason);
            break;
        }
    }
    let mut counted = password_right.is_some();
    if context.named.len() > 1 {
        rejection.get_or_insert_with(|| Refusal::Wrong.to_string());
    }
    let decided = match (rejection, context.named.first()) {
        (Some(reason), _) => Err(reason),
        (None, Some(id)) => {
            let footing = Footing::new(id, verified.get(id).copied());
            footing.check(exchange.store()).await?.map_err(|_| Refusal::Wrong.to_string())
        }
        (None, None) => {
            counted = true;
            let checked =
                passwords::verify(&exchange.services().hasher, &throttle, username, password).await?;
            checked.map_err(|refusal| refusal.to_string())
        }
    };
    if !counted
        && let Verdict::Held { seconds } = throttle.settle(&name, Proof::Password, decided.is_ok()).await?
    {
        return Err(refused(&Refusal::Throttled { seconds }));
    }
    Ok((decided.map_err(OAuthError::invalid_grant)?, context))
}

//! `/authorize`, and the pages of the login that it starts.

mod request;
mod response;

use self::request::Authorization;
use self::response::Destination;
use super::{OAuthError, Parameters};
use crate::clock::MINUTE;
use crate::deployment::Exchange;
use crate::fault::{Fault, Result};
use crate::login::{self, Conclusion, Missing, OpenLogin, Screen, Status};
use crate::oauth::grant::{Code, Grant};
use crate::plugins::{Audience, Authentication, Failure};
use crate::secret::{Digest, random_id, random_token};
use crate::store::Batch;

const CODE_SECONDS: u64 = MINUTE;

/// What the browser gets.
pub enum Answer {
    Redirect(String),
    Screen {
        screen: Screen,
        client: String,
        url: String,
    },
    /// The request names no place that an error could safely be sent to.
    Invalid(OAuthError),
    /// The login was refused, and the person should read why before going back.
    Refused {
        message: String,
        client: String,
        back: String,
    },
    Faulted {
        reference: String,
        client: String,
        back: String,
    },
    Missing(Missing),
}

/// Answers an authorization request.
pub async fn start(exchange: &Exchange, parameters: &Parameters) -> Result<Answer> {
    let destination = match Destination::of(exchange, parameters) {
        Ok(destination) => destination,
        Err(error) => return Ok(Answer::Invalid(error)),
    };
    let request = match request::validate(exchange, parameters, &destination).await? {
        Ok(request) => request,
        Err(error) => return Ok(Answer::Redirect(destination.error(exchange, &error))),
    };
    let mut login = OpenLogin::begin(exchange, request).await?;
    let needs_page = match login.status() {
        Status::Succeeded => false,
        Status::Refused(failure) => failure.audience == Audience::Person,
        _ => login.request().interactive,
    };
    if !needs_page {
        return present(exchange, login).await;
    }
    login.save().await?;
    Ok(Answer::Redirect(login.url()))
}

/// Shows a login's present state, and finishes it if it has succeeded. Forms only move a login and
/// then redirect here, so a reload or a double click repeats nothing.
pub async fn show(exchange: &Exchange, id: &str) -> Result<Answer> {
    match open(exchange, id).await? {
        Ok(mut login) => {
            login.poll().await?;
            present(exchange, login).await
        }
        Err(answer) => Ok(answer),
    }
}

pub async fn submit(exchange: &Exchange, id: &str, fields: Vec<(String, String)>) -> Result<Answer> {
    match open(exchange, id).await? {
        Ok(mut login) => login.submit(fields).await.map(|()| Answer::Redirect(login.url())),
        Err(answer) => Ok(answer),
    }
}

/// Takes the browser back from an outside site. A stale `state` only shows where the login stands.
pub async fn resume(exchange: &Exchange, parameters: &Parameters) -> Result<Answer> {
    let state = match parameters.check().and_then(|()| parameters.require("state")) {
        Ok(state) => state,
        Err(error) => return Ok(Answer::Invalid(error)),
    };
    let fields = parameters.iter().map(|(name, value)| (name.into(), value.into())).collect();
    match open(exchange, login::login_of_return(state)).await? {
        Ok(mut login) => login.resume(state, fields).await.map(|()| Answer::Redirect(login.url())),
        Err(answer) => Ok(answer),
    }
}

/// Opens a login whose client and redirect URI are still registered.
async fn open<'a>(exchange: &'a Exchange, id: &str) -> Result<Result<OpenLogin<'a>, Answer>> {
    Ok(match OpenLogin::open(exchange, id).await? {
        Ok(login) => {
            authorization_of(&login)?.destination.client(exchange).map(|_| login).map_err(Answer::Invalid)
        }
        Err(missing) => Err(Answer::Missing(missing)),
    })
}

fn authorization_of(login: &OpenLogin<'_>) -> Result<Authorization> {
    Ok(serde::Deserialize::deserialize(&login.request().purpose)?)
}

async fn present(exchange: &Exchange, mut login: OpenLogin<'_>) -> Result<Answer> {
    if let Some(url) = login.take_redirect().await? {
        return Ok(Answer::Redirect(url));
    }
    let authorization = authorization_of(&login)?;
    let destination = &authorization.destination;
    let client = destination.client(exchange).map_or("", |client| client.display_name()).to_owned();
    if let Some(screen) = login.screen() {
        return Ok(Answer::Screen { screen, client, url: login.url() });
    }
    let (interactive, revision) = (login.request().interactive, login.revision());
    let failure = match login.status().clone() {
        Status::Succeeded => match login
            .conclude(|proof, batch| issue_code(exchange, &authorization, revision, proof, batch))
            .await?
        {
            Conclusion::Issued(code) => return Ok(Answer::Redirect(destination.success(exchange, &code))),
            Conclusion::Refused(failure) => failure,
            Conclusion::SessionEnded if interactive => return Ok(Answer::Missing(Missing::Gone)),
            Conclusion::SessionEnded => Failure::for_client("login_required", "The session has ended."),
        },
        Status::Refused(failure) if failure.audience == Audience::Person => failure,
        Status::Refused(failure) => login.discard().await.map(|()| failure)?,
        Status::Faulted { reference } => {
            let back = destination
                .error(exchange, &OAuthError::new("server_error", format!("Reference {reference}.")));
            if interactive {
                return Ok(Answer::Faulted { reference, client, back });
            }
            return login.discard().await.map(|()| Answer::Redirect(back));
        }
        _ => return Err(Fault::Internal("a login that is waiting has no page".into())),
    };
    let back = destination.error(exchange, &OAuthError::new(&failure.error, &failure.message));
    Ok(match failure.audience {
        Audience::Person if interactive => Answer::Refused { message: failure.message, client, back },
        _ => Answer::Redirect(back),
    })
}

/// Makes the grant and its code, `GRANT.SECRET`, if the login is what the request asked for.
fn issue_code(
    exchange: &Exchange,
    authorization: &Authorization,
    revision: u64,
    proof: &Authentication,
    batch: &mut Batch,
) -> Result<Result<String, Failure>> {
    let Authorization { destination, scopes, claims, nonce, verifier, user, subject } = authorization;
    // OpenID Connect Core, sections 3.1.2.2 and 5.5.1.
    if user.as_ref().is_some_and(|user| *user != proof.user)
        || subject.as_ref().is_some_and(|subject| *subject != proof.subject())
    {
        return Ok(Err(Failure::for_client(
            "login_required",
            "Someone other than the requested user signed in.",
        )));
    }
    if !destination.client(exchange).is_ok_and(|client| exchange.document().is_usable(client, &proof.acr)) {
        let message = "The client's requirements changed during the sign-in.";
        return Ok(Err(Failure::for_client("unmet_authentication_requirements", message)));
    }
    let id = random_id();
    let code = format!("{id}.{}", random_token());
    let (digest, redirect_uri) = (Digest::of(&code), destination.redirect_uri.clone());
    let grant = Grant {
        claims: claims.clone(),
        code: Some(Code {
            digest,
            spent: false,
            redirect_uri,
            verifier: *verifier,
            nonce: nonce.clone(),
            revision,
        }),
        ..Grant::new(&destination.client_id, scopes.clone(), proof.clone(), exchange.now() + CODE_SECONDS)
    };
    batch.put(&id, &grant, Some(grant.expires_at))?;
    Ok(Ok(code))
}

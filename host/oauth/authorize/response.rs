//! Answers an authorization request once its login has succeeded: consent, the grant, the response.

use super::Authorization;
use crate::base::clock::MINUTE;
use crate::base::fault::Result;
use crate::base::secret::{Digest, random_token};
use crate::config::{Client, GrantType, ResponseType};
use crate::exchange::Exchange;
use crate::login::{Answer, Caption, Conclusion, Errand, Link, OpenLogin, Purpose};
use crate::oauth::consent::{Consent, Question};
use crate::oauth::grant::{self, Code, Grant, user_scopes};
use crate::oauth::{Error, OAuthError, token};
use crate::plugins::Failure;
use crate::standing::Authentication;

const CODE_SECONDS: u64 = MINUTE;

impl Errand for Authorization {
    const PURPOSE: Purpose = Purpose::Authorization;

    async fn caption(&self, exchange: &Exchange) -> Result<Result<Caption, Answer>> {
        match self.destination.client(exchange).await {
            Ok(client) => Ok(Ok(Caption { client: Some(client.display_name().into()), access: None })),
            Err(error) => error.answer().map(Err),
        }
    }

    fn way_back(&self, exchange: &Exchange, error: &str, description: &str) -> Option<Link> {
        Some(self.destination.error(exchange, &OAuthError::new(error, description)))
    }

    async fn finish(&self, exchange: &Exchange, mut login: OpenLogin<'_>) -> Result<Conclusion<Answer>> {
        let client = &match self.destination.client(exchange).await {
            Ok(client) => client,
            Err(error) => return error.answer().map(Conclusion::Issued),
        };
        if self.user.is_some() && self.user.as_ref() != login.user() {
            return login.refuse(someone_else()).await;
        }
        if let Some(refusal) = self.no_longer_allowed(client) {
            return login.refuse(refusal).await;
        }
        let _turn = match &self.pushed {
            Some(reference) => match reference.reserve(exchange).await? {
                Ok(turn) => Some(turn),
                Err(OAuthError { error, error_description }) => {
                    return login.refuse(Failure::for_client(&error, error_description)).await;
                }
            },
            None => None,
        };
        let (Self { claims, resources, ask_again, .. }, scopes) =
            (self, &user_scopes(exchange, client, &self.scopes));
        let question = Question { client, scopes, claims, resources, ask_again: *ask_again, user_code: None };
        let consent = match question.settle(exchange, &mut login).await? {
            Consent::Given(consent) => consent,
            Consent::Ask(page) => return Ok(Conclusion::Issued(page)),
            Consent::Withheld(refusal) => return login.end_as(refusal).await,
        };
        let (grant_id, revision, view) =
            (grant::new_id(exchange.now()), login.revision(), login.request().view.clone());
        let code = format!("{grant_id}.{}", random_token());
        let conclusion = login.conclude(|proof, batch| {
            // OpenID Connect Core, section 5.5.1.
            if self.subject.as_ref().is_some_and(|subject| *subject != proof.subject()) {
                return Ok(Err(someone_else()));
            }
            self.pushed.iter().try_for_each(|reference| reference.spend(exchange, batch))?;
            let grant =
                Grant { consent: consent.clone(), ..self.grant(exchange, scopes, proof, &code, revision) };
            batch.put(&grant_id, &grant, Some(grant.expires_at)).map(|()| Ok(grant))
        });
        let grant = match conclusion.await?.issued() {
            Ok(grant) => grant,
            Err(refusal) => return Ok(refusal),
        };
        if !self.with_id_token {
            return Ok(Conclusion::Issued(Answer::Leave(
                self.destination.link(exchange, &[("code", &code)]),
            )));
        }
        // The session is stored by now, and its cookie must reach the browser whatever the hooks say.
        let error = match Box::pin(token::id_token_for_code(exchange, client, view, grant, &code)).await {
            Ok(id_token) => {
                let link = self.destination.link(exchange, &[("code", &code), ("id_token", &id_token)]);
                return Ok(Conclusion::Issued(Answer::Leave(link)));
            }
            Err(Error::Refused(error)) => error,
            Err(Error::Fault(fault)) => {
                OAuthError::new("server_error", format!("Reference {}.", fault.report()))
            }
        };
        // Nobody has the code, so it is harmless if this fails.
        _ = grant::revoke(exchange, &grant_id, None).await;
        Ok(Conclusion::Issued(Answer::Leave(self.destination.error(exchange, &error))))
    }
}

/// OpenID Connect Core, section 3.1.2.2.
fn someone_else() -> Failure {
    Failure::for_client("login_required", "Someone other than the requested user signed in.")
}

impl Authorization {
    /// Where the client has changed during the login, so that it could not make this request now.
    fn no_longer_allowed(&self, client: &Client) -> Option<Failure> {
        let response_type =
            if self.with_id_token { ResponseType::CodeAndIdToken } else { ResponseType::Code };
        let is_allowed =
            client.may_use(GrantType::AuthorizationCode) && client.response_types.contains(&response_type);
        (!is_allowed).then(|| {
            Failure::for_client("unauthorized_client", "The client may no longer ask for this response.")
        })
    }

    fn grant(
        &self,
        exchange: &Exchange,
        scopes: &[String],
        proof: &Authentication,
        code: &str,
        revision: u64,
    ) -> Grant {
        let code = Code {
            digest: Digest::of(code),
            spent: false,
            redirect_uri: self.destination.redirect_uri.clone(),
            verifier: self.verifier,
            nonce: self.nonce.clone(),
            revision,
        };
        Grant {
            claims: self.claims.clone(),
            resources: self.resources.clone(),
            dpop_key: self.dpop_key.clone(),
            code: Some(code),
            ..Grant::new(
                self.destination.client.clone(),
                scopes.to_vec(),
                proof.clone(),
                exchange.now() + CODE_SECONDS,
            )
        }
    }
}

//! Answers an authorization request once its login has succeeded: consent, the grant, the response.

use super::{Authorization, unmet};
use crate::clock::MINUTE;
use crate::deployment::Exchange;
use crate::fault::Result;
use crate::login::{Answer, Caption, Conclusion, Errand, Link, OpenLogin, Purpose};
use crate::oauth::consent::{Consent, Question};
use crate::oauth::grant::{self, Code, Grant};
use crate::oauth::{Error, OAuthError, token};
use crate::plugins::{Authentication, Failure};
use crate::secret::{Digest, random_token};

const CODE_SECONDS: u64 = MINUTE;

impl Errand for Authorization {
    const PURPOSE: Purpose = Purpose::Authorization;

    async fn caption(&self, exchange: &Exchange) -> Result<Result<Caption, Answer>> {
        let client = self.destination.client(exchange).map_err(Answer::from);
        Ok(client.map(|client| Caption { client: Some(client.display_name().into()), access: None }))
    }

    fn way_back(&self, exchange: &Exchange, error: &str, description: &str) -> Option<Link> {
        Some(self.destination.error(exchange, &OAuthError::new(error, description)))
    }

    async fn finish(&self, exchange: &Exchange, mut login: OpenLogin<'_>) -> Result<Conclusion<Answer>> {
        let client = match self.destination.client(exchange) {
            Ok(client) => client,
            Err(error) => return Ok(Conclusion::Issued(error.into())),
        };
        if self.user.is_some() && self.user.as_ref() != login.user() {
            return login.refuse(someone_else()).await;
        }
        let Self { scopes, claims, resources, ask_again, .. } = self;
        let question = Question { client, scopes, claims, resources, ask_again: *ask_again, user_code: None };
        let consent = match question.settle(exchange, &mut login).await? {
            Consent::Given(consent) => consent,
            Consent::Ask(page) => return Ok(Conclusion::Issued(page)),
            Consent::Needed => {
                let reason = "The user has not allowed this, and prompt=none forbids asking.";
                return login.refuse(Failure::for_client("consent_required", reason)).await;
            }
        };
        let (grant_id, revision, view) =
            (grant::new_id(exchange.now()), login.revision(), login.request().view.clone());
        let code = format!("{grant_id}.{}", random_token());
        let conclusion = login.conclude(|proof, batch| {
            // OpenID Connect Core, section 5.5.1.
            if self.subject.as_ref().is_some_and(|subject| *subject != proof.subject()) {
                return Ok(Err(someone_else()));
            }
            if !exchange.document().is_usable(client, &proof.acr) {
                return Ok(Err(unmet()));
            }
            let grant = Grant { consent: consent.clone(), ..self.grant(exchange, proof, &code, revision) };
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
    fn grant(&self, exchange: &Exchange, proof: &Authentication, code: &str, revision: u64) -> Grant {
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
                &self.destination.client_id,
                self.scopes.clone(),
                proof.clone(),
                exchange.now() + CODE_SECONDS,
            )
        }
    }
}

//! Holds a login in progress to its user, client and sessions as they are now. It is asked at each of
//! the browser's requests, before each plugin call, and with the write that ends the login.

use std::sync::Arc;

use super::state::{Course, Login};
use super::{Conclusion, OpenLogin};
use crate::base::fault::Result;
use crate::config::Client;
use crate::exchange::Exchange;
use crate::plugins::Failure;
use crate::sessions::{self, Session};
use crate::standing::{Footing, Lapse, admit};
use crate::store::Batch;
use crate::users::User;
use crate::users::secrets::enrolments;

impl From<Lapse> for Failure {
    fn from(lapse: Lapse) -> Self {
        match lapse {
            Lapse::UserGone => Self::denied("This account can no longer sign in."),
            Lapse::SignedOut | Lapse::SessionEnded | Lapse::FactorGone => {
                Self::denied("The session ended during the sign-in.")
            }
            Lapse::LeftTenant => Self::denied("Your account does not belong to that organization."),
            Lapse::NotAllowed => Self::denied(
                "This app is only for certain groups and roles, and your account has none of them. Ask your administrator for access.",
            ),
            Lapse::AcrNotAccepted => Self::for_client(
                "unmet_authentication_requirements",
                "The client's requirements changed during the sign-in.",
            ),
            Lapse::ClientGone | Lapse::GrantTypeGone | Lapse::NoConsent => {
                Self::for_client("access_denied", lapse.description())
            }
        }
    }
}

impl<T> From<Lapse> for Conclusion<T> {
    fn from(lapse: Lapse) -> Self {
        match lapse {
            Lapse::SignedOut | Lapse::SessionEnded | Lapse::FactorGone => Self::SessionEnded,
            _ => Self::Refused(lapse.into()),
        }
    }
}

impl Login {
    /// What it rests on, once it has a user.
    pub fn footing(&self) -> Option<Footing> {
        let adopted = self.results().filter_map(|done| done.adopted.as_ref());
        let sessions = self.relies_on.iter().chain(adopted).cloned().collect();
        Some(Footing { sessions, ..Footing::new(self.user.as_ref()?, self.generation) })
    }

    /// Its user, if it has one and may go on. `held` is the browser's session. The batch then applies
    /// only while the user and the sessions stay as they are.
    pub(super) async fn stands(
        &self,
        exchange: &Exchange,
        held: Option<&Session>,
        batch: &mut Batch,
    ) -> Result<Result<Option<User>, Lapse>> {
        let (clients, request) = (exchange.clients(), &self.request);
        let accepts = |client: Arc<Client>| match request.course {
            // The access records name that acr, and not the client.
            Course::OwnSteps(_) => Ok(client),
            _ => clients.accept_acr(&client, &request.acr).map(|()| client),
        };
        let (client, footing) = match (clients.find(&request.client).await?.and_then(accepts), self.footing())
        {
            (Err(lapse), _) => return Ok(Err(lapse)),
            (Ok(_), None) => return Ok(Ok(None)),
            (Ok(client), Some(footing)) => (client, footing),
        };
        let user = match footing.secure(exchange.store(), batch).await? {
            Ok(user) => user,
            Err(lapse) => return Ok(Err(lapse)),
        };
        Ok(if self.relies_on.as_ref().is_some_and(|needed| held.is_none_or(|held| held.id != *needed)) {
            Err(Lapse::SessionEnded)
        } else if !self.has_its_factors(exchange, &user).await? {
            Err(Lapse::FactorGone)
        } else if self.is_verified() {
            admit(&client, &user, self.tenant()).map(|()| Some(user))
        } else {
            // Whoever has only typed a name must not learn that user's groups.
            Ok(Some(user))
        })
    }

    /// A change of the account may itself remove the factor that it proved, and has its own rule.
    async fn has_its_factors(&self, exchange: &Exchange, user: &User) -> Result<bool> {
        let of_results = self.all_results().map(|done| (&done.plugin, done.result.enrolment));
        let of_steps = self.stack.iter().map(|frame| (&frame.offer.plugin, frame.memory.enrolment));
        let proved: Vec<_> =
            of_results.chain(of_steps).filter_map(|(plugin, proved)| Some((plugin, proved?))).collect();
        if proved.is_empty() || matches!(self.request.course, Course::Change { .. }) {
            return Ok(true);
        }
        let present = enrolments(exchange.store(), &user.id).await?;
        Ok(proved.iter().all(|(plugin, proved)| present.get(*plugin) == Some(proved)))
    }
}

impl OpenLogin<'_> {
    /// Whether it may go on, in this browser. The batch then applies only while that stays so.
    pub async fn stands(&self, batch: &mut Batch) -> Result<Result<Option<User>, Lapse>> {
        let held = match self.login.relies_on {
            Some(_) => sessions::of_browser(self.exchange.store(), self.exchange.visit()).await?,
            None => None,
        };
        self.login.stands(self.exchange, held.as_ref().map(|held| &held.value), batch).await
    }
}

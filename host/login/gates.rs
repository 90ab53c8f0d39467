//! Gates: plugins that a login must pass once its acr's steps have verified the user, under single sign-on too.
//!
//! The list is always the present one, so a gate that the operator adds also stands before the logins under way.

use serde_json::Value;

use super::OpenLogin;
use super::engine::{Engine, Move};
use super::state::{Course, Done, Login, Origin, Status};
use crate::base::fault::Result;
use crate::exchange::Exchange;
use crate::plugins::Offer;
use crate::sessions::StepResult;

const SESSION: &str = "session";

impl Login {
    /// A step-up challenge and a change of the account come after a login that has passed them.
    async fn next_gate(&self, exchange: &Exchange) -> Result<Option<String>> {
        let (Course::Whole | Course::Gates, Ok(client)) =
            (&self.request.course, exchange.clients().find(&self.request.client).await?)
        else {
            return Ok(None);
        };
        Ok(exchange.document().gates(&client).find(|gate| !self.gates.contains(gate)).cloned())
    }

    pub fn is_at_gate(&self) -> bool {
        !self.gates.is_empty()
    }
}

impl Engine<'_> {
    /// Takes the session's proofs for the login's, with one more for a session that has kept none.
    pub(super) fn rest_on_session(&mut self) {
        let (Some(session), now) = (&self.session, self.exchange.now()) else { return };
        let (at, amr) = (session.created_at, vec![SESSION.into()]);
        let bare = StepResult { at, amr, named_user: true, implied: true, ..StepResult::default() };
        let holds =
            |result: &StepResult| result.verifies() && result.reusable_until.is_none_or(|until| now < until);
        let proofs = session.steps.clone().into_iter().filter(|(_, result)| holds(result));
        let done = |(plugin, result)| Done { reusable: false, ..Done::new(plugin, result, Origin::Session) };
        self.login.done.extend([(SESSION.into(), bare)].into_iter().chain(proofs).map(done));
        self.login.rest_on(session);
    }

    /// For a login whose steps are done.
    pub(super) async fn pass_gates(&mut self) -> Result<Move> {
        let Some(plugin) = self.login.next_gate(self.exchange).await? else {
            return Ok(Move::Stop(Status::Succeeded));
        };
        // A gate that came after the login began must not run as it was before it was configured.
        if self.login.revision < self.exchange.revision() {
            (*self.plugins, self.login.revision) = (self.exchange.pin_plugins(), self.exchange.revision());
        }
        self.login.gates.push(plugin.clone());
        Ok(Move::Start(Offer { plugin, options: Value::Null }, self.login.policy_for(false, None)))
    }
}

impl OpenLogin<'_> {
    /// For one that has succeeded and is not concluded yet, as at the page that asks for consent.
    pub(super) async fn pass_new_gates(&mut self) -> Result<()> {
        if matches!(self.status(), Status::Succeeded) && self.login.next_gate(self.exchange).await?.is_some()
        {
            Engine::new(self).await?.run(Ok(Move::Advance)).await?;
            self.save().await?;
        }
        Ok(())
    }
}

//! Gates: plugins that a login must pass once its acr's steps have verified the user, under single sign-on too.
//!
//! The list is always the present one, so a gate that the operator adds also stands before the logins under way.

use serde_json::Value;

use super::OpenLogin;
use super::engine::{Engine, Move};
use super::state::{Course, Login, Status};
use crate::base::fault::Result;
use crate::exchange::Exchange;
use crate::plugins::Offer;

impl Login {
    /// A step-up challenge and a change of the account come after a login that has passed them.
    async fn next_gate(&self, exchange: &Exchange) -> Result<Option<String>> {
        let (Course::Whole, Ok(client)) =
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
    /// For a login whose steps are done.
    pub(super) async fn pass_gates(&mut self) -> Result<Move> {
        let Some(plugin) = self.login.next_gate(self.exchange).await? else {
            return Ok(Move::Stop(Status::Succeeded));
        };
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

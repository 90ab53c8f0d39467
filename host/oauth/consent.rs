//! Asks a user before a third-party client or a device gets anything of theirs.

use serde_json::json;

use super::claims::RequestedClaims;
use crate::base::fault::Result;
use crate::config::Client;
use crate::exchange::Exchange;
use crate::login::{Answer, Conclusion, OpenLogin};
use crate::monitoring::audit::Event;
use crate::plugins::Failure;
use crate::store::{Batch, RETRIES, Record, contended};
use crate::users;
use crate::users::consents::{self, Allowance};

pub struct Question<'a> {
    pub client: &'a Client,
    pub scopes: &'a [String],
    pub claims: &'a RequestedClaims,
    pub resources: &'a [String],
    /// Whether to ask a third party's user even if they have said yes before.
    pub ask_again: bool,
    /// A device's code, for the person to compare. A device is always asked about.
    pub user_code: Option<&'a str>,
}

pub enum Consent {
    /// With the id of what the grant rests on; none for the operator's own clients.
    Given(Option<String>),
    Ask(Answer),
    /// The login must end without a grant.
    Withheld(Conclusion<Answer>),
}

impl Question<'_> {
    /// To be called for a login that has succeeded.
    pub async fn settle(&self, exchange: &Exchange, login: &mut OpenLogin<'_>) -> Result<Consent> {
        let (store, client) = (exchange.store(), self.client);
        let Some(user) = login.user().filter(|_| client.third_party || self.user_code.is_some()).cloned()
        else {
            return Ok(Consent::Given(None));
        };
        // A claim that is asked for by name needs the consent that its scope would.
        let scopes = self.scopes.iter().cloned().chain(self.claims.scopes().map(Into::into)).collect();
        let wanted = Allowance { scopes, resources: self.resources.iter().cloned().collect() };
        let incarnation = &login.request().client.clone();
        let earlier =
            consents::find(store, &user, incarnation).await?.filter(|earlier| earlier.covers(&wanted));
        if let Some(earlier) = earlier.filter(|_| !self.ask_again && self.user_code.is_none()) {
            return Ok(Consent::Given(Some(earlier.id)));
        }
        if !login.request().interactive {
            let reason = "The user has not allowed this, and prompt=none forbids asking.";
            let unasked = || Conclusion::Refused(Failure::for_client("consent_required", reason));
            return Ok(Consent::Withheld(
                login.stands(&mut Batch::default()).await?.map_or_else(Into::into, |_| unasked()),
            ));
        }
        let username = users::active(store, &user).await?.map(|user| user.username);
        let context = json!({"client": client.display_name(), "username": username, "allowance": wanted, "user_code": self.user_code});
        if let Some(page) = login.ask("consent.html", context).await? {
            return Ok(Consent::Ask(page));
        }
        if !client.third_party {
            return Ok(Consent::Given(None));
        }
        let scopes = Vec::from_iter(wanted.scopes.iter().map(String::as_str)).join(" ");
        let event = Event::new("consent.given", scopes)
            .with("scopes", &wanted.scopes)
            .from(exchange.visit().address)
            .about(&user)
            .for_client(&client.id);
        for _ in 0..RETRIES {
            let mut batch = Batch::default();
            if let Err(lapse) = login.stands(&mut batch).await? {
                return Ok(Consent::Withheld(lapse.into()));
            }
            let consent =
                consents::give(store, &user, incarnation, &wanted, exchange.now(), &mut batch).await?;
            if exchange.services().audit.commit(batch, event.clone()).await? {
                return Ok(Consent::Given(Some(consent.id)));
            }
        }
        Err(contended(consents::Consent::TABLE))
    }
}

//! Asks a user before a third-party client or a device gets anything of theirs.

use serde_json::json;

use super::claims::RequestedClaims;
use crate::audit::Event;
use crate::config::Client;
use crate::deployment::Exchange;
use crate::fault::Result;
use crate::login::{Answer, OpenLogin};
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
    /// The person would have to be asked, and the request allows no page.
    Needed,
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
        let earlier =
            consents::find(store, &user, &client.id).await?.filter(|earlier| earlier.covers(&wanted));
        if let Some(earlier) = earlier.filter(|_| !self.ask_again && self.user_code.is_none()) {
            return Ok(Consent::Given(Some(earlier.id)));
        }
        if !login.request().interactive {
            return Ok(Consent::Needed);
        }
        let username = users::active(store, &user).await?.map(|user| user.username);
        let context = json!({"client": client.display_name(), "username": username, "allowance": wanted, "user_code": self.user_code});
        if let Some(page) = login.ask("consent.html", context).await? {
            return Ok(Consent::Ask(page));
        }
        if !client.third_party || username.is_none() {
            return Ok(Consent::Given(None));
        }
        let consent = consents::give(store, &user, &client.id, &wanted, exchange.now()).await?;
        let event = Event::new("consent.given", Vec::from_iter(wanted.scopes).join(" "))
            .from(exchange.visit().address);
        exchange.services().audit.record(event.about(&user).for_client(&client.id)).await?;
        Ok(Consent::Given(Some(consent.id)))
    }
}

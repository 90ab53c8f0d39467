//! Signs people in to the server's own pages, by the same logins that clients get.

use serde::{Deserialize, Serialize};

use super::reuse::follow_plugins;
use super::state::Course;
use super::{Answer, Caption, Conclusion, Errand, LoginRequest, OpenLogin, Purpose, start};
use crate::base::fault::Result;
use crate::base::secret::same;
use crate::config::OWN_CLIENT;
use crate::exchange::Exchange;
use crate::sessions::{Session, SessionId};
use crate::standing::signed_in;
use crate::store::{Batch, Record, Store};
use crate::users::User;

/// A session's login at an acr. It lasts as long as a page may; then single sign-on renews it.
#[derive(Serialize, Deserialize)]
struct Pass;

impl Record for Pass {
    const TABLE: &'static str = "page_passes";
}

/// In place of the acr, in the pass of a login that ran no step.
const ONLY_GATES: &str = "";

/// A gate that is added voids it.
fn pass_key(session: &SessionId, acr: &str, gates: &[String]) -> String {
    gates.iter().fold(format!("{} {acr}", session.as_str()), |key, gate| key + " " + gate)
}

/// For a session that has lost a proof, on which any of them may rest.
pub(super) async fn void_passes(store: &Store, session: &SessionId, batch: &mut Batch) -> Result<()> {
    let passes = store.scan::<Pass>(&pass_key(session, "", &[]), None, usize::MAX).await?;
    passes.iter().for_each(|(key, _)| batch.delete::<Pass>(key));
    Ok(())
}

/// The person whose session the browser holds.
pub struct Visitor {
    pub user: User,
    pub session: Session,
    /// Their forms must post this as `_token`. No other site can know it.
    pub form_token: String,
}

impl Visitor {
    pub async fn find(exchange: &Exchange) -> Result<Option<Self>> {
        let found = signed_in(exchange.store(), exchange.visit()).await?;
        Ok(found.map(|(session, user)| Self {
            form_token: exchange.master().tag(&["own form", session.id.as_str()]),
            user,
            session,
        }))
    }

    /// The visitor, once they have signed in at the `wanted` acr; with none, any session that reaches the server's
    /// minimum will do. Otherwise the start of a login that comes back to `route`.
    pub async fn require(
        exchange: &Exchange,
        wanted: Option<&str>,
        route: &str,
    ) -> Result<Result<Self, Answer>> {
        let document = exchange.document();
        let (mut acr, minimum) = (document.own_acr(wanted), document.login.minimum_acr.as_deref());
        let (gates, mut course, mut pass) = (&document.login.gates, Course::Whole, acr);
        if let Some(mut visitor) = Self::find(exchange).await? {
            let (session, store) = (&mut visitor.session, exchange.store());
            let has_lost_a_proof = wanted.or(minimum).is_some()
                && (follow_plugins(session, exchange.state())
                    || session.forget_replaced_factors(store).await?);
            let will_do =
                wanted.is_none() && document.reaches(session.acr.as_deref().unwrap_or_default(), minimum);
            if will_do {
                let own = session.acr.as_ref().and_then(|own| document.acr.get_key_value(own));
                (acr, course, pass) = (own.map_or(acr, |(own, _)| own), Course::Gates, ONLY_GATES);
            }
            let keys = [acr, pass].map(|acr| pass_key(&session.id, acr, gates));
            let has_pass = async || store.get_many::<Pass>(keys.iter().map(String::as_str).collect()).await;
            if (will_do && gates.is_empty())
                || ((will_do || !has_lost_a_proof) && !has_pass().await?.is_empty())
            {
                return Ok(Ok(visitor));
            }
        }
        let request = LoginRequest {
            requested_acrs: vec![acr.into()],
            restart: Some(route.into()),
            course,
            ..LoginRequest::new(exchange.clients().incarnation(&OWN_CLIENT), acr)
        };
        Box::pin(start(exchange, request, &OwnPage { route: route.into(), acr: pass.into() })).await.map(Err)
    }

    pub fn has_sent(&self, form_token: Option<&str>) -> bool {
        form_token.is_some_and(|sent| same(sent, &self.form_token))
    }
}

#[derive(Serialize, Deserialize)]
pub struct OwnPage {
    route: String,
    acr: String,
}

impl Errand for OwnPage {
    const PURPOSE: Purpose = Purpose::OwnPage;

    async fn caption(&self, _: &Exchange) -> Result<Result<Caption, Answer>> {
        Ok(Ok(Caption::default()))
    }

    async fn finish(&self, exchange: &Exchange, login: OpenLogin<'_>) -> Result<Conclusion<Answer>> {
        let expires = exchange.now() + u64::from(exchange.document().login.page_seconds);
        login
            .conclude(|proof, batch| {
                proof.session.iter().try_for_each(|session| {
                    batch.put(
                        &pass_key(session, &self.acr, &exchange.document().login.gates),
                        &Pass,
                        Some(expires),
                    )
                })?;
                Ok(Ok(Answer::redirect(exchange.issuer().url(&self.route))))
            })
            .await
    }
}

//! The login that leads to a change: of the password, or by one of a plugin's actions.

use serde::{Deserialize, Serialize};

use super::{ROUTE, home, password};
use crate::base::fault::Result;
use crate::config::OWN_CLIENT;
use crate::exchange::Exchange;
use crate::login::{
    self, Action, Answer, Caption, Conclusion, Course, Errand, Link, LoginRequest, NoticeKind, OpenLogin,
    Purpose, Visitor,
};
use crate::store::Batch;

#[derive(Serialize, Deserialize)]
pub struct Change {
    /// None for the password.
    action: Option<Action>,
    sensitive: bool,
}

pub async fn begin(
    exchange: &Exchange,
    visitor: &Visitor,
    action: Option<Action>,
    sensitive: bool,
) -> Result<Answer> {
    let document = exchange.document();
    // Someone without a password signs in the way that they last did.
    let own_way = visitor
        .session
        .acr
        .as_ref()
        .filter(|acr| !visitor.user.has_password() && document.acr.contains_key(*acr));
    let acr = document.own_acr(document.account.acr.as_ref().or(own_way).map(String::as_str));
    let request = LoginRequest {
        course: Course::Change { user: visitor.user.id.clone(), sensitive, action: action.clone() },
        requested_acrs: vec![acr.into()],
        ..LoginRequest::new(exchange.clients().incarnation(&OWN_CLIENT), acr)
    };
    Box::pin(login::start(exchange, request, &Change { action, sensitive })).await
}

impl Errand for Change {
    const PURPOSE: Purpose = Purpose::AccountChange;

    async fn caption(&self, exchange: &Exchange) -> Result<Result<Caption, Answer>> {
        Ok(exchange.document().account.enabled.then(Caption::default).ok_or(NoticeKind::NotFound.into()))
    }

    fn way_back(&self, exchange: &Exchange, _: &str, _: &str) -> Option<Link> {
        Some(Link::get(exchange.issuer().url(ROUTE)))
    }

    async fn finish(&self, exchange: &Exchange, login: OpenLogin<'_>) -> Result<Conclusion<Answer>> {
        if !self.sensitive {
            return login
                .end_with(Batch::default(), Vec::new())
                .await
                .map(|_| Conclusion::Issued(home(exchange)));
        }
        let factors = login.cleared_factors();
        login
            .conclude(|proof, batch| match (&self.action, &proof.session) {
                (None, Some(session)) => password::permit(exchange, session, factors.clone(), batch).map(Ok),
                _ => Ok(Ok(home(exchange))),
            })
            .await
    }
}

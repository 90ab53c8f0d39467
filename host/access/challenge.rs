//! The page behind `challenge_url`. It runs the acr's own steps for the token's user, on any device.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::elevation::{Elevation, Live, Stage};
use crate::base::fault::Result;
use crate::exchange::Exchange;
use crate::login::{
    self, Answer, Caption, Conclusion, Course, Errand, LoginRequest, NoticeKind, OpenLogin, Purpose, Reuse,
};
use crate::store::Batch;

#[derive(Serialize, Deserialize)]
pub struct Verification {
    elevation: String,
}

impl Live {
    /// What pages say about it.
    pub(super) fn description(&self, exchange: &Exchange) -> Value {
        let Self { elevation, holder, grant } = self;
        json!({
            "username": holder.user.username,
            "tenant": grant.authentication.tenant.as_ref().map(|tenant| &tenant.name),
            "client": holder.client.display_name(),
            "action": elevation.action,
            "resource": elevation.resource,
            "stage": elevation.stage,
            "asked_at": elevation.asked_at,
            "expires_at": elevation.expires_at,
            "needed": elevation.needs.seats().len(),
            "given": elevation.approvals_given(),
            "url": exchange.issuer().url(&elevation.approval_route()),
        })
    }
}

pub async fn open(exchange: &Exchange, challenge: &str) -> Result<Answer> {
    let Some(live) = Elevation::by_challenge(exchange, challenge).await? else {
        return Ok(NoticeKind::LinkOver.into());
    };
    let (elevation, user) = (&live.elevation, &live.holder.user.id);
    let acr = match (elevation.stage, elevation.needs.acrs.last()) {
        (Stage::Verifying, Some(acr)) => acr,
        _ if elevation.needs.approvals.is_empty() => return Ok(NoticeKind::LinkOver.into()),
        _ => {
            return Ok(Answer::View {
                template: "approval.html",
                context: json!({"request": live.description(exchange)}),
            });
        }
    };
    let request = LoginRequest {
        course: Course::OwnSteps(user.clone()),
        reuse: Reuse::Nothing,
        requested_acrs: elevation.needs.acrs.clone(),
        earlier_tenant: live.grant.authentication.tenant.clone().map(|tenant| (user.clone(), tenant)),
        restart: Some(elevation.challenge_route(exchange)),
        ..LoginRequest::new(live.grant.client.clone(), acr)
    };
    login::start(exchange, request, &Verification { elevation: elevation.id.clone() }).await
}

impl Verification {
    async fn waiting(&self, exchange: &Exchange) -> Result<Option<Live>> {
        Ok(Elevation::by_id(exchange, &self.elevation)
            .await?
            .filter(|live| live.elevation.stage == Stage::Verifying))
    }
}

impl Errand for Verification {
    const PURPOSE: Purpose = Purpose::Challenge;

    async fn caption(&self, exchange: &Exchange) -> Result<Result<Caption, Answer>> {
        let caption = |live: Live| Caption { client: None, access: Some(live.description(exchange)) };
        Ok(self.waiting(exchange).await?.map(caption).ok_or(NoticeKind::LinkOver.into()))
    }

    /// The next check makes a new challenge.
    async fn give_up(&self, exchange: &Exchange) -> Result<()> {
        let Some(Live { elevation, .. }) = self.waiting(exchange).await? else { return Ok(()) };
        let mut batch = Batch::default();
        elevation.delete(&mut batch);
        let event = elevation.event(exchange, "access.challenge_failed", "cancelled or refused on its page");
        exchange.services().audit.commit(batch, event).await.map(drop)
    }

    async fn finish(&self, exchange: &Exchange, login: OpenLogin<'_>) -> Result<Conclusion<Answer>> {
        let over = || Ok(Conclusion::Issued(NoticeKind::LinkOver.into()));
        let Some(Live { mut elevation, .. }) = self.waiting(exchange).await? else { return over() };
        elevation.pass_verification(exchange.now());
        let mut batch = Batch::default();
        elevation.save(&mut batch)?;
        let event = elevation.progress(exchange, &format!("verified at the acr {}", login.request().acr));
        Ok(Conclusion::Issued(match (login.end_with(batch, vec![event]).await?, elevation.stage) {
            (false, _) => return over(),
            (true, Stage::Granted) => NoticeKind::Confirmed.into(),
            (true, _) => Answer::redirect(exchange.issuer().url(&elevation.challenge_route(exchange))),
        }))
    }
}

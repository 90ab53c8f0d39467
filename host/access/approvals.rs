//! `/access/approvals`: other users approve or decline a request.

use std::collections::BTreeSet;

use serde_json::json;

use super::elevation::{Approver, Elevation, Live, RoleIndex, Stage};
use crate::base::fault::Result;
use crate::exchange::Exchange;
use crate::login::{Answer, NoticeKind, Visitor};
use crate::monitoring::audit::Event;
use crate::oauth::Parameters;
use crate::sessions::Session;
use crate::standing::Footing;
use crate::store::{Batch, RETRIES, Record, contended};
use crate::users::User;

const MAX_LISTED_PER_ROLE: usize = 200;
/// Entries for other tenants and for requests that are over lie between those that count.
const MAX_READ_PER_ROLE: usize = 10_000;

impl Live {
    /// The roles that the request asks for and that this user holds.
    fn roles_of(&self, user: &User) -> Vec<String> {
        self.elevation.roles_of(user, self.grant.authentication.tenant.as_ref())
    }

    /// Whether a user's approval would count. Nobody approves their own, or counts twice.
    fn asks(&self, user: &User) -> bool {
        let Elevation { stage, user: asker, approvers, .. } = &self.elevation;
        *stage == Stage::Approving
            && *asker != user.id
            && approvers.iter().all(|approver| approver.user != user.id)
            && self.elevation.approvals_with(&self.roles_of(user)) > self.elevation.approvals_given()
    }

    async fn check_approvers(&mut self, exchange: &Exchange) -> Result<()> {
        self.elevation
            .check_approvers(exchange.store(), self.grant.authentication.tenant.as_ref())
            .await
            .map(drop)
    }
}

/// The requests that wait for the visitor, the oldest first.
pub async fn list(exchange: &Exchange) -> Result<Answer> {
    let acr = exchange.document().account.acr.as_deref();
    let user = match Visitor::require(exchange, acr, "/access/approvals").await? {
        Ok(visitor) => visitor.user,
        Err(login) => return Ok(login),
    };
    let (roles, mut seen, mut waiting) =
        (user.roles.iter().chain(user.tenants.values().flatten()), BTreeSet::new(), Vec::new());
    for role in roles.collect::<BTreeSet<_>>() {
        let full = waiting.len() + MAX_LISTED_PER_ROLE;
        for (_, RoleIndex(id)) in exchange.store().scan(&format!("{role}\n"), None, MAX_READ_PER_ROLE).await?
        {
            if waiting.len() < full && seen.insert(id.clone()) {
                waiting.extend(Elevation::by_id(exchange, &id).await?.filter(|live| live.asks(&user)));
            }
        }
    }
    waiting.sort_by_key(|live| live.elevation.asked_at);
    let requests: Vec<_> = waiting.iter().map(|live| live.description(exchange)).collect();
    Ok(Answer::View {
        template: "approvals.html",
        context: json!({"username": user.username, "requests": requests}),
    })
}

/// Shows one request, and acts on a posted `answer`.
pub async fn review(exchange: &Exchange, id: &str, form: Option<&Parameters>) -> Result<Answer> {
    let found =
        Elevation::by_id(exchange, id).await?.filter(|live| !live.elevation.needs.approvals.is_empty());
    let Some(mut live) = found else { return Ok(NoticeKind::LinkOver.into()) };
    let (acr, route) =
        (live.elevation.needs.approvers_acr(exchange.document()), live.elevation.approval_route());
    let visitor = match Visitor::require(exchange, acr.as_deref(), &route).await? {
        Ok(visitor) => visitor,
        Err(login) => return Ok(login),
    };
    if let Some(form) = form {
        if let Some(answer @ ("approve" | "decline")) =
            form.get("answer").filter(|_| visitor.has_sent(form.get("_token")))
        {
            decide(exchange, id, &visitor.session, answer == "approve").await?;
        }
        return Ok(Answer::redirect(exchange.issuer().url(&route)));
    }
    live.check_approvers(exchange).await?;
    let (user, elevation) = (&visitor.user, &live.elevation);
    let standing = match () {
        () if live.asks(user) => "asked",
        () if elevation.user == user.id => "own",
        () if elevation.approvers.iter().any(|approver| approver.user == user.id) => "approved",
        () if !live.roles_of(user).is_empty() => "bystander",
        () => "stranger",
    };
    let request = (standing != "stranger").then(|| live.description(exchange));
    let context = json!({"request": request, "standing": standing, "username": user.username, "form_token": visitor.form_token});
    Ok(Answer::View { template: "approval.html", context })
}

async fn decide(exchange: &Exchange, id: &str, session: &Session, approves: bool) -> Result<()> {
    for _ in 0..RETRIES {
        let mut batch = Batch::default();
        let approver = Footing::of_session(session).secure(exchange.store(), &mut batch).await?;
        let (Ok(user), Some(mut live)) = (&approver, Elevation::by_id(exchange, id).await?) else {
            return Ok(());
        };
        live.check_approvers(exchange).await?;
        if !live.asks(user) {
            return Ok(());
        }
        let roles = live.roles_of(user);
        let kind = if approves { "access.approved" } else { "access.declined" };
        let event =
            live.elevation.event(exchange, kind, &format!("by {} as {}", user.username, roles.join(" or ")));
        let mut events = vec![Event { author: Some(format!("user:{}", user.id)), ..event }];
        match approves {
            true => live.elevation.approvers.push(Approver {
                user: user.id.clone(),
                generation: Some(user.generation),
                roles,
            }),
            false => live.elevation.decline(exchange.now()),
        }
        if live.elevation.approvals_given() == live.elevation.needs.seats().len() {
            live.elevation.approve(exchange.now());
            events.push(live.elevation.progress(exchange, "approved"));
        }
        live.elevation.save(&mut batch)?;
        if exchange.services().audit.commit_all(batch, events).await? {
            return Ok(());
        }
    }
    Err(contended(Elevation::TABLE))
}

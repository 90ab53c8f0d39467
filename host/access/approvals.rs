//! `/access/approvals`: other users approve or decline a request.

use std::collections::BTreeSet;

use serde_json::json;

use super::elevation::{Approver, Elevation, Live, RoleIndex, Stage};
use crate::audit::Event;
use crate::deployment::Exchange;
use crate::fault::Result;
use crate::login::{Answer, NoticeKind, Visitor};
use crate::oauth::Parameters;
use crate::store::{Batch, RETRIES, Record, contended};
use crate::users::{self, User};

const MAX_LISTED_PER_ROLE: usize = 200;

impl Live {
    /// Roles count outside any tenant, and in the one that the token is for.
    fn has_role(&self, user: &User, role: &str) -> bool {
        let tenant = self.grant.authentication.tenant.as_ref().map(|tenant| tenant.name.as_str());
        user.roles_in(tenant).any(|held| held == role)
    }

    /// The roles of which approvals are still missing.
    fn open_roles(&self) -> impl Iterator<Item = &String> {
        let Elevation { needs, approvers, .. } = &self.elevation;
        let given = |role: &String| approvers.iter().filter(|approver| approver.role == *role).count();
        needs
            .approvals
            .iter()
            .filter(move |needed| given(&needed.role) < needed.count as usize)
            .map(|needed| &needed.role)
    }

    /// The role in which a user's approval would count. Nobody approves their own, or counts twice.
    fn role_for(&self, user: &User) -> Option<String> {
        let Elevation { stage, user: asker, approvers, .. } = &self.elevation;
        let is_new = *asker != user.id && approvers.iter().all(|approver| approver.user != user.id);
        self.open_roles()
            .find(|role| *stage == Stage::Approving && is_new && self.has_role(user, role))
            .cloned()
    }

    /// An approval stops counting if its giver has since lost the role or been disabled.
    async fn drop_void_approvals(&mut self, exchange: &Exchange) -> Result<()> {
        for approver in std::mem::take(&mut self.elevation.approvers) {
            if users::active(exchange.store(), &approver.user)
                .await?
                .is_some_and(|user| self.has_role(&user, &approver.role))
            {
                self.elevation.approvers.push(approver);
            }
        }
        Ok(())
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
        for (_, RoleIndex(id)) in
            exchange.store().scan(&format!("{role}\n"), None, MAX_LISTED_PER_ROLE).await?
        {
            if seen.insert(id.clone()) {
                waiting.extend(
                    Elevation::by_id(exchange, &id).await?.filter(|live| live.role_for(&user).is_some()),
                );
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
            decide(exchange, id, &visitor.user, answer == "approve").await?;
        }
        return Ok(Answer::redirect(exchange.issuer().url(&route)));
    }
    live.drop_void_approvals(exchange).await?;
    let (user, elevation) = (&visitor.user, &live.elevation);
    let standing = match () {
        () if live.role_for(user).is_some() => "asked",
        () if elevation.user == user.id => "own",
        () if elevation.approvers.iter().any(|approver| approver.user == user.id) => "approved",
        () if elevation.needs.approvals.iter().any(|needed| live.has_role(user, &needed.role)) => "bystander",
        () => "stranger",
    };
    let request = (standing != "stranger").then(|| live.description(exchange));
    let context = json!({"request": request, "standing": standing, "username": user.username, "form_token": visitor.form_token});
    Ok(Answer::View { template: "approval.html", context })
}

async fn decide(exchange: &Exchange, id: &str, user: &User, approves: bool) -> Result<()> {
    for _ in 0..RETRIES {
        let Some(mut live) = Elevation::by_id(exchange, id).await? else { return Ok(()) };
        live.drop_void_approvals(exchange).await?;
        let Some(role) = live.role_for(user) else { return Ok(()) };
        let kind = if approves { "access.approved" } else { "access.declined" };
        let event = live.elevation.event(exchange, kind, &format!("by {} as {role}", user.username));
        let mut events = vec![Event { author: Some(format!("user:{}", user.id)), ..event }];
        match approves {
            true => live.elevation.approvers.push(Approver { user: user.id.clone(), role }),
            false => live.elevation.decline(exchange.now()),
        }
        if live.open_roles().next().is_none() {
            live.elevation.grant(exchange.now());
            events.push(live.elevation.progress(exchange, "approved"));
        }
        let mut batch = Batch::default();
        live.elevation.save(&mut batch)?;
        if exchange.services().audit.commit_all(batch, events).await? {
            return Ok(());
        }
    }
    Err(contended(Elevation::TABLE))
}

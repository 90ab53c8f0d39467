//! `/access/check`, `/access/elevate` and `/access/drop`.

use serde_json::{Value, json};

use super::elevation::{Elevation, MAX_PER_GRANT, Stage, prefix};
use super::requirement::Requirement;
use crate::config::access::{Resource, Subject, is_plain_name};
use crate::config::{Client, Permission};
use crate::exchange::Exchange;
use crate::monitoring::audit::Event;
use crate::oauth::access_token::{AccessToken, Backing};
use crate::oauth::grant::Grant;
use crate::oauth::{Error, OAuthError, Parameters, client_auth};
use crate::standing::Holder;
use crate::store::{Batch, RETRIES, Record, contended};

/// A user's access token that still holds.
struct Bearer {
    token: AccessToken,
    grant: Box<Grant>,
    holder: Holder,
}

impl Bearer {
    /// The inner error is the reason for a denial.
    async fn read(exchange: &Exchange, form: &Parameters) -> Result<Result<Self, &'static str>, Error> {
        let Some(mut token) = AccessToken::read(exchange, form.require("token")?).await? else {
            return Ok(Err("invalid_token"));
        };
        Ok(match token.backing(exchange).await? {
            Some(Backing::User(grant, holder)) => Ok(Self { token, grant, holder }),
            Some(_) => Err("no_user"),
            None => Err("invalid_token"),
        })
    }

    fn grant_id(&self) -> &str {
        self.token.grant_id().unwrap_or_default()
    }

    /// `None` if no record matches, and inside that `None` if none asks for a step-up.
    fn requirement(
        &self,
        exchange: &Exchange,
        resource: &Resource,
        action: &str,
    ) -> Option<Option<Requirement>> {
        let (document, user, login) = (exchange.document(), &self.holder.user, &self.grant.authentication);
        let tenant = login.tenant.as_ref().map(|tenant| tenant.name.as_str());
        let tenant_roles = tenant.and_then(|tenant| user.tenants.get(tenant)).into_iter().flatten();
        let subject = Subject {
            user_id: user.id.as_str(),
            sub: &login.subject(),
            username: user.username.as_str(),
            tenant,
            roles: user.roles.iter().map(String::as_str).collect(),
            tenant_roles: tenant_roles.map(String::as_str).collect(),
        };
        let records = exchange.access().matching(&document.access, &subject, resource, action);
        (!records.is_empty())
            .then(|| Requirement::of(document, exchange.access(), &records, user.always_step_up))
    }

    /// Adds what the API must still compare with itself and with its caller.
    fn described(&self, mut answer: Value) -> Value {
        let claims = &self.token.claims;
        let shown = ["sub", "aud", "client_id", "scope", "cnf"].map(|name| (name, claims.get(name).cloned()));
        json_patch::merge(&mut answer, &shown.into_iter().collect());
        answer
    }
}

fn forbidden(permission: &str) -> Error {
    OAuthError::new("forbidden", format!("This needs a client with the permission {permission}.")).into()
}

fn resource_in(form: &Parameters) -> Result<Option<Resource>, OAuthError> {
    match form.resources() {
        [] => Ok(None),
        [text] => Resource::parse(text)
            .map(Some)
            .map_err(|rule| OAuthError::invalid_request(format!("The resource is refused: {rule}."))),
        _ => Err(OAuthError::invalid_request("The parameter resource is repeated; send it once.")),
    }
}

fn by(caller: &Client, event: Event) -> Event {
    Event { author: Some(format!("client:{}", caller.id)), ..event }
}

fn deny(reason: &str) -> Value {
    json!({"decision": "deny", "reason": reason})
}

fn decision(exchange: &Exchange, elevation: &Elevation) -> Value {
    let expires_in = elevation.expires_at.saturating_sub(exchange.now());
    let mut answer = match elevation.stage {
        Stage::Approved | Stage::Granted => return json!({"decision": "allow", "expires_in": expires_in}),
        Stage::Declined => return deny("declined"),
        Stage::Verifying | Stage::Approving => json!({
            "decision": "step_up",
            "challenge": elevation.challenge(exchange),
            "challenge_url": exchange.issuer().url(&elevation.challenge_route(exchange)),
            "expires_in": expires_in,
        }),
    };
    let approvals = (!elevation.needs.approvals.is_empty()).then(|| {
        let url = exchange.issuer().url(&elevation.approval_route());
        json!({"needed": elevation.needs.seats().len(), "given": elevation.approvals_given(), "url": url})
    });
    let acr = elevation.needs.acrs.last().filter(|_| elevation.stage == Stage::Verifying);
    json_patch::merge(&mut answer, &json!({"acr": acr, "approvals": approvals}));
    answer
}

pub async fn check(exchange: &Exchange, form: &Parameters) -> Result<Value, Error> {
    let caller = &client_auth::authenticate(exchange, form).await?;
    if !caller.permissions.contains(&Permission::AccessCheck) {
        return Err(forbidden("access.check"));
    }
    let resource = resource_in(form)?
        .ok_or_else(|| OAuthError::invalid_request("The parameter resource is missing."))?;
    let action = form.require("action")?;
    if !is_plain_name(action) {
        return Err(OAuthError::invalid_request(
            "An action has up to 256 bytes, and no outer spaces or control characters.",
        )
        .into());
    }
    let bearer = match Bearer::read(exchange, form).await? {
        Ok(bearer) => bearer,
        Err(reason) => return Ok(deny(reason)),
    };
    let answer = match bearer.requirement(exchange, &resource, action) {
        Some(None) => json!({"decision": "allow"}),
        Some(Some(needs)) => Box::pin(step_up(exchange, caller, &bearer, &resource, action, needs)).await?,
        None => deny("no_record"),
    };
    if let Some(Value::String(reason)) = answer.get("reason") {
        let event = Event::new("access.denied", format!("{reason}: {action} on {}", resource.as_str()));
        let event = event
            .from(exchange.visit().address)
            .about(&bearer.holder.user.id)
            .for_client(bearer.grant.client.id());
        exchange.services().audit.record(by(caller, event)).await?;
    }
    Ok(bearer.described(answer))
}

/// Uses the token's elevation, or repeats its open challenge, or makes one.
async fn step_up(
    exchange: &Exchange,
    caller: &Client,
    bearer: &Bearer,
    resource: &Resource,
    action: &str,
    needs: Requirement,
) -> Result<Value, Error> {
    let (store, token) = (exchange.store(), &bearer.token);
    let _turn = store.lock(Elevation::TABLE, bearer.grant_id()).await;
    for _ in 0..RETRIES {
        let found =
            Elevation::of_token(exchange, token, &prefix(bearer.grant_id(), &[resource.as_str(), action]))
                .await?;
        let (mut found, mut batch) = (found.into_iter().next(), Batch::default());
        let has_its_approvals = match &mut found {
            Some(found) => found.check_approvers(store, bearer.grant.authentication.tenant.as_ref()).await?,
            None => true,
        };
        let (answer, event) = match found {
            None if store
                .scan::<Elevation>(&prefix(bearer.grant_id(), &[]), None, MAX_PER_GRANT)
                .await?
                .len()
                == MAX_PER_GRANT =>
            {
                return Ok(deny("too_many_challenges"));
            }
            None => {
                let new =
                    Elevation::new(exchange, token, &bearer.holder, resource.clone(), action, needs.clone());
                new.save(&mut batch)?;
                (Some(decision(exchange, &new)), new.event(exchange, "access.challenged", "asked"))
            }
            Some(stale) if !stale.needs.covers(&needs) || !stale.has_its_session(&bearer.holder) => {
                stale.delete(&mut batch);
                (None, stale.event(exchange, "access.dropped", "its session or its records are gone"))
            }
            Some(void) if !has_its_approvals => {
                void.delete(&mut batch);
                (None, void.event(exchange, "access.dropped", "an approval no longer counts"))
            }
            Some(mut inherited) if !inherited.is_bound_to(token) => {
                inherited.move_to(token, &mut batch)?;
                (None, inherited.event(exchange, "access.moved", "to a refreshed token"))
            }
            Some(mut approved) if approved.stage == Stage::Approved && !approved.needs.single_use => {
                approved.grant(exchange.now());
                approved.save(&mut batch)?;
                (Some(decision(exchange, &approved)), approved.event(exchange, "access.used", "allowed"))
            }
            Some(granted)
                if matches!(granted.stage, Stage::Approved | Stage::Granted) && granted.needs.single_use =>
            {
                granted.delete(&mut batch);
                (
                    Some(json!({"decision": "allow", "expires_in": 0})),
                    granted.event(exchange, "access.used", "spent"),
                )
            }
            Some(granted) if granted.stage == Stage::Granted => {
                (Some(decision(exchange, &granted)), granted.event(exchange, "access.used", "allowed"))
            }
            Some(open) => return Ok(decision(exchange, &open)),
        };
        if exchange.services().audit.commit(batch, by(caller, event)).await?
            && let Some(answer) = answer
        {
            return Ok(answer);
        }
    }
    Err(contended(Elevation::TABLE).into())
}

/// The caller vouches for the user. That stands in for the acr's steps, and never for approvals.
/// The answer is no decision: only a check looks at the records, and spends a single use.
pub async fn elevate(exchange: &Exchange, form: &Parameters) -> Result<Value, Error> {
    let caller = &client_auth::authenticate(exchange, form).await?;
    if !caller.permissions.contains(&Permission::AccessElevate) {
        return Err(forbidden("access.elevate"));
    }
    let (live, audit) =
        (Elevation::by_challenge(exchange, form.require("challenge")?).await?, &exchange.services().audit);
    let bearer = Bearer::read(exchange, form).await?.ok();
    let own = live
        .map(|live| live.elevation)
        .filter(|it| bearer.as_ref().is_some_and(|bearer| it.is_bound_to(&bearer.token)));
    let mut reason = "The challenge is used, expired or for another token, or the token no longer holds.";
    match own {
        Some(mut elevation) if elevation.stage == Stage::Verifying => {
            elevation.pass_verification(exchange.now());
            let mut batch = Batch::default();
            elevation.save(&mut batch)?;
            if audit
                .commit(batch, by(caller, elevation.progress(exchange, "verified by the service")))
                .await?
            {
                let Elevation { stage, resource, action, expires_at, .. } = elevation;
                let expires_in = expires_at - exchange.now();
                return Ok(
                    json!({"elevated": stage == Stage::Granted, "resource": resource, "action": action, "expires_in": expires_in}),
                );
            }
        }
        Some(elevation) if elevation.stage == Stage::Approving => {
            reason = "The challenge waits for approvals, which only other users can give.";
        }
        _ => {}
    }
    let event = Event::new("access.elevation_refused", reason).from(exchange.visit().address);
    audit
        .record(by(caller, Event { user: bearer.map(|bearer| bearer.holder.user.id.clone()), ..event }))
        .await?;
    Err(OAuthError::new("invalid_challenge", reason).into())
}

/// Ends a token's elevations and open challenges. The token's own client may ask for that too.
pub async fn drop_elevations(exchange: &Exchange, form: &Parameters) -> Result<Value, Error> {
    let caller = &client_auth::authenticate(exchange, form).await?;
    let (resource, token) = (resource_in(form)?, AccessToken::read(exchange, form.require("token")?).await?);
    let is_service = caller
        .permissions
        .iter()
        .any(|held| matches!(held, Permission::AccessCheck | Permission::AccessElevate));
    let Some((token, grant)) = token.as_ref().and_then(|token| Some((token, token.grant_id()?))) else {
        return Ok(json!({"dropped": 0}));
    };
    if !is_service && token.client() != caller.id {
        return Err(forbidden("access.check"));
    }
    let prefix = prefix(grant, resource.as_ref().map(Resource::as_str).as_slice());
    let _turn = exchange.store().lock(Elevation::TABLE, grant).await;
    for _ in 0..RETRIES {
        let (mut batch, mut events) = (Batch::default(), Vec::new());
        for elevation in Elevation::of_token(exchange, token, &prefix)
            .await?
            .iter()
            .filter(|it| it.stage != Stage::Declined)
        {
            elevation.delete(&mut batch);
            events.push(by(caller, elevation.event(exchange, "access.dropped", "on request")));
        }
        let dropped = events.len();
        if exchange.services().audit.commit_all(batch, events).await? {
            return Ok(json!({"dropped": dropped}));
        }
    }
    Err(contended(Elevation::TABLE).into())
}

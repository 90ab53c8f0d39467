//! `/access/check`, `/access/elevate` and `/access/drop`.

use serde_json::{Value, json};

use super::elevation::{Elevation, MAX_PER_GRANT, Stage, prefix};
use super::requirement::{Requirement, for_marked_users};
use crate::audit::Event;
use crate::config::access::{Resource, Subject, is_plain_name};
use crate::config::{Client, Permission};
use crate::deployment::Exchange;
use crate::oauth::access_token::{AccessToken, Backing};
use crate::oauth::grant::{Grant, Holder};
use crate::oauth::{Error, OAuthError, Parameters, client_auth};
use crate::store::{Batch, RETRIES, Record, contended};

/// A user's access token that still holds.
struct Bearer {
    token: AccessToken,
    grant: Box<Grant>,
    holder: Holder,
}

impl Bearer {
    async fn read(exchange: &Exchange, form: &Parameters) -> Result<Option<Self>, Error> {
        let Some(token) = AccessToken::read(exchange, form.require("token")?).await? else { return Ok(None) };
        Ok(match token.backing(exchange).await? {
            Some(Backing::User(grant, holder)) => Some(Self { token, grant, holder }),
            _ => None,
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
        let roles = user.roles_in(tenant).map(String::as_str).collect();
        let subject = Subject {
            user_id: user.id.as_str(),
            sub: &login.subject(),
            username: user.username.as_str(),
            tenant,
            roles,
        };
        let records = exchange.access().matching(&document.access, &subject, resource, action);
        let marked = user.always_step_up.then(|| for_marked_users(document));
        let step_ups = records.iter().filter_map(|record| record.step_up.as_ref()).chain(&marked);
        (!records.is_empty()).then(|| Requirement::strictest(document, step_ups))
    }

    /// Adds what the API must still compare with itself and with its caller.
    fn described(&self, mut answer: Value) -> Value {
        let claims = &self.token.claims;
        json_patch::merge(
            &mut answer,
            &json!({"sub": claims.get("sub"), "aud": claims.get("aud"), "cnf": claims.get("cnf")}),
        );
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
        Stage::Granted => return json!({"decision": "allow", "expires_in": expires_in}),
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
        json!({"needed": elevation.needs.approvals_needed(), "given": elevation.approvers.len(), "url": url})
    });
    let acr = elevation.needs.acr.as_ref().filter(|_| elevation.stage == Stage::Verifying);
    json_patch::merge(&mut answer, &json!({"acr": acr, "approvals": approvals}));
    answer
}

pub async fn check(exchange: &Exchange, form: &Parameters) -> Result<Value, Error> {
    let caller = client_auth::authenticate(exchange, form).await?;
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
    let Some(bearer) = Bearer::read(exchange, form).await? else { return Ok(deny("invalid_token")) };
    let answer = match bearer.requirement(exchange, &resource, action) {
        Some(None) => json!({"decision": "allow"}),
        Some(Some(needs)) => Box::pin(step_up(exchange, caller, &bearer, &resource, action, needs)).await?,
        None => {
            let event = Event::new("access.denied", format!("{action} on {}", resource.as_str()))
                .from(exchange.visit().address);
            exchange
                .services()
                .audit
                .record(by(caller, event.about(&bearer.holder.user.id).for_client(&bearer.grant.client)))
                .await?;
            deny("no_record")
        }
    };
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
        let mut batch = Batch::default();
        let (answer, event) = match found.into_iter().next() {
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
            Some(stale) if stale.needs != needs || !stale.has_its_session(&bearer.holder) => {
                stale.delete(&mut batch);
                (None, stale.event(exchange, "access.dropped", "its session or its records are gone"))
            }
            Some(mut inherited) if !inherited.is_bound_to(token) => {
                inherited.move_to(token, &mut batch)?;
                (None, inherited.event(exchange, "access.moved", "to a refreshed token"))
            }
            Some(granted) if granted.stage == Stage::Granted && granted.needs.single_use => {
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
pub async fn elevate(exchange: &Exchange, form: &Parameters) -> Result<Value, Error> {
    let caller = client_auth::authenticate(exchange, form).await?;
    if !caller.permissions.contains(&Permission::AccessElevate) {
        return Err(forbidden("access.elevate"));
    }
    let refused = |reason| Error::from(OAuthError::new("invalid_challenge", reason));
    let unusable =
        || refused("The challenge is used, expired or for another token, or the token no longer holds.");
    let live = Elevation::by_challenge(exchange, form.require("challenge")?).await?;
    let found = live
        .zip(Bearer::read(exchange, form).await?)
        .filter(|(live, bearer)| live.elevation.is_bound_to(&bearer.token));
    let (mut elevation, bearer) =
        found.map(|(live, bearer)| (live.elevation, bearer)).ok_or_else(unusable)?;
    match elevation.stage {
        Stage::Verifying => elevation.pass_verification(exchange.now()),
        Stage::Approving => {
            return Err(refused("The challenge waits for approvals, which only other users can give."));
        }
        Stage::Granted | Stage::Declined => return Err(unusable()),
    }
    let mut batch = Batch::default();
    elevation.save(&mut batch)?;
    match exchange
        .services()
        .audit
        .commit(batch, by(caller, elevation.progress(exchange, "verified by the service")))
        .await?
    {
        true => Ok(bearer.described(decision(exchange, &elevation))),
        false => Err(unusable()),
    }
}

/// Ends a token's elevations and open challenges. The token's own client may ask for that too.
pub async fn drop_elevations(exchange: &Exchange, form: &Parameters) -> Result<Value, Error> {
    let caller = client_auth::authenticate(exchange, form).await?;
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

//! Lists, imports, changes and removes users.

use std::collections::{BTreeMap, HashSet};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::{Error, Result};
use crate::deployment::State;
use crate::monitoring::audit::{Author, Event};
use crate::services::Services;
use crate::store::{Batch, Stored};
use crate::users::export::Order;
use crate::users::import::{Importer, Mode, Progress, Row, Summary};
use crate::users::secrets::{self, FACTOR};
use crate::users::{self, User, UserId, Username, last_login, throttle};

/// A user, without hash or secrets.
#[derive(Serialize, ToSchema)]
pub struct UserInfo {
    pub id: String,
    pub username: String,
    pub disabled: bool,
    /// Every access check of theirs that would pass needs a step-up first.
    pub always_step_up: bool,
    pub has_password: bool,
    /// The plugins with which the user has a second factor.
    pub factors: Vec<String>,
    pub roles: Vec<String>,
    pub groups: Vec<String>,
    pub tenants: BTreeMap<String, Vec<String>>,
    #[schema(value_type = Object)]
    pub attributes: Map<String, Value>,
    /// Each of these times is left out where it is not on record.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub created_at: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub password_changed_at: Option<u64>,
    /// When a login last verified the user.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_login_at: Option<u64>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserImport {
    pub rows: Vec<Row>,
    /// Whether rows may change users who exist, in the fields that they give.
    #[serde(default)]
    pub update: bool,
    /// Checks every row and stores nothing.
    #[serde(default)]
    pub dry_run: bool,
}

async fn info(services: &Services, user: User) -> Result<UserInfo> {
    let (factors, has_password) = (secrets::factors(&services.store, &user.id).await?, user.has_password());
    let User {
        id,
        username,
        disabled,
        always_step_up,
        attributes,
        roles,
        groups,
        tenants,
        created_at,
        password_changed_at,
        ..
    } = user;
    Ok(UserInfo {
        created_at,
        password_changed_at,
        last_login_at: last_login::of(&services.store, &id).await?,
        id: id.to_string(),
        username: username.to_string(),
        disabled,
        always_step_up,
        has_password,
        factors,
        roles,
        groups,
        tenants,
        attributes,
    })
}

pub(super) async fn find(services: &Services, username: &str) -> Result<Stored<User>> {
    let missing = || Error::NotFound(format!("there is no user `{username}`"));
    users::find(&services.store, &Username::parse(username).map_err(|_| missing())?)
        .await?
        .ok_or_else(missing)
}

pub async fn show(services: &Services, username: &str) -> Result<UserInfo> {
    info(services, find(services, username).await?.value).await
}

/// Users in the order of their names, of those that start with `prefix`.
pub async fn list(
    services: &Services,
    prefix: &str,
    after: Option<&str>,
    limit: usize,
) -> Result<Vec<UserInfo>> {
    let prefix = Username::parse(prefix).map_or_else(|_| prefix.trim().into(), |name| name.to_string());
    let mut found = Vec::new();
    for user in users::list(&services.store, &prefix, after, limit).await? {
        found.push(info(services, user).await?);
    }
    Ok(found)
}

/// Stores all rows or none.
pub async fn import(
    services: &Services,
    client_ids: &[String],
    author: &Author,
    import: UserImport,
    progress: &Progress,
) -> Result<Summary> {
    let Services { store, master, hasher, audit, outbox, .. } = services;
    let mode = if import.update { Mode::AddOrUpdate } else { Mode::Add };
    let client_ids = &client_ids.iter().map(|id| UserId::in_subject(id)).collect();
    let importer = Importer { store, outbox, master, hasher, audit, author, mode, client_ids, progress };
    let single = match import.rows.as_slice() {
        [Row { user, .. }] => serde_json::from_str(user.get()).ok().as_ref().map(describe),
        _ => None,
    };
    let checked = importer.check(import.rows).await?.map_err(Error::Rows)?;
    let (summary, chosen_ids) = (checked.summary(), checked.chosen_ids());
    if import.dry_run {
        return keep_from_clients(services, &chosen_ids, &mut Batch::default()).await.map(|()| summary);
    }
    let conflict =
        || Error::Conflict("some of these users changed meanwhile, so nothing was stored; try again".into());
    let (mut batch, only) = importer.prepare(checked).await?.ok_or_else(conflict)?;
    let Summary { added, updated } = summary;
    let event = match only.zip(single) {
        Some((event, detail)) => event.described(detail),
        None => author
            .did("user.imported", format!("{added} added, {updated} updated"))
            .with("added", added)
            .with("updated", updated),
    };
    keep_from_clients(services, &chosen_ids, &mut batch).await?;
    drop(chosen_ids);
    audit.commit(batch, event).await?.then_some(summary).ok_or_else(conflict)
}

/// The caller's list of clients lacks those that were added during the import, and where no server runs
/// those that were added through the API.
async fn keep_from_clients(services: &Services, ids: &[UserId], batch: &mut Batch) -> Result<()> {
    if ids.is_empty() {
        return Ok(());
    }
    let stored = State::secure(services, batch).await?.document.clients;
    let taken: HashSet<_> = stored.keys().map(|id| UserId::in_subject(id)).collect();
    ids.iter().find(|id| taken.contains(id)).map_or(Ok(()), |id| {
        Err(Error::Invalid(format!("a client has the id `{id}`, so no user can; nothing was stored")))
    })
}

/// The user's name and the names of the fields that were given, never their values.
fn describe(fields: &Map<String, Value>) -> String {
    let named = fields.iter().map(|(field, value)| match (field.as_str(), value) {
        ("disabled", Value::Bool(false)) => "enabled",
        (field, _) => field,
    });
    let given: Vec<_> = named.filter(|field| *field != "username").collect();
    format!("{}: {}", fields.get("username").and_then(Value::as_str).unwrap_or_default(), given.join(", "))
}

/// Adds one user, or with `existing` changes that one in the fields that are given.
pub async fn save(
    services: &Services,
    client_ids: &[String],
    author: &Author,
    existing: Option<&str>,
    mut fields: Map<String, Value>,
) -> Result<UserInfo> {
    if let Some(username) = existing {
        let name = find(services, username).await?.value.username;
        if fields.insert("username".into(), name.as_str().into()).is_some_and(|given| given != name.as_str())
        {
            return Err(Error::Invalid("a username cannot change".into()));
        }
    }
    let username = fields.get("username").and_then(Value::as_str).unwrap_or_default().to_owned();
    let one =
        UserImport { rows: vec![Row::new(1, &fields.into())], update: existing.is_some(), dry_run: false };
    match import(services, client_ids, author, one, &Progress::default()).await {
        Ok(_) => show(services, &username).await,
        Err(Error::Rows(rows)) => {
            let message = rows.into_iter().map(|row| row.message).collect();
            Err(if existing.is_none() && find(services, &username).await.is_ok() {
                Error::Conflict(message)
            } else {
                Error::Invalid(message)
            })
        }
        Err(other) => Err(other),
    }
}

pub async fn remove(services: &Services, author: &Author, username: &str) -> Result<()> {
    let (user, mut batch) = (find(services, username).await?.value, Batch::default());
    user.delete(&services.store, &services.outbox, &mut batch).await?;
    throttle::clear(&services.store, &services.master, &user.username, &mut batch).await?;
    commit(services, batch, event(author, "user.removed", &user).with("email", user.attributes.get("email")))
        .await?;
    // What a login stored at the last moment must not pass to a later user of the same id.
    let mut batch = Batch::default();
    user.delete_belongings(&services.store, &mut batch).await?;
    batch.expect::<User>(user.id.as_str(), None);
    Ok(services.store.commit(batch).await.map(drop)?)
}

/// Removes a user's second factors, as after a lost phone, so that they can enrol anew.
pub async fn reset_factors(services: &Services, author: &Author, username: &str) -> Result<()> {
    let (user, mut batch) = (find(services, username).await?.value, Batch::default());
    secrets::delete(&services.store, &user.id, Some(FACTOR), &mut batch).await?;
    commit(services, batch, event(author, "user.factors_reset", &user)).await
}

/// Ends the wait after too many wrong passwords or codes.
pub async fn unlock(services: &Services, author: &Author, username: &str) -> Result<()> {
    let (user, mut batch) = (find(services, username).await?.value, Batch::default());
    throttle::clear(&services.store, &services.master, &user.username, &mut batch).await?;
    commit(services, batch, event(author, "user.unlocked", &user)).await
}

pub(super) fn event(author: &Author, kind: &str, user: &User) -> Event {
    user.event(author, kind, user.username.as_str())
}

pub(super) async fn commit(services: &Services, batch: Batch, event: Event) -> Result<()> {
    match services.audit.commit(batch, event).await? {
        true => Ok(()),
        false => Err(Error::Conflict("the user changed meanwhile; try again".into())),
    }
}

/// One page of users with their hashes and secrets. Every page goes on record.
pub async fn export(
    services: &Services,
    author: &Author,
    order: Order,
    after: Option<&str>,
    limit: usize,
) -> Result<Vec<Map<String, Value>>> {
    let from = after.map_or_else(|| "from the start".into(), |after| format!("after {after}"));
    services.audit.record(author.did("user.exported", format!("up to {limit} users {from}"))).await?;
    Ok(users::export::export(&services.store, &services.master, order, after, limit).await?)
}

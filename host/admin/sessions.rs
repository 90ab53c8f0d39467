//! Lists and ends users' sessions.

use std::collections::BTreeSet;

use serde::Serialize;
use utoipa::ToSchema;

use super::users::{commit, event, find};
use super::{Error, Result};
use crate::base::clock::Timestamp;
use crate::monitoring::audit::Author;
use crate::services::Services;
use crate::sessions::{self, Session, SessionId};
use crate::store::{Batch, Stored};
use crate::users::User;

#[derive(Serialize, ToSchema)]
pub struct SessionInfo {
    pub id: String,
    #[schema(value_type = u64)]
    pub created_at: Timestamp,
    #[schema(value_type = u64)]
    pub expires_at: Timestamp,
    pub clients: Vec<String>,
    /// The steps whose results it holds.
    pub steps: Vec<String>,
}

/// The oldest first.
pub async fn list(services: &Services, username: &str) -> Result<Vec<SessionInfo>> {
    let info = |Session { id, created_at, expires_at, clients, steps, .. }| SessionInfo {
        id: id.as_str().into(),
        created_at,
        expires_at,
        clients: Vec::from_iter(BTreeSet::from_iter(clients.iter().map(|client| client.id().to_owned()))),
        steps: steps.into_keys().collect(),
    };
    Ok(sessions::of_user(&services.store, &find(services, username).await?.value)
        .await?
        .into_iter()
        .map(info)
        .collect())
}

pub async fn end(services: &Services, author: &Author, id: &str) -> Result<()> {
    let found = sessions::find(&services.store, &SessionId::new(id)).await?;
    let (session, mut batch) = (
        found.ok_or_else(|| Error::NotFound(format!("there is no live session `{id}`")))?.value,
        Batch::default(),
    );
    let event = author.did("session.ended", id).about(&session.user).with("session_id", id);
    session.end(&services.outbox, &mut batch)?;
    commit(services, batch, event).await
}

/// Ends all of a user's sessions, logins in progress and tokens, those with `offline_access` too.
pub async fn end_all(services: &Services, author: &Author, username: &str) -> Result<()> {
    let (Stored { value: mut user, version, .. }, mut batch) =
        (find(services, username).await?, Batch::default());
    user.sign_out(&services.outbox, &mut batch)?;
    batch.expect::<User>(user.id.as_str(), Some(version));
    batch.put(user.id.as_str(), &user, None)?;
    commit(services, batch, event(author, "user.signed_out", &user)).await
}

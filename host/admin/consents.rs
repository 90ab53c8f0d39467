//! Lists and revokes what users have allowed third-party clients.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use super::users::{commit, event, find};
use super::{Error, Result};
use crate::base::clock::Timestamp;
use crate::config::Client;
use crate::monitoring::audit::{Author, Event};
use crate::services::Services;
use crate::standing::Clients;
use crate::store::Batch;
use crate::users::consents::{self, Consent};

#[derive(Serialize, ToSchema)]
pub struct ConsentInfo {
    pub client: String,
    pub scopes: Vec<String>,
    pub resources: Vec<String>,
    #[schema(value_type = u64)]
    pub given_at: Timestamp,
}

pub async fn list(services: &Services, clients: Clients<'_>, username: &str) -> Result<Vec<ConsentInfo>> {
    let info = |(client, Consent { allowance, given_at, .. }): (Arc<Client>, _)| ConsentInfo {
        client: client.id.clone(),
        scopes: allowance.scopes.into_iter().collect(),
        resources: allowance.resources.into_iter().collect(),
        given_at,
    };
    let user = find(services, username).await?.value;
    Ok(clients.consents_of(&services.store, &user.id).await?.into_iter().map(info).collect())
}

pub async fn revoke(
    services: &Services,
    clients: Clients<'_>,
    author: &Author,
    username: &str,
    client: &str,
) -> Result<()> {
    let (user, mut batch) = (find(services, username).await?.value, Batch::default());
    if clients.consents_of(&services.store, &user.id).await?.iter().all(|(to, _)| to.id != client) {
        return Err(Error::NotFound(format!("`{}` has given `{client}` no consent", user.username)));
    }
    consents::revoke(&user.id, client, &mut batch);
    commit(services, batch, Event::for_client(event(author, "consent.revoked", &user), client)).await
}

//! Lists and revokes what users have allowed third-party clients.

use serde::Serialize;
use utoipa::ToSchema;

use super::users::{commit, event, find};
use super::{Error, Result};
use crate::audit::{Author, Event};
use crate::clock::Timestamp;
use crate::services::Services;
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

pub async fn list(services: &Services, username: &str) -> Result<Vec<ConsentInfo>> {
    let info = |Consent { client, allowance, given_at, .. }| ConsentInfo {
        client,
        scopes: allowance.scopes.into_iter().collect(),
        resources: allowance.resources.into_iter().collect(),
        given_at,
    };
    let user = find(services, username).await?.value;
    Ok(consents::of_user(&services.store, &user.id).await?.into_iter().map(info).collect())
}

pub async fn revoke(services: &Services, author: &Author, username: &str, client: &str) -> Result<()> {
    let (user, mut batch) = (find(services, username).await?.value, Batch::default());
    if consents::find(&services.store, &user.id, client).await?.is_none() {
        return Err(Error::NotFound(format!("`{}` has given `{client}` no consent", user.username)));
    }
    consents::revoke(&user.id, client, &mut batch);
    commit(services, batch, Event::for_client(event(author, "consent.revoked", &user), client)).await
}

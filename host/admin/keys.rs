//! Rotates the signing keys, on demand and on schedule.

use super::{Error, Result};
use crate::monitoring::audit::Author;
use crate::services::Services;

/// With `leaked`, every key is replaced at once, and all tokens that they signed stop working.
pub async fn rotate(services: &Services, author: &Author, leaked: bool) -> Result<()> {
    let (Services { keys, store, master, audit, .. }, now) = (services, services.clock.now());
    let kind = if leaked { "keys.replaced" } else { "keys.rotated" };
    let commit = |batch| audit.commit(batch, author.did(kind, ""));
    if leaked {
        keys.replace_all(store, master, now, commit).await?;
    } else if !keys.rotate(store, master, now, None, commit).await? {
        return Err(Error::Conflict("an earlier rotation has yet to take effect, or 100 generations of keys are published; `portico key list` shows when that ends".into()));
    }
    Ok(())
}

/// Does nothing before the keys are `days` old, or with 0.
pub async fn rotate_if_due(services: &Services, days: u32) -> crate::base::fault::Result<()> {
    let Services { keys, store, master, audit, clock, .. } = services;
    if days > 0 {
        let commit = |batch| audit.commit(batch, Author::internal("server").did("keys.rotated", ""));
        keys.rotate(store, master, clock.now(), Some(days), commit).await?;
    }
    Ok(())
}

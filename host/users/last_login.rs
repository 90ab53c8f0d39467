//! When a login last verified each user. It lies beside the user, whose record a login must not change.

use serde::{Deserialize, Serialize};

use super::UserId;
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::store::{Batch, Record, Store};

#[derive(Serialize, Deserialize)]
struct LastLogin(Timestamp);

impl Record for LastLogin {
    const TABLE: &'static str = "last_logins";
}

pub fn note(user: &UserId, now: Timestamp, batch: &mut Batch) -> Result<()> {
    batch.put(user.as_str(), &LastLogin(now), None)
}

pub async fn of(store: &Store, user: &UserId) -> Result<Option<Timestamp>> {
    Ok(store.value(user.as_str()).await?.map(|LastLogin(time)| time))
}

pub(super) fn forget(user: &UserId, batch: &mut Batch) {
    batch.delete::<LastLogin>(user.as_str());
}

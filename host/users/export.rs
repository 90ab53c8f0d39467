//! Users with their hashes and secrets, in the form that an import takes.

use data_encoding::BASE64;
use serde::Deserialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;

use super::import::OTP_PLUGIN;
use super::secrets::{self, FACTOR};
use super::{User, list};
use crate::base::fault::Result;
use crate::keys::MasterKey;
use crate::store::Store;

/// What pages of users are sorted by.
#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Order {
    #[default]
    Username,
    /// As they lie in the store, which is much quicker to read.
    Id,
}

/// Up to `limit` users who sort after `after`.
pub async fn export(
    store: &Store,
    master: &MasterKey,
    order: Order,
    after: Option<&str>,
    limit: usize,
) -> Result<Vec<Map<String, Value>>> {
    let users = match order {
        Order::Username => list(store, "", after, limit).await?,
        Order::Id => store.scan("", after, limit).await?.into_iter().map(|(_, user)| user).collect(),
    };
    let mut exported = Vec::new();
    for User {
        id, username, password, disabled, always_step_up, attributes, roles, groups, tenants, ..
    } in users
    {
        let (mut own, mut totp_secret) = (Map::new(), None);
        for (plugin, key, value) in secrets::all(store, master, &id).await? {
            if (plugin.as_str(), key.as_str()) == (OTP_PLUGIN, FACTOR) {
                totp_secret = serde_json::from_slice::<Map<String, Value>>(&value)
                    .ok()
                    .and_then(|mut factor| factor.remove("secret"));
            }
            own.entry(plugin)
                .or_insert(json!({}))
                .as_object_mut()
                .map(|keys| keys.insert(key, BASE64.encode(&value).into()));
        }
        let fields = [
            ("id", json!(id)),
            ("username", json!(username)),
            ("password_hash", json!(password)),
            ("totp_secret", json!(totp_secret)),
            ("disabled", json!(disabled)),
            ("always_step_up", json!(always_step_up)),
            ("attributes", json!(attributes)),
            ("roles", json!(roles)),
            ("groups", json!(groups)),
            ("tenants", json!(tenants)),
            ("secrets", json!(own)),
        ];
        exported.push(
            fields
                .into_iter()
                .filter(|(_, value)| !value.is_null())
                .map(|(name, value)| (name.into(), value))
                .collect(),
        );
    }
    Ok(exported)
}

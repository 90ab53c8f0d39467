//! Writes to the audit trail. It needs no grant.

use serde_json::Value;

use crate::User;
use crate::sys::audit;

/// Records an event of the kind `plugin.NAME.KIND`, which listeners then hear of. `data` is a JSON object of up
/// to 4 KiB. A call can record 16.
pub fn record(kind: &str, detail: &str, user: Option<&User>, data: &Value) {
    audit::add(kind, detail, user.map(User::id).as_deref(), &data.to_string());
}

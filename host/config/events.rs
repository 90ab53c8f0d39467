//! The kinds of audit events, and the patterns by which a listener names some.

use serde::{Deserialize, Serialize};

use crate::base::text::{is_simple_name, suggest};

/// The host's own.
const KINDS: &str = "access.approved access.challenge_failed access.challenged access.declined access.denied \
    access.dropped access.elevated access.elevation_refused access.moved access.used access.verified \
    account.action attempt.wrong backup.restored backup.taken code.replayed config.applied \
    config.changed consent.given consent.revoked console.opened events.dropped events.retried \
    keys.replaced keys.rotated login.faulted login.refused login.succeeded logout logout.undelivered \
    mail.undelivered password.changed password.reset password.reset_requested plugin.disabled \
    plugin.enabled plugin.pushed plugin.reloaded plugin.removed plugin.rolled_back refresh_token.reused \
    session.ended user.added user.changed user.exported user.factors_reset user.imported user.linked \
    user.removed user.signed_out user.unlinked user.unlocked";

/// What the kind of a plugin's own event starts with. Its name follows.
pub const PLUGIN_EVENTS: &str = "plugin.";

pub fn is_event_kind(kind: &str) -> bool {
    is_a_plugins(kind) || KINDS.split_whitespace().any(|known| known == kind)
}

fn is_a_plugins(kind: &str) -> bool {
    let parts = kind.strip_prefix(PLUGIN_EVENTS).and_then(|rest| rest.split_once('.'));
    parts.is_some_and(|(plugin, own)| is_simple_name(plugin) && (is_simple_name(own) || own == "*"))
}

/// `user.added`, `user.*` or `*`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct EventPattern(String);

impl EventPattern {
    pub fn matches(&self, kind: &str) -> bool {
        self.0.strip_suffix('*').map_or(self.0 == kind, |start| kind.starts_with(start))
    }

    /// A misspelt pattern would silently hear of nothing.
    pub(super) fn problem(&self) -> Option<String> {
        let Self(text) = self;
        let fits = is_a_plugins(text) || KINDS.split_whitespace().any(|kind| self.matches(kind));
        let group = text.split('.').next().unwrap_or_default();
        let near: Vec<_> =
            KINDS.split_whitespace().filter(|kind| kind.split('.').next() == Some(group)).collect();
        let cure = match near.is_empty() {
            true => suggest(text, KINDS.split_whitespace()),
            false => format!("choose from {}, or write `{group}.*`", near.join(", ")),
        };
        (!fits).then(|| format!("no event is of the kind {text:?}; {cure}"))
    }
}

//! Where the configuration names plugins.

use std::collections::BTreeSet;

use serde_json::Value;

use super::Document;

fn mentions(value: &Value, plugin: &str) -> bool {
    match value {
        Value::Array(items) => items.iter().any(|item| mentions(item, plugin)),
        Value::Object(table) => table.values().any(|item| mentions(item, plugin)),
        other => other == plugin,
    }
}

impl Document {
    /// Whether a plugin is an acr's step or a gate, has a table, or stands in a plugin's config.
    pub fn names_plugin(&self, plugin: &str) -> bool {
        self.acr.values().flat_map(|acr| &acr.steps).chain(self.all_gates()).any(|step| step == plugin)
            || self.plugins.keys().any(|name| name == plugin || self.hands_over(name, plugin))
    }

    pub(super) fn all_gates(&self) -> impl Iterator<Item = &String> {
        self.login.gates.iter().chain(self.clients.values().flat_map(|client| &client.gates))
    }

    /// Whether one plugin's config names another, which it may then run as a step.
    fn hands_over(&self, from: &str, to: &str) -> bool {
        self.plugins
            .get(from)
            .is_some_and(|settings| settings.config.values().any(|value| mentions(value, to)))
    }

    /// The acrs that some login could be for.
    fn acrs_in_use(&self) -> BTreeSet<&str> {
        let step_ups =
            self.access.iter().filter_map(|record| record.step_up.as_ref()).chain(&self.always_step_up);
        let for_access = step_ups.flat_map(|step_up| {
            step_up.acr.iter().chain(step_up.approvals.iter().filter_map(|approvals| approvals.acr.as_ref()))
        });
        let has_client = |acr: &&String| {
            self.clients.values().any(|client| client.begins_logins() && self.is_usable(client, acr))
        };
        let own = [None, self.account.acr.as_deref()].map(|wanted| self.own_acr(wanted));
        self.acr.keys().filter(has_client).chain(for_access).map(String::as_str).chain(own).collect()
    }

    /// Of the plugins that have a table, those that no hook is bound to and no running plugin names.
    pub(super) fn idle_plugins(&self) -> Vec<&String> {
        let steps =
            self.acrs_in_use().into_iter().flat_map(|acr| self.chain(acr)).flat_map(|(_, acr)| &acr.steps);
        let hooks = self.clients.values().flat_map(|client| client.update_token.iter().chain(&client.ropc));
        let unasked = self
            .plugins
            .iter()
            .filter(|(_, it)| !it.events.is_empty() || it.routes || it.every_seconds.is_some());
        let others = unasked.map(|(name, _)| name).chain(&self.users.before_change).chain(&self.mail.plugin);
        let bound: BTreeSet<_> = steps.chain(hooks).chain(self.all_gates()).chain(others).collect();
        let (mut running, mut idle): (Vec<_>, Vec<_>) =
            self.plugins.keys().partition(|name| bound.contains(name));
        while let Some(caller) = running.pop() {
            running.extend(idle.extract_if(.., |name| self.hands_over(caller, name)));
        }
        idle
    }
}

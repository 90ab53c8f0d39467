//! Settings that are valid, and most likely do not do what their author expects.

use super::{Capability, Client, Document, GrantType, Key, PluginSettings};

impl Document {
    /// `is_installed` tells whether a plugin has a component.
    pub fn warnings(&self, is_installed: impl Fn(&str) -> bool, is_bundled: fn(&str) -> bool) -> Vec<String> {
        let mut idle = self.idle_plugins();
        // Somebody's own step may run any bundled one.
        let mut steps = self.acr.values().flat_map(|acr| &acr.steps).chain(self.all_gates());
        if steps.any(|step| !is_bundled(step) && !idle.contains(&step)) {
            idle.retain(|name| !is_bundled(name));
        }
        let of_plugins = self.plugins.iter().filter_map(|(name, settings)| {
            let advice = if !is_installed(name) && is_bundled(name) {
                "hears of nothing; list its `events`, or push a plugin of your own under this name"
            } else if !is_installed(name) {
                "has no component yet; give it a `path`, or push one"
            } else if idle.contains(&name) && *settings != PluginSettings::default() {
                "has settings, but nothing runs it; name it in the `steps` of an acr that a client may use, \
                 in a client's `update_token` or `ropc`, or in the config of a plugin that runs it, or bind another of its hooks"
            } else {
                return None;
            };
            Some(format!("[plugins.{name}] {advice}"))
        });
        let of_clients = self.clients.values().flat_map(|client| {
            let table = Key::of(&["clients", &client.id]);
            self.advice_on(client).map(move |advice| format!("[{table}] {advice}"))
        });
        let of_acrs = self.acr.iter().flat_map(|(name, acr)| {
            let skipped = acr
                .satisfies
                .iter()
                .flat_map(|satisfied| self.chain(satisfied))
                .flat_map(|(_, acr)| &acr.steps);
            let checks = skipped.filter(move |step| !is_bundled(step) && !self.can_verify(step));
            checks.map(move |step| {
                format!(
                    "[{}] skips `{step}` through `satisfies`, for every client; if that step checks access, \
                     give it an acr of its own that builds on the satisfied one",
                    Key::of(&["acr", name])
                )
            })
        });
        of_plugins.chain(of_clients).chain(of_acrs).collect()
    }

    /// Whether a plugin is granted anything that a proof of identity could rest on.
    fn can_verify(&self, plugin: &str) -> bool {
        use Capability::{Identify, Mail, Passwords, UserSecrets};
        let mut grants =
            self.plugins.get(plugin).and_then(|settings| settings.grants.as_ref()).into_iter().flatten();
        grants.any(|grant| matches!(grant, Passwords | Identify | UserSecrets | Mail))
    }

    fn advice_on(&self, client: &Client) -> impl Iterator<Item = &'static str> {
        let lists = || [&client.allowed_groups, &client.allowed_roles].into_iter().flatten();
        let findings = [
            (
                client.begins_logins() && !self.acr.keys().any(|acr| self.is_usable(client, acr)),
                "allows no acr that reaches `login.minimum_acr`, so nobody can sign in to it; add one to its `allowed_acrs`",
            ),
            (
                client.may_use(GrantType::Password)
                    && !self.reaches(&self.login.password_grant_acr, self.login.minimum_acr.as_deref()),
                "gets no password grant, since `login.password_grant_acr` is below `login.minimum_acr`",
            ),
            (
                client.may_use(GrantType::Password) && self.bars_password_grant(client),
                "gets no password grant, since that would skip its gates; set `password_grant_skips_gates` to allow it",
            ),
            (
                lists().next().is_some() && lists().all(Vec::is_empty),
                "lists no allowed group or role, so nobody can use it; leave both keys out to admit everybody",
            ),
        ];
        findings.into_iter().filter_map(|(applies, advice)| applies.then_some(advice))
    }
}

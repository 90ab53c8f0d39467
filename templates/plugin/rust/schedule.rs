//! Asks another system who has left since the last run, and ends their sessions.

use portico_sdk::prelude::*;

/// The plugin is its own config. The server refuses a config that does not fit, and names the key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Leavers {
    url: String,
}

impl Plugin for Leavers {
    const CAPABILITIES: &[Capability] = &[Capability::Http, Capability::Users, Capability::Sessions];
}

impl OnSchedule for Leavers {
    fn on_schedule(&self, run: &ScheduledRun) -> Result<()> {
        let since = run.last_success_at().unwrap_or(0).to_string();
        let addresses: Vec<String> =
            http::get(&http::with_query(&self.url, &[("since", &since)])).send()?.json()?;
        for user in addresses.iter().filter_map(|address| users::by_email(address)) {
            sessions::of_user(&user).iter().for_each(|session| _ = sessions::end(session));
        }
        Ok(())
    }
}

export!(Leavers: OnSchedule);

#[cfg(test)]
mod tests {
    use portico_sdk::testing::{Host, HttpResponse, TestUser};

    use super::*;

    #[test]
    fn a_leaver_must_sign_in_again() {
        let host = Host::new();
        host.add_user(TestUser::new("ann").attribute("email", "ann@example.com"));
        host.serve("https://staff.example.com", |_| Ok(HttpResponse::json(&json!(["Ann@example.com"]))));
        host.install::<Leavers>("plugin", json!({"url": "https://staff.example.com/leavers"})).unwrap();

        assert!(host.login(&["password"]).sign_in("ann").succeeded());
        host.run_schedule("plugin").unwrap();
        assert!(!host.login(&["password"]).succeeded());
    }
}

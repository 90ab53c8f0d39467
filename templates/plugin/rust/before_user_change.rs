//! Refuses an email address outside one domain, at creation and at every change of it.

use portico_sdk::prelude::*;

/// The plugin is its own config. The server refuses a config that does not fit, and names the key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AllowedDomain {
    /// By default `example.com`.
    domain: Option<String>,
}

impl Plugin for AllowedDomain {}

impl BeforeUserChange for AllowedDomain {
    fn before_user_change(&self, change: &UserChange) -> Result<Ruling> {
        let address = |user: User| user.attribute::<String>("email");
        let new = address(change.after())?;
        if change.before().map(address).transpose()?.is_some_and(|old| old == new) {
            return Ok(Ruling::Allow);
        }
        let domain = new.as_deref().and_then(|address| address.split_once('@')).unwrap_or_default().1;
        Ok(match domain.eq_ignore_ascii_case(self.domain.as_deref().unwrap_or("example.com")) {
            true => Ruling::Allow,
            false => Ruling::Refuse("Use your work address.".into()),
        })
    }
}

export!(AllowedDomain: BeforeUserChange);

#[cfg(test)]
mod tests {
    use portico_sdk::testing::{Host, TestUser};

    use super::*;

    #[test]
    fn only_the_domain_gets_an_account() {
        let host = Host::new();
        host.install::<AllowedDomain>("plugin", json!({})).unwrap();

        assert!(
            host.provision(TestUser::new("ann").attribute("email", "ann@example.com"), &json!({})).is_ok()
        );
        assert!(
            host.provision(TestUser::new("ben").attribute("email", "ben@example.org"), &json!({})).is_err()
        );
        assert!(host.profile("ben").is_null());
    }
}

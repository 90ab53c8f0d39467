//! Closes the password grant to certain clients. For the others, the server checks the password.

use portico_sdk::prelude::*;

/// The plugin is its own config. The server refuses a config that does not fit, and names the key.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct ClientGate {
    /// The clients whose users must sign in through a browser.
    closed_clients: Vec<String>,
}

impl Plugin for ClientGate {}

impl Ropc for ClientGate {
    fn authenticate(&self, grant: &PasswordGrant) -> Result<Verdict> {
        if self.closed_clients.contains(&grant.client().id()) {
            return Ok(Verdict::Deny("Sign in through a browser.".into()));
        }
        Ok(Verdict::Accept)
    }
}

export!(ClientGate: Ropc);

#[cfg(test)]
mod tests {
    use portico_sdk::testing::{Denial, Host, TestUser};

    use super::*;

    #[test]
    fn only_closed_clients_are_refused() {
        let host = Host::new();
        host.add_user(TestUser::new("member").password("right"));
        host.install::<ClientGate>("plugin", json!({"closed_clients": ["legacy"]})).unwrap();

        assert!(host.password_grant("member", "right").is_ok());
        assert!(host.password_grant("member", "wrong").is_err());

        let answer = host.set_client("legacy").password_grant("member", "right");
        assert_eq!(answer, Err(Denial::refused("invalid_grant", "Sign in through a browser.")));
    }
}

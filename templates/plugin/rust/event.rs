//! Gives every new user the role `member`, whoever has added them.

use portico_sdk::prelude::*;

/// The plugin is its own config. The server refuses a config that does not fit, and names the key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct DefaultRole {}

impl Plugin for DefaultRole {
    const CAPABILITIES: &[Capability] = &[Capability::Profiles];
}

impl OnEvent for DefaultRole {
    fn on_event(&self, event: &AuditEvent) -> Result<()> {
        match event.user().filter(|_| event.kind() == "user.added") {
            Some(user) => profiles::update(&user, &Edit::new().add_role("member")),
            None => Ok(()),
        }
    }
}

export!(DefaultRole: OnEvent);

#[cfg(test)]
mod tests {
    use portico_sdk::testing::{Host, TestEvent, TestUser};

    use super::*;

    #[test]
    fn a_new_user_gets_the_role_beside_their_own() {
        let host = Host::new();
        host.allow_writes("plugin", &["roles.member"]).install::<DefaultRole>("plugin", json!({})).unwrap();

        host.add_user(TestUser::new("ann").role("editor"));
        host.emit(TestEvent::new("user.added").about("ann")).unwrap();
        assert_eq!(host.profile("ann")["roles"], json!(["editor", "member"]));
    }
}

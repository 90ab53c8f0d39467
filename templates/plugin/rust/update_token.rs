//! Adds the claim `staff` to access tokens: whether the user has one of certain roles.

use portico_sdk::prelude::*;

/// The plugin is its own config. The server refuses a config that does not fit, and names the key.
#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct StaffClaim {
    /// Who counts as staff.
    roles: Vec<String>,
}

impl Default for StaffClaim {
    fn default() -> Self {
        Self { roles: vec!["admin".into(), "manager".into()] }
    }
}

impl Plugin for StaffClaim {}

impl UpdateToken for StaffClaim {
    fn update(&self, tokens: &TokenResponse) -> Result<Decision> {
        // A client-credentials token has no user.
        let is_staff = tokens.user().is_some_and(|user| user.has_any_role(&self.roles));
        tokens.access_token().set_claim("staff", &is_staff)?;
        Ok(Decision::Issue)
    }
}

export!(StaffClaim: UpdateToken);

#[cfg(test)]
mod tests {
    use portico_sdk::testing::{Host, TestUser};

    use super::*;

    #[test]
    fn only_listed_roles_are_staff() {
        let host = Host::new();
        host.add_user(TestUser::new("boss").role("admin"));
        host.install::<StaffClaim>("plugin", json!({})).unwrap();

        let tokens = host.login(&["password"]).sign_in("boss").tokens().unwrap();
        assert_eq!(tokens.access["staff"], true);
        assert_eq!(host.client_credentials().unwrap().access["staff"], false);
    }
}

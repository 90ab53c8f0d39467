//! Asks everybody for their password, and people with certain roles for a one-time code too.

use portico_sdk::prelude::*;

/// The plugin is its own config. The server refuses a config that does not fit, and names the key.
#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct RoleBased {
    /// Who must give a one-time code.
    roles: Vec<String>,
}

impl Default for RoleBased {
    fn default() -> Self {
        Self { roles: vec!["admin".into(), "manager".into()] }
    }
}

impl Plugin for RoleBased {}

impl PersonAuthentication for RoleBased {
    fn begin(&self, _: &Login) -> Result<Outcome> {
        Ok(Outcome::run("password"))
    }

    fn step_succeeded(&self, login: &Login, step: &str) -> Result<Outcome> {
        let user = login.require_user()?;
        if step == "password" && user.has_any_role(&self.roles) {
            host::info(&format!("{} must give a code", user.username()));
            return Ok(Outcome::run("otp"));
        }
        Ok(Outcome::Success)
    }
}

export!(RoleBased: PersonAuthentication);

#[cfg(test)]
mod tests {
    use portico_sdk::testing::{Host, TestUser};

    use super::*;

    #[test]
    fn only_listed_roles_give_a_code() {
        let host = Host::new();
        host.add_user(TestUser::new("member")).add_user(TestUser::new("boss").role("admin"));
        host.stand_in("otp").install::<RoleBased>("plugin", json!({})).unwrap();

        assert!(host.login(&["plugin"]).sign_in("member").succeeded());

        let mut login = host.login(&["plugin"]);
        assert_eq!(login.sign_in("boss").page().title, "otp");
        assert!(login.pass().succeeded());
    }
}

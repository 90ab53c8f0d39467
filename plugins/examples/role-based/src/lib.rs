//! Admins and managers get a second step; everybody else is done after the first.

use portico_sdk::prelude::*;

#[derive(Deserialize, JsonSchema)]
struct RoleBased {}

impl Plugin for RoleBased {}

impl PersonAuthentication for RoleBased {
    fn begin(&self, _: &Login) -> Result<Outcome> {
        Ok(Outcome::run("password"))
    }

    fn step_succeeded(&self, login: &Login, step: &str) -> Result<Outcome> {
        if step == "password" && login.require_user()?.has_any_role(&["admin", "manager"]) {
            return Ok(Outcome::run("otp"));
        }
        Ok(Outcome::Success)
    }
}

export!(RoleBased: PersonAuthentication);

#[cfg(test)]
mod tests;

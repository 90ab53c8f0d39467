//! Lets a user pick one of their tenants, and puts it and their roles in it into the tokens.

use portico_sdk::prelude::*;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct TenantPicker {
    /// Makes the tokens' subject `ID@TENANT`, so that a client sees one account for each tenant.
    #[serde(default)]
    qualify_subject: bool,
}

/// After this, a choice is met with a fresh list.
const OFFER_SECONDS: u32 = 1800;

impl Plugin for TenantPicker {
    const TITLE: &str = "Organization";
    const PER_GRANT: bool = true;
    const CAPABILITIES: &[Capability] = &[Capability::Cache, Capability::Identify];
    const MESSAGES: &[(&str, &str)] = &[("de", include_str!("../messages/de.toml"))];
}

impl PersonAuthentication for TenantPicker {
    fn begin(&self, login: &Login) -> Result<Outcome> {
        let mut tenants = login.require_user()?.tenants();
        if let Some(allowed) = login.option::<Vec<String>>("tenants")? {
            tenants.retain(|tenant| allowed.contains(tenant));
        }
        match tenants.as_slice() {
            [] => Ok(Outcome::deny(
                "Your account belongs to no organization. Ask your administrator to add it to one.",
            )),
            [only] => Ok(self.select(login, only)),
            _ => {
                cache::set(&login.id(), &tenants, OFFER_SECONDS)?;
                Ok(Outcome::Prompt(page(login, &tenants)))
            }
        }
    }

    fn submitted(&self, login: &Login, form: &Fields) -> Result<Outcome> {
        let Some(offered) = cache::get::<Vec<String>>(&login.id())? else {
            return self.begin(login);
        };
        let Some(choice) = offered.iter().find(|tenant| *tenant == form.get("tenant")) else {
            return Ok(Outcome::Prompt(
                page(login, &offered).error("Choose one of the organizations in the list."),
            ));
        };
        cache::remove(&login.id());
        Ok(self.select(login, choice))
    }
}

impl TenantPicker {
    fn select(&self, login: &Login, tenant: &str) -> Outcome {
        if self.qualify_subject {
            login.select_tenant_qualifying_subject(tenant);
        } else {
            login.select_tenant(tenant);
        }
        Outcome::Success
    }
}

fn page(login: &Login, tenants: &[String]) -> Page {
    let choices = tenants.iter().map(|tenant| (tenant, tenant));
    let hint = login.request().parameter("tenant_hint");
    Page::new("Choose an organization").select("tenant", "Organization", choices, hint.as_deref())
}

impl UpdateToken for TenantPicker {
    fn update(&self, tokens: &TokenResponse) -> Result<Decision> {
        if let (Some(tenant), Some(user)) = (tokens.tenant(), tokens.user()) {
            tokens.set_claim_everywhere("roles", &user.tenant_roles(&tenant).unwrap_or_default())?;
            tokens.set_claim_everywhere("tenant", &tenant)?;
        }
        Ok(Decision::Issue)
    }
}

export!(TenantPicker: PersonAuthentication, UpdateToken);

#[cfg(test)]
mod tests;

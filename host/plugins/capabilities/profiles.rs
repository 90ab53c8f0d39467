//! `profiles`: changes any user's profile, within the plugin's `writes`.

use wasmtime::{Result, bail};

use crate::config::{Capability, Writes};
use crate::plugins::bindings::imports::profiles;
use crate::plugins::bindings::imports::user_changes::Rejection;
use crate::plugins::call::Call;
use crate::plugins::json::parse_json;
use crate::plugins::seam::Effect;
use crate::users::{Edit, User, UserId};

impl Call {
    /// The inner error is a value that no user can have.
    pub fn apply_edit(writes: &Writes, edit: &Edit, user: &mut User) -> Result<Result<(), String>> {
        match edit.unlisted(user, writes) {
            Some(field) => bail!(
                "it wrote `{}`, which its `writes` do not list; add it to `writes` in the plugin's settings",
                field.chars().take(100).collect::<String>()
            ),
            None => Ok(edit.apply_to(user)),
        }
    }
}

impl profiles::Host for Call {
    async fn update(&mut self, user_id: String, edit: String) -> Result<Result<(), Rejection>> {
        self.require(Capability::Profiles, user_id.len() + edit.len())?;
        self.budget.store(edit.len())?;
        let (changer, footing) = (self.changer()?, self.footing_for(&UserId::new(&user_id)));
        let parsed = match Edit::parse(parse_json(&edit)?) {
            Ok(parsed) => parsed,
            Err(problem) => return Ok(Err(Rejection::Invalid(problem))),
        };
        let (writes, arguments) = (&self.plugin.settings.writes, (&user_id, &edit));
        let changed = self.seam.ask_async(Effect("profiles.update"), &arguments, async |live| {
            changer.change(live, &footing, &|user| Self::apply_edit(writes, &parsed, user), None).await
        });
        let changed = changed.await?;
        Ok(self.take_in(changed))
    }
}

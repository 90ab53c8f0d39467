//! `set-password`: for a user who has just proved who they are, or has just been created.

use wasmtime::{Result, ensure};

use super::changes::Changes;
use super::passwords::Verdicts;
use super::user_secrets::Accounts;
use crate::base::secret::Secret;
use crate::config::Capability;
use crate::plugins::bindings::imports::set_password;
use crate::plugins::bindings::imports::user_changes::Rejection;
use crate::plugins::call::Call;
use crate::plugins::contexts::change::NewPassword;
use crate::plugins::seam::{Effect, Person};
use crate::standing::Footing;
use crate::users::UserId;

impl Call {
    /// The login's user, if they have proved what the account page asks for before a sensitive change.
    pub async fn cleared_user(&mut self) -> Result<Option<UserId>> {
        let Some(login) = self.login() else { return Ok(None) };
        let is_own_proof = !login.memory.amr.is_empty() && login.memory.verified_at.is_none();
        let user =
            login.user.as_ref().filter(|_| (login.view.is_recent || is_own_proof) && !login.named_another);
        Ok(match (user.map(|user| user.id.clone()), login.view.has_recent_factor) {
            (Some(user), false) => self.factors_of(&user).await?.is_empty().then_some(user),
            (user, _) => user,
        })
    }

    pub async fn give_password(
        &mut self,
        user_id: String,
        password: NewPassword,
    ) -> Result<Result<(), Rejection>> {
        self.require(Capability::SetPassword, user_id.len())?;
        self.budget.store(0)?;
        let (changer, user) = (self.changer()?, UserId::new(user_id));
        ensure!(
            self.state::<Changes>().created.contains(&user)
                || self.cleared_user().await?.as_ref() == Some(&user),
            "it set the password of a user whom it has not just created, and who has not just proved who they are"
        );
        let footing = self.footing_for(&user);
        let changed = self.seam.ask_async(Effect("set-password.set"), &user, async |live| {
            changer.change(live, &footing, &|_| Ok(Ok(())), Some(&password)).await
        });
        let changed = changed.await?;
        if let Ok(Person(changed)) = &changed {
            self.state::<Verdicts>().verified.insert(user.clone(), changed.generation);
            if let Some(login) =
                self.login().filter(|login| login.user.as_ref().is_some_and(|own| own.id == user))
            {
                login.new_generation = Some(changed.generation);
                self.state::<Accounts>().footing = Some(Footing::new(&user, Some(changed.generation)));
            }
        }
        Ok(self.take_in(changed))
    }
}

impl set_password::Host for Call {
    async fn set(&mut self, user_id: String, password: String) -> Result<Result<(), Rejection>> {
        self.give_password(user_id, NewPassword::Text(Secret::new(password))).await
    }
}

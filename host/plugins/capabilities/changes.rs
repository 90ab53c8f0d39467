//! What `provision`, `profiles` and `set-password` share: the one way from a plugin's wish, past the host's rules
//! and the hooks before a change, to the store.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use wasmtime::component::Resource;
use wasmtime::{Result, ensure};

use super::user_secrets::secure;
use crate::base::secret::Secret;
use crate::monitoring::audit::Author;
use crate::plugins::bindings::imports::user_changes::Rejection;
use crate::plugins::call::{Call, Phase};
use crate::plugins::contexts::change::{ChangeKind, NewPassword, UserChange};
use crate::plugins::contexts::login::StepContext;
use crate::plugins::contexts::views::ClientView;
use crate::plugins::seam::{Caller, Person};
use crate::standing::Footing;
use crate::store::{Batch, RETRIES, Record, contended};
use crate::users::index::Index;
use crate::users::passwords::{LIKE_THE_NAME, TOO_SHORT, objection};
use crate::users::{PasswordHash, User, UserId};

/// What a call's changes of users remember.
#[derive(Default)]
pub struct Changes {
    /// The handle of the login that the call is part of.
    pub login: Option<u32>,
    /// That of its password grant.
    pub client: Option<ClientView>,
    pub(super) claims: Arc<Map<String, Value>>,
    pub(super) created: Vec<UserId>,
    /// With the hook's words. A plugin that tried again with less would get round the hook.
    pub(super) refused_links: BTreeMap<String, String>,
}

#[derive(Serialize, Deserialize)]
pub enum Rejected {
    Taken,
    Invalid(String),
    /// By a hook.
    Refused(String),
    /// By the rules for passwords.
    Weak(String),
}

impl From<Rejected> for Rejection {
    fn from(rejected: Rejected) -> Self {
        match rejected {
            Rejected::Taken => Self::Taken,
            Rejected::Invalid(problem) => Self::Invalid(problem),
            Rejected::Refused(message) | Rejected::Weak(message) => Self::Refused(message),
        }
    }
}

pub(super) type Changed = Result<Person, Rejected>;

pub(super) fn author(live: &Caller, plugin: &str) -> Author {
    Author { name: format!("plugin:{plugin}"), address: live.visit.known_address() }
}

/// One plugin, about to change a user.
pub(super) struct Changer {
    pub plugin: String,
    claims: Arc<Map<String, Value>>,
    client: Option<ClientView>,
}

impl Call {
    pub(super) fn changer(&mut self) -> Result<Changer> {
        // Either could lead to itself again.
        ensure!(
            !matches!(self.phase, Phase::BeforeChange | Phase::Mail),
            "it changed a user from the hook before a change, which has `amend` for that, or from the mail hook"
        );
        let of_login = self.login().map(|login| login.view.client.clone());
        let Changes { claims, client, .. } = self.states.entry().or_default();
        Ok(Changer {
            plugin: self.plugin.name.clone(),
            claims: claims.clone(),
            client: of_login.or(client.clone()),
        })
    }

    pub(super) fn login(&mut self) -> Option<&mut StepContext> {
        let handle = self.state::<Changes>().login?;
        self.table.get_mut(&Resource::new_borrow(handle)).ok()
    }

    /// Has the rest of a login's call see its user as they are now.
    pub(super) fn take_in(&mut self, changed: Changed) -> Result<(), Rejection> {
        let Person(user) = changed?;
        if let Some(own) = self.login().and_then(|login| login.user.as_mut()).filter(|own| own.id == user.id)
        {
            *own = Arc::new(user);
        }
        Ok(())
    }
}

/// A password's hash, if it meets the rules.
pub(super) async fn accept(
    live: &Caller,
    password: &NewPassword,
    user: &User,
) -> Result<Result<PasswordHash, Rejected>> {
    let (hasher, min_length) = (&live.services.hasher, live.document().account.min_password_length);
    let refuse = |words: &str| Ok(Err(Rejected::Weak(words.into())));
    match password {
        NewPassword::Text(text) => match objection(text.expose(), &user.username, min_length) {
            Some(words) => refuse(words),
            None => Ok(Ok(hasher.hash(text).await?)),
        },
        NewPassword::Hashed(_, length) if *length < min_length as usize => refuse(TOO_SHORT),
        NewPassword::Hashed(hash, _) => {
            match hasher.verify(&Secret::new(user.username.as_str()), Some(hash)).await? {
                true => refuse(LIKE_THE_NAME),
                false => Ok(Ok(hash.clone())),
            }
        }
    }
}

impl Changer {
    /// The user as the hooks leave them.
    pub async fn vet(
        &self,
        live: &Caller,
        (before, after): (Option<&User>, User),
        password: Option<&NewPassword>,
    ) -> Result<Result<User, Rejected>> {
        let kind = match (before, password) {
            (None, _) => ChangeKind::Create,
            (_, Some(_)) => ChangeKind::Password,
            _ => ChangeKind::Profile,
        };
        let change = UserChange {
            password: password.cloned(),
            claims: self.claims.clone(),
            client: self.client.clone(),
            ..UserChange::new(kind, &author(live, &self.plugin).name, before, after)
        };
        Ok(live.vet(change).await?.map(|change| change.after).map_err(Rejected::Refused))
    }

    /// Applies `edit` to the user as they are now, and a new password if there is one. It begins again if
    /// they change meanwhile.
    pub async fn change(
        &self,
        live: &Caller,
        footing: &Footing,
        edit: &(dyn Fn(&mut User) -> Result<Result<(), String>> + Sync),
        password: Option<&NewPassword>,
    ) -> Result<Changed> {
        let (services, author) = (&*live.services, author(live, &self.plugin));
        for _ in 0..RETRIES {
            let mut batch = Batch::default();
            let Some(before) = secure(footing, services, &mut batch).await? else {
                return Ok(Err(Rejected::Invalid("the user is unknown or disabled".into())));
            };
            let mut after = before.clone();
            if let Err(problem) = edit(&mut after)? {
                return Ok(Err(Rejected::Invalid(problem)));
            }
            let hash = match password {
                Some(password) => match accept(live, password, &after).await? {
                    Ok(hash) => Some(hash),
                    Err(weak) => return Ok(Err(weak)),
                },
                None if after.changed_fields(&before).is_empty() => return Ok(Ok(Person(before))),
                None => None,
            };
            let mut after = match self.vet(live, (Some(&before), after), password).await? {
                Ok(after) => after,
                Err(refusal) => return Ok(Err(refusal)),
            };
            let is_edited = !after.changed_fields(&before).is_empty();
            let mut events =
                Vec::from_iter(is_edited.then(|| after.saved(Some(&before), &author, "profile")));
            if let Some(hash) = hash {
                after.set_password(hash, live.now, &services.outbox, &mut batch)?;
                events.push(after.event(&author, "password.changed", ""));
            }
            after.save(Some(&before), &Index::secure(&services.store, &mut batch).await?, &mut batch)?;
            if events.is_empty() || live.audit().commit_all(batch, events).await? {
                return Ok(Ok(Person(after)));
            }
        }
        Err(contended(User::TABLE).into())
    }
}

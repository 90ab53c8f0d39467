//! Keeps a login's script from doing anything twice.
//!
//! The journal is saved when a request ends. If the node dies before that, the browser sends the form again,
//! and the script comes to the same effect once more. So each effect is noted in the store before it
//! begins, and its outcome after it. The batch that saves the login removes the notes.

use serde::{Deserialize, Serialize};
use wasmtime::Result;
use wasmtime::component::Resource;

use super::journal::{Journal, Told};
use crate::base::clock::DAY;
use crate::base::fault;
use crate::keys::Sealed;
use crate::plugins::call::Call;
use crate::plugins::contexts::login::{Effects, StepContext};
use crate::plugins::seam::{Effect, Read, Seam};
use crate::store::{Batch, Record, Store, Version, contended};

/// No login lasts longer.
const KEPT_SECONDS: u64 = 2 * DAY;

/// The operations that change something outside the login.
const EFFECTS: [&str; 16] = [
    "fetch",
    "mail.send",
    "cache.set",
    "cache.add",
    "cache.take",
    "cache.increment",
    "userSecrets.replace",
    "sessions.end",
    "provision.create",
    "provision.update",
    "provision.disable",
    "provision.enable",
    "provision.signOut",
    "profiles.update",
    "passwords.set",
    "audit.record",
];

/// With the outcome, once there is one. That opens only for the very request that it answers.
#[derive(Serialize, Deserialize)]
struct Note(Option<Sealed>);

impl Record for Note {
    const TABLE: &'static str = "login_effects";
}

/// Has the batch that saves a login remove these notes.
pub fn forget_effects(keys: &[String], batch: &mut Batch) {
    keys.iter().for_each(|key| batch.delete::<Note>(key));
}

pub async fn all_effects(store: &Store, login: &str) -> fault::Result<Vec<String>> {
    store.keys::<Note>(&format!("{login} "), None, usize::MAX).await
}

pub(super) struct Intent<'a> {
    key: String,
    operation: &'a str,
    request: String,
    /// Its table, its key and its version.
    login: (&'static str, String, Version),
}

impl<'a> Intent<'a> {
    /// None if it needs no note: it is no effect, or the login is not stored, so that a crash would end it.
    pub fn of(
        call: &mut Call,
        login: &Resource<StepContext>,
        (operation, journal): (&'a str, &Journal),
        request: impl FnOnce() -> String,
    ) -> Result<Option<Self>> {
        let StepContext { view, effects, .. } = call.table.get_mut(login)?;
        let Some(Effects { noted, login: (table, version) }) =
            effects.as_mut().filter(|_| EFFECTS.contains(&operation))
        else {
            return Ok(None);
        };
        // One request can run the same step twice.
        let place = format!("{} {} {} ", view.login_id, call.plugin.name, journal.place_of(operation));
        let key = format!("{place}{}", noted.iter().filter(|key| key.starts_with(&place)).count());
        noted.push(key.clone());
        Ok(Some(Self { key, operation, request: request(), login: (table, view.login_id.clone(), *version) }))
    }

    fn purpose(&self) -> [&str; 3] {
        ["login effect", &self.key, &self.request]
    }

    /// None if the effect may go ahead. Otherwise it has been begun before, and this is all there is to tell.
    pub async fn note(&self, seam: &Seam) -> Result<Option<Told>> {
        let is_first = seam.ask_async(Effect("script.note-intent"), &self.key, async |live| {
            let (store, (table, id, version)) = (&live.services.store, &self.login);
            let is_first = store.add(&self.key, &Note(None), Some(live.now + KEPT_SECONDS)).await?;
            // A node that was slow may find no note because another has done it all, and saved the login.
            if store.backend().version(table, id, store.now()).await? != Some(*version) {
                return Err(contended(table).into());
            }
            Ok(is_first)
        });
        if is_first.await? {
            return Ok(None);
        }
        let outcome = seam.ask_async(Read("script.recall-outcome"), &self.key, async |live| {
            let sealed = live.services.store.value(&self.key).await?.and_then(|Note(sealed)| sealed);
            Ok(sealed.and_then(|sealed| live.services.master.open_value(&self.purpose(), &sealed).ok()))
        });
        let lost =
            || format!("`{}` was interrupted and may have happened, so it is not repeated", self.operation);
        Ok(Some(outcome.await?.unwrap_or_else(|| Told::Error(lost()))))
    }

    pub async fn settle(&self, seam: &Seam, outcome: &Told) -> Result<()> {
        if !outcome.fits_a_journal() {
            return Ok(());
        }
        let noted = seam.ask_async(Effect("script.note-outcome"), &self.key, async |live| {
            let note = Note(Some(live.services.master.seal_value(&self.purpose(), outcome)?));
            Ok(live.services.store.put(&self.key, &note, Some(live.now + KEPT_SECONDS)).await?)
        });
        noted.await
    }
}

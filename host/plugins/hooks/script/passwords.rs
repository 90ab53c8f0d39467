//! Typed passwords. A script gets a random mark for each, and the text stays here until the call ends.

use std::collections::BTreeMap;

use data_encoding::HEXLOWER;
use serde_json::{Value, json};
use wasmtime::{Result, bail, ensure};

use super::arguments::Arguments;
use super::journal::{Journal, Told};
use super::places::Place;
use super::{Run, views};
use crate::base::secret::{Secret, random_bytes, same};
use crate::plugins::bindings::imports::passwords::{self, Host};
use crate::plugins::call::Call;
use crate::plugins::contexts::change::NewPassword;
use crate::plugins::seam::{Read, Seam};
use crate::users::passwords::{MAX_PASSWORD_BYTES, Refusal};

struct Password {
    text: Secret,
    /// It has been checked or sent.
    is_used: bool,
}

/// By mark.
#[derive(Default)]
pub struct Typed(BTreeMap<String, Password>);

impl Typed {
    /// Returns what the script gets. A mark is letters and digits, which every encoding leaves alone.
    pub fn hold(&mut self, call: &Call, text: &str) -> Result<Value> {
        let mark = call.seam.ask(Read("script.password-mark"), &(), |_| {
            Ok(format!("password{}", HEXLOWER.encode(&random_bytes::<16>())))
        })?;
        self.0.insert(mark.clone(), Password { text: Secret::new(text), is_used: false });
        Ok(json!({"mark": mark, "length": text.chars().count()}))
    }

    /// With each mark replaced by its password, as it is.
    pub fn reveal(&self, text: &str) -> String {
        self.0.iter().fold(text.into(), |text, (mark, password)| text.replace(mark, password.text.expose()))
    }

    /// Leaves what may outlast the call: the hashes of those that are yet to be used.
    pub async fn hand_to(self, journal: &mut Journal, seam: &Seam) -> Result<()> {
        for (mark, Password { text, is_used }) in self.0 {
            let is_kept = !is_used && text.expose().len() <= MAX_PASSWORD_BYTES;
            let hash = seam.ask_async(Read("script.hash-password"), &mark, async |live| {
                Ok(if is_kept { Some(live.services.hasher.hash(&text).await?) } else { None })
            });
            let hash = hash.await?;
            journal.lengths().extend(is_kept.then(|| (mark.clone(), text.expose().chars().count())));
            journal.passwords().insert(mark, hash);
        }
        Ok(())
    }
}

impl Run {
    pub(super) fn holds_a_mark(&mut self, text: &str) -> bool {
        let earlier = self.journal.iter_mut().flat_map(|journal| journal.passwords().keys());
        earlier.chain(self.typed.0.keys()).any(|mark| text.contains(mark))
    }

    /// One from the latest page, an unused one from an earlier page, or the script's own text.
    pub(super) fn new_password(&mut self, text: &str) -> Result<NewPassword> {
        let kept = |journal: &mut Journal| {
            Some((journal.passwords().get(text)?.clone()?, *journal.lengths().get(text)?))
        };
        Ok(match self.journal.as_mut().and_then(kept) {
            Some((hash, length)) => NewPassword::Hashed(hash, length),
            None => NewPassword::Text(Secret::new(self.fill_in(text, Place::Plain)?)),
        })
    }

    /// With each mark replaced by its password, as that place needs it.
    pub(super) fn fill_in(&mut self, text: &str, place: Place) -> Result<String> {
        let mut earlier = self.journal.iter_mut().flat_map(|journal| journal.passwords().keys());
        ensure!(
            !earlier.any(|mark| text.contains(mark)),
            "it used a password after a later page or step; only its hash is left by then, so check or send it first"
        );
        let mut filled = text.to_owned();
        for (mark, password) in self.typed.0.iter_mut().filter(|(mark, _)| text.contains(*mark)) {
            let pieces: Vec<_> = text.split(mark).collect();
            ensure!(
                pieces
                    .iter()
                    .zip(pieces.iter().skip(1))
                    .all(|(before, after)| place.is_safe_between(before, after)),
                "it put a password where that could be taken for something else; make it a whole value of a query, \
                 a form or JSON, or put it into XML or a header, and set the `content-type`"
            );
            password.is_used = true;
            filled = filled.replace(mark, &place.encode(password.text.expose()));
        }
        Ok(filled)
    }

    pub(super) async fn verify_password(&mut self, call: &mut Call, mut it: Arguments<'_>) -> Result<Told> {
        let (username, password) = (it.take()?, self.fill_in(&it.take::<String>()?, Place::Plain)?);
        let refusal = match call.verify(username, password).await? {
            Ok(user) => return Told::of(&json!({"user": views::user(call, Some(user)).await?})),
            Err(passwords::Refusal::Wrong) => Refusal::Wrong,
            Err(passwords::Refusal::Throttled(seconds)) => Refusal::Throttled { seconds },
        };
        let words = call.seam.ask(Read("script.refusal-in-words"), &refusal, |live| {
            Ok(refusal.in_words(&live.visit.translator(&[&live.services.messages])))
        })?;
        Told::of(&json!({"refusal": words}))
    }

    pub(super) async fn compare_passwords(&mut self, call: &mut Call, mut it: Arguments<'_>) -> Result<Told> {
        call.budget.host_call(0)?;
        let marks: [String; 2] = [it.take()?, it.take()?];
        let earlier = self.journal()?.passwords();
        let hashes = marks.each_ref().map(|mark| earlier.get(mark).cloned());
        match (hashes, marks.map(|mark| Secret::new(self.typed.reveal(&mark)))) {
            ([None, None], [left, right]) => Told::of(&same(left.expose(), right.expose())),
            ([Some(Some(hash)), None], [_, text]) | ([None, Some(Some(hash))], [text, _]) => {
                let is_same = call.seam.ask_async(Read("script.compare-passwords"), &(), async |live| {
                    Ok(live.services.hasher.verify(&text, Some(&hash)).await?)
                });
                Told::of(&is_same.await?)
            }
            _ => bail!(
                "it compared passwords that are gone; one must be from the latest page, and the other unused"
            ),
        }
    }
}

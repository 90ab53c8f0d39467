//! All that a login's function has been told. It runs from its top at each event, and the journal
//! answers until it is back at the pause where it stopped.
//!
//! The journal is the step's state, so it is saved with the login, encrypted. Logins in progress outlive an upgrade:
//! what the runtime asks for a given script, and in which order, is a stored format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use wasmtime::{Result, ensure, format_err};

use crate::base::secret::Digest;
use crate::plugins::contexts::login::Event;
use crate::users::PasswordHash;

const MAX_KIB: usize = 256;
/// What an entry takes beside its answer.
const ENTRY_BYTES: usize = 64;

pub const DEPARTED: &str = "it did not do the same as before the last page, when it was told the same";

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub enum Told {
    /// As JSON.
    Value(String),
    /// The script may catch it.
    Error(String),
}

impl Told {
    pub fn of(value: &impl Serialize) -> Result<Self> {
        Ok(Self::Value(serde_json::to_string(value)?))
    }

    pub fn nothing() -> Self {
        Self::Value("null".into())
    }

    fn bytes(&self) -> usize {
        let (Self::Value(text) | Self::Error(text)) = self;
        text.len()
    }

    pub fn fits_a_journal(&self) -> bool {
        self.bytes() <= MAX_KIB << 10
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Saved {
    /// Each question's digest, with the place of its answer.
    entries: Vec<(String, usize)>,
    /// Each once, since a user is read again after every page.
    answers: Vec<Told>,
    /// The digest of the question that the next event answers.
    pause: String,
    /// The marks of the passwords that earlier pages gave, each with its hash if it was yet to be used.
    passwords: BTreeMap<String, Option<PasswordHash>>,
    /// How many characters those with a hash have.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    lengths: BTreeMap<String, usize>,
}

pub struct Journal {
    saved: Saved,
    replayed: usize,
    /// Until the script is back at its pause.
    event: Option<Event>,
    bytes: usize,
    pauses: u32,
    /// How often each operation has been asked for since the last pause.
    counts: BTreeMap<String, u32>,
}

pub enum Turn {
    Replayed(Told),
    /// The script is back at its pause, which this ends.
    Resumed(Event),
    New,
}

pub fn is_pause(operation: &str) -> bool {
    matches!(operation, "login.run" | "login.prompt" | "login.wrong" | "login.redirect" | "login.wait")
}

pub fn question(operation: &str, arguments: &str) -> String {
    Digest::of([operation, arguments].concat()).short()
}

impl Journal {
    pub fn open(state: Option<&str>, event: Event) -> Result<Self> {
        let saved: Option<Saved> = state
            .map(serde_json::from_str)
            .transpose()
            .map_err(|_| format_err!("its journal is unreadable"))?;
        let (saved, event) =
            (saved.unwrap_or_default(), Some(event).filter(|event| !matches!(event, Event::Begin)));
        let bytes = saved.entries.len() * ENTRY_BYTES + saved.answers.iter().map(Told::bytes).sum::<usize>();
        Ok(Self { saved, replayed: 0, event, bytes, pauses: 0, counts: BTreeMap::new() })
    }

    /// Whether what the script does now is being done for the first time.
    pub fn is_live(&self) -> bool {
        self.event.is_none()
    }

    pub fn turn(&mut self, operation: &str, question: &str) -> Result<Turn> {
        if is_pause(operation) {
            (self.pauses, self.counts) = (self.pauses + 1, BTreeMap::new());
        }
        *self.counts.entry(operation.into()).or_default() += 1;
        if let Some((asked, place)) = self.saved.entries.get(self.replayed).filter(|_| !self.is_live()) {
            self.replayed += 1;
            let told = self.saved.answers.get(*place).filter(|_| asked == question);
            return told.cloned().map(Turn::Replayed).ok_or_else(|| format_err!(DEPARTED));
        }
        ensure!(self.is_live() || self.saved.pause == question, DEPARTED);
        Ok(self.event.take().map_or(Turn::New, Turn::Resumed))
    }

    /// Names the latest use of an operation, in a way that a repeat of the request will too.
    pub fn place_of(&self, operation: &str) -> String {
        format!("{} {operation} {}", self.pauses, self.counts.get(operation).unwrap_or(&0))
    }

    /// Past the limit nothing is kept. That matters only if the script pauses again.
    pub fn record(&mut self, question: String, told: &Told) {
        let Saved { entries, answers, .. } = &mut self.saved;
        let known = answers.iter().position(|answer| answer == told);
        self.bytes = self.bytes.saturating_add(ENTRY_BYTES + known.map_or(told.bytes(), |_| 0));
        if self.bytes <= MAX_KIB << 10 {
            entries.push((question, known.unwrap_or(answers.len())));
            answers.extend(known.is_none().then(|| told.clone()));
        }
    }

    pub fn passwords(&mut self) -> &mut BTreeMap<String, Option<PasswordHash>> {
        &mut self.saved.passwords
    }

    pub fn lengths(&mut self) -> &mut BTreeMap<String, usize> {
        &mut self.saved.lengths
    }

    /// The state with which the step waits for the answer to a question.
    pub fn pause(&mut self, question: String) -> Result<String> {
        ensure!(
            self.bytes <= MAX_KIB << 10,
            "its journal passed the limit of {MAX_KIB} KiB; all that it reads or fetches before a page or a step is \
             kept, so ask for less, or do so after the last one"
        );
        self.saved.pause = question;
        Ok(serde_json::to_string(&self.saved)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn paused() -> Journal {
        let mut first = Journal::open(None, Event::Begin).unwrap();
        first.record(question("now", "[]"), &Told::nothing());
        Journal::open(Some(&first.pause(question("login.prompt", "[1]")).unwrap()), Event::TimedOut).unwrap()
    }

    fn ask(journal: &mut Journal, operation: &str, arguments: &str) -> Result<Turn> {
        journal.turn(operation, &question(operation, arguments))
    }

    #[test]
    fn a_run_that_departs_from_the_journal_gets_no_answer() {
        assert!(ask(&mut paused(), "random", "[]").is_err());
        for (page, is_same) in [("[1]", true), ("[2]", false)] {
            let mut journal = paused();
            assert!(matches!(ask(&mut journal, "now", "[]"), Ok(Turn::Replayed(_))));
            assert_eq!(ask(&mut journal, "login.prompt", page).is_ok(), is_same);
            assert_eq!(journal.is_live(), is_same);
        }
    }
}

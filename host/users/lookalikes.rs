//! Keeps a new username from looking like one that exists, by the skeletons of Unicode's UTS 39.
//!
//! Two plain ASCII names never count as alike, so only the other names have an index. The ASCII names
//! that a skeleton stands for are found by spelling it out against the index of usernames.

use std::collections::HashMap;
use std::sync::LazyLock;

use icu_properties::CodePointSetData;
use icu_properties::props::DefaultIgnorableCodePoint;
use serde::{Deserialize, Serialize};

use super::{NameIndex, Username, id_of};
use crate::base::clock::DAY;
use crate::base::fault::Result;
use crate::store::{Batch, Record, Store};

const NAMES_PER_ROUND: usize = 5000;
/// An import of more reserves only its names outside ASCII, and spares the store a row for each other.
const MAX_RESERVED: usize = 1000;

/// Under a skeleton and the name itself.
#[derive(Serialize, Deserialize)]
struct Entry(Username);

impl Record for Entry {
    const TABLE: &'static str = "username_skeletons";
}

/// Under a skeleton. Of two requests that add such a name at once, it lets only one succeed.
#[derive(Serialize, Deserialize)]
struct Reservation;

impl Record for Reservation {
    const TABLE: &'static str = "username_reservations";
}

/// How far the names that are older than the index have been entered.
#[derive(Serialize, Deserialize)]
enum Coverage {
    Through(String),
    Whole,
}

impl Record for Coverage {
    const TABLE: &'static str = "username_skeleton_coverage";
}

fn skeleton(text: &str) -> String {
    let invisible = CodePointSetData::new::<DefaultIgnorableCodePoint>();
    // The blank of Braille is no space and not ignorable, and is drawn as nothing all the same.
    let visible: String = text.chars().filter(|it| !invisible.contains(*it) && *it != '\u{2800}').collect();
    unicode_security::skeleton(&visible).collect()
}

fn skeleton_of(name: &Username) -> String {
    skeleton(name.as_str()).trim().into()
}

/// Each ASCII character that a username can hold, with its skeleton.
static ASCII: LazyLock<Vec<(char, String)>> = LazyLock::new(|| {
    let characters = (' '..='~').filter(|character| !character.is_ascii_uppercase());
    characters.map(|character| (character, skeleton(&character.to_string()))).collect()
});

fn entry_key(name: &Username) -> Option<String> {
    (!name.as_str().is_ascii()).then(|| format!("{}\n{name}", skeleton_of(name)))
}

pub(super) fn add(name: &Username, batch: &mut Batch) -> Result<()> {
    entry_key(name).map_or(Ok(()), |key| batch.put(&key, &Entry(name.clone()), None))
}

pub(super) fn remove(name: &Username, batch: &mut Batch) {
    entry_key(name).into_iter().for_each(|key| batch.delete::<Entry>(&key));
}

/// Enters the names that are older than the index. It goes on where an earlier call was cut short.
pub async fn complete_index(store: &Store) -> Result<()> {
    loop {
        let _turn = store.lock(Coverage::TABLE, "").await;
        let after = match store.value("").await? {
            Some(Coverage::Whole) => return Ok(()),
            Some(Coverage::Through(name)) => Some(name),
            None => None,
        };
        let mut names = store.scan::<NameIndex>("", after.as_deref(), NAMES_PER_ROUND).await?;
        let mut batch = Batch::default();
        for (name, _) in &names {
            add(&Username::stored(name), &mut batch)?;
        }
        let is_last = names.len() < NAMES_PER_ROUND;
        let last = names.pop().filter(|_| !is_last);
        batch.put("", &last.map_or(Coverage::Whole, |(name, _)| Coverage::Through(name)), None)?;
        store.commit(batch).await?;
    }
}

/// Compares new names with the stored ones, and with each other.
pub struct Lookalikes<'a> {
    store: &'a Store,
    is_bulk: bool,
    has_entries: bool,
    /// The new names so far, by skeleton: the first outside ASCII, or else the first.
    new: HashMap<String, Username>,
}

impl<'a> Lookalikes<'a> {
    /// For so many new names.
    pub async fn open(store: &'a Store, count: usize) -> Result<Self> {
        complete_index(store).await?;
        let is_bulk = count > MAX_RESERVED;
        let has_entries = !is_bulk || !store.scan::<Entry>("", None, 1).await?.is_empty();
        Ok(Self { store, is_bulk, has_entries, new: HashMap::new() })
    }

    /// The name that this one looks like. If there is none, the batch applies only while that stays so.
    pub async fn reserve(&mut self, name: &Username, batch: &mut Batch) -> Result<Option<Username>> {
        let (skeleton, is_ascii) = (skeleton_of(name), name.as_str().is_ascii());
        if !(is_ascii && self.is_bulk) {
            batch.expect::<Reservation>(&skeleton, self.store.version::<Reservation>(&skeleton).await?);
            batch.put(&skeleton, &Reservation, Some(self.store.now() + DAY))?;
        }
        let mut alike =
            self.new.get(&skeleton).filter(|other| !(is_ascii && other.as_str().is_ascii())).cloned();
        if alike.is_none() && self.has_entries {
            alike = self.indexed(&skeleton).await?;
        }
        if alike.is_none() && !is_ascii {
            alike = self.spelled_in_ascii(&skeleton).await?;
        }
        self.note(name);
        Ok(alike)
    }

    /// Lets a new name pass unchecked. Later ones are compared with it all the same.
    pub fn note(&mut self, name: &Username) {
        let noted = self.new.entry(skeleton_of(name)).or_insert_with(|| name.clone());
        if noted.as_str().is_ascii() && !name.as_str().is_ascii() {
            noted.clone_from(name);
        }
    }

    async fn indexed(&self, skeleton: &str) -> Result<Option<Username>> {
        for (_, Entry(name)) in self.store.scan(&format!("{skeleton}\n"), None, usize::MAX).await? {
            // A user may have been removed just as their name was entered.
            if id_of(self.store, &name).await?.is_some() {
                return Ok(Some(name));
            }
        }
        Ok(None)
    }

    /// Where a part has several spellings, as `rn` and `m`, only those go on that some name starts with.
    async fn spelled_in_ascii(&self, skeleton: &str) -> Result<Option<Username>> {
        let mut open = vec![(String::new(), skeleton)];
        while let Some((start, rest)) = open.pop() {
            let name = Username::stored(&start);
            if rest.is_empty() && id_of(self.store, &name).await?.is_some() {
                return Ok(Some(name));
            }
            let spell = |(character, its): &(char, String)| {
                rest.strip_prefix(its.as_str()).map(|rest| (format!("{start}{character}"), rest))
            };
            let spellings: Vec<_> = ASCII.iter().filter_map(spell).collect();
            let is_only = spellings.len() == 1;
            for (longer, rest) in spellings {
                if is_only || !self.store.scan::<NameIndex>(&longer, None, 1).await?.is_empty() {
                    open.push((longer, rest));
                }
            }
        }
        Ok(None)
    }
}

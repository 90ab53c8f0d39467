//! A batch as the arguments of `portico_commit`.

use std::collections::BTreeSet;

use tokio_postgres::types::ToSql;

use super::number;
use crate::clock::Timestamp;
use crate::secret::Digest;
use crate::store::{Batch, Place};

pub const COMMIT: &str = "select portico_commit($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)";

/// Below PostgreSQL's default `max_locks_per_transaction`.
const MAX_ROW_LOCKS: usize = 60;

#[derive(Default)]
struct Places {
    kinds: Vec<String>,
    keys: Vec<Vec<u8>>,
}

impl Places {
    fn push(&mut self, Place { table, key }: Place) {
        self.kinds.push(table.into());
        self.keys.push(key.into());
    }
}

#[derive(Default)]
pub struct Arguments {
    /// None for a batch that must run alone.
    pub locks: Option<Vec<i32>>,
    now: i64,
    expected: Places,
    expected_versions: Vec<Option<i64>>,
    written: Places,
    formats: Vec<Option<i16>>,
    versions: Vec<Option<i64>>,
    expiries: Vec<Option<i64>>,
    values: Vec<Option<Vec<u8>>>,
}

/// Nodes of all releases must agree on this.
fn lock_of(place: &Place) -> i32 {
    let [a, b, c, d, ..] = *Digest::of(format!("{}\0{}", place.table, place.key)).bytes();
    i32::from_be_bytes([a, b, c, d])
}

impl Arguments {
    pub fn new(Batch { expectations, writes }: Batch, now: Timestamp) -> Self {
        let places = expectations.iter().map(|(place, _)| place).chain(writes.iter().map(|(place, _)| place));
        let locks: BTreeSet<_> = places.map(lock_of).collect();
        let locks = (locks.len() <= MAX_ROW_LOCKS).then(|| locks.into_iter().collect());
        let mut arguments = Self { locks, now: number(now), ..Self::default() };
        for (place, version) in expectations {
            arguments.expected.push(place);
            arguments.expected_versions.push(version.map(|version| version.0.cast_signed()));
        }
        for (place, row) in writes {
            arguments.written.push(place);
            arguments.formats.push(row.as_ref().map(|row| row.format.into()));
            arguments.versions.push(row.as_ref().map(|row| row.version.0.cast_signed()));
            arguments.expiries.push(row.as_ref().and_then(|row| row.expires).map(number));
            arguments.values.push(row.map(|row| row.value));
        }
        arguments
    }

    pub fn in_order(&self) -> [&(dyn ToSql + Sync); 11] {
        [
            &self.locks,
            &self.now,
            &self.expected.kinds,
            &self.expected.keys,
            &self.expected_versions,
            &self.written.kinds,
            &self.written.keys,
            &self.formats,
            &self.versions,
            &self.expiries,
            &self.values,
        ]
    }
}

//! A batch as the arguments of `portico_commit`.

use std::collections::{BTreeMap, BTreeSet};

use tokio_postgres::types::ToSql;

use super::number;
use crate::base::clock::Timestamp;
use crate::base::secret::Digest;
use crate::store::{Batch, Place};

pub const COMMIT: &str = "select portico_commit($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13)";

/// For one kind of row. PostgreSQL has room for 64 locks for each connection, on average.
const MAX_ROW_LOCKS: usize = 64;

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
    kind_locks: Vec<i32>,
    whole_kinds: Vec<i32>,
    row_locks: Vec<i32>,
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
fn lock_of(name: &str) -> i32 {
    let [a, b, c, d, ..] = *Digest::of(name).bytes();
    i32::from_be_bytes([a, b, c, d])
}

impl Arguments {
    pub fn new(Batch { expectations, writes, .. }: Batch, now: Timestamp) -> Self {
        let places = expectations.iter().map(|(place, _)| place).chain(writes.iter().map(|(place, _)| place));
        let mut by_kind = BTreeMap::<_, BTreeSet<_>>::new();
        for Place { table, key } in places {
            by_kind.entry(lock_of(table)).or_default().insert(lock_of(&format!("{table}\0{key}")));
        }
        let mut arguments =
            Self { kind_locks: by_kind.keys().copied().collect(), now: number(now), ..Self::default() };
        for (kind, rows) in by_kind {
            if rows.len() > MAX_ROW_LOCKS {
                arguments.whole_kinds.push(kind)
            } else {
                arguments.row_locks.extend(rows)
            }
        }
        arguments.row_locks.sort_unstable();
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

    pub fn is_large(&self) -> bool {
        !self.whole_kinds.is_empty()
    }

    pub fn in_order(&self) -> [&(dyn ToSql + Sync); 13] {
        [
            &self.kind_locks,
            &self.whole_kinds,
            &self.row_locks,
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

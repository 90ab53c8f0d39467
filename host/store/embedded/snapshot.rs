//! A consistent view of sled, which has none of its own, without stopping the writer: while a
//! snapshot is read, the writer sets aside what each row was before its first change.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard};

use sled::IVec;

use super::{failed, layout};
use crate::base::clock::Timestamp;
use crate::base::fault::Result;
use crate::locked;
use crate::store::NamedRow;

/// Changed rows as they were; `None` for one that did not exist.
type Originals = HashMap<Vec<u8>, Option<IVec>>;

#[derive(Default)]
pub struct Snapshots {
    one_at_a_time: Mutex<()>,
    originals: Mutex<Option<Originals>>,
}

/// Held by the writer for a whole batch, so that no snapshot begins in the middle of one.
pub struct Watching<'a>(MutexGuard<'a, Option<Originals>>);

impl Watching<'_> {
    pub fn preserve(&mut self, db: &sled::Db, key: &[u8]) -> Result<()> {
        if let Some(originals) =
            self.0.as_mut().filter(|originals| key.starts_with(layout::ROWS) && !originals.contains_key(key))
        {
            originals.insert(key.into(), db.get(key).map_err(failed)?);
        }
        Ok(())
    }
}

impl Snapshots {
    pub fn hold(&self) -> Watching<'_> {
        Watching(locked(&self.originals))
    }

    pub fn take(&self, db: &sled::Db, now: Timestamp, send: impl Fn(NamedRow) -> Result<()>) -> Result<()> {
        let emit = |key: &[u8], bytes: &[u8]| {
            let (table, key) = layout::split_row_key(key)?;
            layout::decode_row(bytes, now)?.map_or(Ok(()), |row| send((table, key, row)))
        };
        let _alone = locked(&self.one_at_a_time);
        *locked(&self.originals) = Some(Originals::new());
        let unchanged = db.scan_prefix(layout::ROWS).try_for_each(|entry| {
            let (key, bytes) = entry.map_err(failed)?;
            // Checked after the read: a row that is not set aside by now was read as it was at the start.
            let changed =
                locked(&self.originals).as_ref().is_some_and(|originals| originals.contains_key(&*key));
            if changed { Ok(()) } else { emit(&key, &bytes) }
        });
        let originals = locked(&self.originals).take().unwrap_or_default();
        unchanged?;
        originals.iter().try_for_each(|(key, bytes)| bytes.as_ref().map_or(Ok(()), |bytes| emit(key, bytes)))
    }
}

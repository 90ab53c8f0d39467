//! Wins back the room of expired rows on a full disk. sled needs room to remove a row, and seldom gives
//! any back, so the live rows move into a new sled instead.
//!
//! They are first written to the file `rebuild`. While that exists it is the store, and whoever opens
//! the folder empties sled and has the file applied as a journal. So a crash at any point loses nothing.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use super::disk::{LOG, write_format};
use super::journal::Journal;
use super::layout;
use super::room::Room;
use crate::base::clock::Timestamp;
use crate::base::files::sync_dir;
use crate::store::OpenError;

const FILE: &str = "rebuild";

/// Writes the file, if it fits and the new sled would leave room to work. Says whether it did, and
/// then nothing more may be written to this one.
pub fn begin(db: &sled::Db, folder: &Path, room: Room, now: Timestamp) -> io::Result<bool> {
    let (mut left, mut live) = (room.largest_copy(), Vec::new());
    for entry in db.iter() {
        let (key, value) = entry?;
        if layout::is_live(&key, &value, now) {
            let Some(rest) = left.checked_sub(Journal::size_of(&key, &value)) else { return Ok(false) };
            left = rest;
            live.push((key.to_vec(), Some(value.to_vec())));
        }
    }
    // An earlier release would not know the file.
    write_format(folder)?;
    Journal::at(folder.join(FILE)).write(&live).map(|()| true)
}

pub fn has_begun(folder: &Path) -> bool {
    folder.join(FILE).exists()
}

/// Empties sled, and leaves its rows in the journal.
pub fn finish(folder: &Path) -> Result<(), OpenError> {
    if !has_begun(folder) {
        return Ok(());
    }
    // sled's own lock, which it holds until its last reader has gone.
    let log = File::options().write(true).open(folder.join(LOG))?;
    log.try_lock().map_err(|_| OpenError::InUse)?;
    if !has_begun(folder) {
        return Ok(());
    }
    log.set_len(0)?;
    log.sync_all()?;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        if entry.file_name().to_string_lossy().starts_with("snap.") {
            fs::remove_file(entry.path())?;
        }
    }
    match fs::remove_dir_all(folder.join("blobs")) {
        Err(error) if error.kind() != ErrorKind::NotFound => return Err(error.into()),
        _ => sync_dir(folder)?,
    }
    fs::rename(folder.join(FILE), Journal::path_in(folder))?;
    Ok(sync_dir(folder)?)
}

#[cfg(test)]
mod tests {
    use serde::{Deserialize, Serialize};

    use super::*;
    use crate::base::clock::Clock;
    use crate::store::{Batch, Location, Record};

    #[derive(Serialize, Deserialize)]
    struct Text(String);

    impl Record for Text {
        const TABLE: &'static str = "texts";
    }

    /// Ten rows that last, ten that end at 30, and 8 MB that have ended at 20.
    async fn begun(folder: &Path, free: u64) -> bool {
        let store = Location::Folder(folder.into()).open(Clock::stopped_at(0)).await.unwrap();
        let mut batch = Batch::default();
        for (index, expires) in
            [None; 10].into_iter().chain([Some(30); 10]).chain([Some(20); 800]).enumerate()
        {
            batch.put(&index.to_string(), &Text("x".repeat(10_000)), expires).unwrap();
        }
        store.commit(batch).await.unwrap();
        drop(store);
        // sled's threads let go of its lock a moment later.
        let db = std::iter::repeat_with(|| super::super::disk::open(folder)).find_map(Result::ok).unwrap();
        begin(&db, folder, Room { free, all: 10 << 20, log: 9 << 20 }, 20).unwrap()
    }

    #[tokio::test]
    async fn it_does_not_begin_without_room_for_the_live_rows() {
        let folder = tempfile::tempdir().unwrap();
        assert!(!begun(folder.path(), 200_000).await && !has_begun(folder.path()));
    }

    #[tokio::test]
    async fn a_crash_at_any_point_keeps_the_live_rows_and_their_expiry() {
        let crashes: [fn(&Path); 3] = [
            |_| {},
            |folder| fs::write(folder.join(LOG), "").unwrap(),
            |folder| _ = std::iter::repeat_with(|| finish(folder)).find(Result::is_ok),
        ];
        for crash in crashes {
            let (folder, clock) = (tempfile::tempdir().unwrap(), Clock::stopped_at(0));
            assert!(begun(folder.path(), 500_000).await);
            crash(folder.path());
            let store = loop {
                match Location::Folder(folder.path().into()).open(clock.clone()).await {
                    Err(OpenError::InUse) => {}
                    opened => break opened.unwrap(),
                }
            };
            assert_eq!(store.scan::<Text>("", None, 999).await.unwrap().len(), 20);
            assert!(folder.path().join(LOG).metadata().unwrap().len() < 2 << 20);
            clock.advance(30);
            assert_eq!(store.sweep().await.unwrap(), 10);
        }
    }
}

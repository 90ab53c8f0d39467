//! When writing stops for want of room. sled needs some even to open, and a rebuild needs enough for
//! a copy of the live rows.

use std::fs::File;
use std::io;

use super::journal::Journal;
use super::layout;
use crate::base::clock::{HOUR, Timestamp};

const RESERVE_BYTES: u64 = 32 << 20;
/// A rebuild holds the copy in memory.
const MAX_COPY_BYTES: u64 = 128 << 20;
/// For each byte of the copy: itself, about three in a new sled, and one to spare.
const SWELLING: u64 = 5;
/// sled's first segments.
const OVERHEAD: u64 = 2 << 20;
/// No room is kept for rows that expire sooner, such as logins. A full store waits for their end.
const SOON: u64 = 2 * HOUR;

/// In bytes.
#[derive(Clone, Copy)]
pub struct Room {
    pub free: u64,
    pub all: u64,
    /// What sled's log takes.
    pub log: u64,
}

impl Room {
    #[cfg(unix)]
    pub fn beside(log: &File) -> io::Result<Self> {
        let disk = rustix::fs::fstatvfs(log)?;
        let [free, all] = [disk.f_bavail, disk.f_blocks].map(|blocks| blocks.saturating_mul(disk.f_frsize));
        // Only the disk's last part is of interest, and a call is saved for each write before that.
        Ok(Self { free, all, log: if free < 2 * MAX_COPY_BYTES { log.metadata()?.len() } else { 0 } })
    }

    #[cfg(not(unix))]
    pub fn beside(_: &File) -> io::Result<Self> {
        Ok(Self { free: u64::MAX, all: u64::MAX, log: 0 })
    }

    fn least_reserve(self) -> u64 {
        RESERVE_BYTES.min(self.all / 8)
    }

    /// The largest copy that fits, and from which a sled would come that has room to work.
    pub fn largest_copy(self) -> u64 {
        let afterwards = self.free.saturating_add(self.log).saturating_sub(OVERHEAD);
        let leaves_reserve = afterwards.saturating_sub(self.least_reserve()) / (SWELLING - 1);
        (afterwards / SWELLING).min(leaves_reserve).min(self.free / 8 * 7).min(MAX_COPY_BYTES)
    }
}

/// The room that is kept free. It grows with the rows that last, as far as a rebuild could use it.
#[derive(Default)]
pub struct Reserve {
    /// The size of those rows, and what was free when they were measured.
    measured: Option<(u64, u64)>,
}

impl Reserve {
    /// Measures as the disk gets tight, and again whenever a quarter of the rest has gone.
    pub fn follow(&mut self, db: &sled::Db, room: Room, now: Timestamp) -> io::Result<()> {
        if room.free >= (room.all / 2).min(2 * MAX_COPY_BYTES) {
            self.measured = None;
        } else if self.measured.is_none_or(|(_, free)| !(free / 4 * 3..=free / 2 * 3).contains(&room.free)) {
            self.measure(db, room, now)?;
        }
        Ok(())
    }

    pub fn measure(&mut self, db: &sled::Db, room: Room, now: Timestamp) -> io::Result<()> {
        let (mut lasting, mut entries, useful) = (0, db.iter(), (room.free / 8 * 7).min(MAX_COPY_BYTES));
        while lasting <= useful
            && let Some((key, value)) = entries.next().transpose()?
        {
            lasting +=
                if layout::is_live(&key, &value, now + SOON) { Journal::size_of(&key, &value) } else { 0 };
        }
        self.measured = Some((if lasting <= useful { lasting } else { u64::MAX }, room.free));
        Ok(())
    }

    /// The size of a copy of the rows that last, if a rebuild could make one.
    pub fn copy(&self, room: Room) -> Option<u64> {
        self.measured.map(|(lasting, _)| lasting).filter(|lasting| *lasting <= room.largest_copy())
    }

    pub fn check(&self, room: Room) -> io::Result<()> {
        let reserve = self.copy(room).map_or(0, |lasting| lasting / 2 * 3).max(room.least_reserve());
        match room.free < reserve {
            true => Err(io::Error::other(format!(
                "the disk is full: {} kB are free, and the store keeps {} kB so; make room",
                room.free / 1000,
                reserve / 1000
            ))),
            false => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn more_is_kept_free_only_where_a_rebuild_could_use_it() {
        let is_full = |lasting: u64, free: u64, log: u64| {
            let reserve = Reserve { measured: Some((lasting << 20, free << 20)) };
            reserve.check(Room { free: free << 20, all: 48 << 20, log: log << 20 }).is_err()
        };
        assert!(!is_full(1, 6, 40) && is_full(1, 5, 41));
        assert!(!is_full(8, 12, 34) && is_full(8, 11, 35));
        assert!(!is_full(8, 11, 16), "other files have filled the disk");
        assert!(!is_full(8, 7, 39), "it is too late for a copy");
    }
}

//! The folder that sled lives in: its format, whether it has room, and how it is opened.

use std::fs::File;
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::path::Path;

use crate::base::files::{create_private_dir, write_private};
use crate::store::{FORMAT, OpenError};

/// sled counts the stored size of pages; in memory they take several times as much.
const CACHE_BYTES: u64 = 16 << 20;
/// sled's log.
pub const LOG: &str = "db";
const FORMAT_FILE: &str = "format";

pub fn write_format(folder: &Path) -> io::Result<()> {
    write_private(&folder.join(FORMAT_FILE), format!("{FORMAT}\n").as_bytes())
}

/// Opening writes to sled's files, so the format stands in a file of its own and is read first.
pub fn check_format(folder: &Path) -> Result<(), OpenError> {
    // sled would make it readable for all, and the data folder may be so too.
    create_private_dir(folder)?;
    match std::fs::read_to_string(folder.join(FORMAT_FILE)).map(|text| text.trim().parse()) {
        Ok(Ok(1..=FORMAT)) => {}
        Ok(Ok(found)) => return Err(OpenError::Format { found, known: FORMAT }),
        Ok(Err(_)) => return Err(OpenError::Other("its file `format` is damaged; restore a backup".into())),
        Err(error) if error.kind() == ErrorKind::NotFound => write_format(folder)?,
        Err(error) => return Err(error.into()),
    }
    Ok(())
}

pub fn open(folder: &Path) -> Result<sled::Db, OpenError> {
    let config = sled::Config::new().path(folder).cache_capacity(CACHE_BYTES);
    config.open().map_err(|error| match error.to_string() {
        // sled has no error kind for this.
        message if message.contains("could not acquire lock") => OpenError::InUse,
        message => OpenError::Other(message),
    })
}

/// Whether the log could grow, as far as a write to another file tells. That also finds a quota.
pub fn try_writing(folder: &Path) -> io::Result<()> {
    let mut probe = tempfile::tempfile_in(folder)?;
    probe.seek(SeekFrom::Start(folder.join(LOG).metadata()?.len()))?;
    probe.write_all(&vec![1; 1 << 20])?;
    probe.sync_data()
}

/// After a failed sync, Linux keeps pages that never reached the disk and calls them clean. The log
/// must be read again as the disk has it.
pub fn forget_cached_pages(folder: &Path) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    {
        let log = File::open(folder.join(LOG))?;
        _ = log.sync_data();
        rustix::fs::fadvise(&log, 0, None, rustix::fs::Advice::DontNeed)?;
    }
    Ok(())
}

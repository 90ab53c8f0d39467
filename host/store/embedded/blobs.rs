//! Large values, as files named by their digest. sled handles them badly.

use std::fs;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::failed;
use crate::base::fault::Result;
use crate::base::files::{create_private_dir, write_private};
use crate::base::secret::Digest;

#[derive(Clone)]
pub struct Blobs(PathBuf);

impl Blobs {
    pub fn open(store: &Path) -> io::Result<Self> {
        let folder = store.join("components");
        create_private_dir(&folder).map(|()| Self(folder))
    }

    /// Does file work off the async threads.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let blobs = self.clone();
        tokio::task::spawn_blocking(move || work(&blobs)).await?.map_err(failed)
    }

    fn path(&self, digest: Digest) -> PathBuf {
        self.0.join(digest.to_string())
    }

    pub fn put(&self, digest: Digest, bytes: &[u8]) -> io::Result<()> {
        if self.get(digest)?.is_some() { Ok(()) } else { write_private(&self.path(digest), bytes) }
    }

    /// A damaged file counts as missing, so that storing the value again mends it.
    pub fn get(&self, digest: Digest) -> io::Result<Option<Bytes>> {
        match fs::read(self.path(digest)) {
            Ok(bytes) => Ok(digest.matches(&bytes).then(|| bytes.into())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn list(&self) -> io::Result<Vec<Digest>> {
        let names =
            fs::read_dir(&self.0)?.map(|entry| Ok(entry?.file_name())).collect::<io::Result<Vec<_>>>()?;
        Ok(names.into_iter().filter_map(|name| name.into_string().ok()?.try_into().ok()).collect())
    }

    pub fn delete(&self, digest: Digest) -> io::Result<()> {
        fs::remove_file(self.path(digest))
    }
}

//! Opens a store, or fills a new one.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tempfile::TempDir;

use super::embedded::Embedded;
use super::postgres::Postgres;
use super::{Backend, Batch, Change, DatabaseUrl, FORMAT, Record, Store, Stored};
use crate::base::clock::Clock;
use crate::base::fault::{Fault, Result};
use crate::base::files::{create_private_dir, folder_of, sync_dir};

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("another Portico process has it open; stop that one, or choose another data_dir")]
    InUse,
    #[error(
        "it has format version {found}, and this release reads up to {known}; use the release that wrote it"
    )]
    Format { found: u8, known: u8 },
    #[error("it holds a store already; name an empty one, or stop the server and move that one away")]
    NotEmpty,
    #[error("{0}")]
    Other(String),
}

impl From<std::io::Error> for OpenError {
    fn from(error: std::io::Error) -> Self {
        Self::Other(error.to_string())
    }
}

impl From<Fault> for OpenError {
    fn from(fault: Fault) -> Self {
        Self::Other(fault.to_string())
    }
}

/// It travels with the rows, into a backup too.
#[derive(Serialize, Deserialize)]
struct Format(u8);

impl Record for Format {
    const TABLE: &'static str = "format";
}

impl Store {
    pub async fn format(&self) -> Result<u8> {
        Ok(self.value("").await?.map_or(FORMAT, |Format(number)| number))
    }

    /// A batch that brings the store to this release's format. Earlier ones may refuse it from now on.
    pub async fn raise_format(&self) -> Result<Batch> {
        self.backend.raise_format().await?;
        let mut batch = Batch::default();
        batch.put("", &Format(FORMAT), None).map(|()| batch)
    }
}

/// Where a store is.
pub enum Location<'a> {
    /// Only one process can have it open.
    Folder(PathBuf),
    /// With the number of connections to open at most.
    Database(&'a DatabaseUrl, usize),
}

impl Location<'_> {
    /// Opens the store, and creates it if need be. One of an earlier format stays in that.
    pub async fn open(&self, clock: Clock) -> Result<Store, OpenError> {
        let store = match self {
            Self::Folder(folder) => Store::new(Arc::new(Embedded::open(folder)?), clock),
            Self::Database(url, connections) => {
                Store::new(Arc::new(Postgres::open(url, *connections).await?), clock)
            }
        };
        let stamp = |found: Option<Stored<Format>>| match found {
            Some(found) => Ok((Change::Keep, found.value.0)),
            None => Ok((Change::Put(Format(FORMAT), None), FORMAT)),
        };
        match store.update("", stamp).await? {
            ..=FORMAT => Ok(store),
            found => Err(OpenError::Format { found, known: FORMAT }),
        }
    }

    /// Begins a store where there is none. Nothing of it is there until it is finished.
    pub async fn fill(&self, clock: Clock) -> Result<Filling, OpenError> {
        let (backend, ending): (Arc<dyn Backend>, _) = match self {
            Self::Folder(folder) if is_taken(folder) => return Err(OpenError::NotEmpty),
            Self::Folder(folder) => {
                create_private_dir(folder_of(folder))?;
                let scratch = tempfile::Builder::new().prefix("restoring").tempdir_in(folder_of(folder))?;
                (
                    Arc::new(Embedded::open(&scratch.path().join("store"))?),
                    Ending::Rename(scratch, folder.clone()),
                )
            }
            Self::Database(url, _) => {
                let postgres = Arc::new(Postgres::open(url, 1).await?.begin_filling().await?);
                (postgres.clone(), Ending::Commit(postgres))
            }
        };
        Ok(Filling { store: Store::new(backend, clock), ending })
    }
}

impl std::fmt::Display for Location<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Folder(folder) => folder.display().fmt(formatter),
            Self::Database(..) => formatter.write_str("the database that server.database_url names"),
        }
    }
}

fn is_taken(folder: &Path) -> bool {
    std::fs::read_dir(folder).map_or(folder.exists(), |mut entries| entries.next().is_some())
}

pub struct Filling {
    pub store: Store,
    ending: Ending,
}

enum Ending {
    Rename(TempDir, PathBuf),
    Commit(Arc<Postgres>),
}

impl Filling {
    /// No other handle of its store may be left.
    pub async fn finish(self) -> Result<(), OpenError> {
        drop(self.store);
        match self.ending {
            Ending::Rename(scratch, folder) => {
                std::fs::rename(scratch.path().join("store"), &folder)?;
                Ok(sync_dir(folder_of(&folder))?)
            }
            Ending::Commit(postgres) => Ok(postgres.finish_filling().await?),
        }
    }
}

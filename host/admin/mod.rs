//! Managing a server. No plugin runs on this path.

mod credential;

use serde::{Deserialize, Serialize};

pub use self::credential::LocalCredential;
use crate::fault::Result;
use crate::services::Services;
use crate::users::import::{Importer, Row, RowError, Summary};

#[derive(Serialize, Deserialize)]
pub struct UserImport {
    pub rows: Vec<Row>,
    /// Whether rows may change users who exist.
    pub update: bool,
}

pub async fn import_users(services: &Services, import: UserImport) -> Result<Result<Summary, Vec<RowError>>> {
    let Services { store, master, hasher, .. } = services;
    Importer { store, master, hasher, update: import.update }.import(import.rows).await
}

//! Managing a server: what the admin API, the command line and the console all go through.
//! No plugin runs on this path, but for the checks of one that is being loaded.

pub mod backlog;
pub mod backup;
pub mod config;
pub mod consents;
pub mod console;
pub mod keys;
pub mod links;
pub mod plugins;
pub mod sessions;
pub mod users;

use crate::base::fault::Fault;
use crate::config::Problems;
use crate::deployment::Refusal;
use crate::users::import::RowError;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a request was not carried out. Nothing was changed.
#[derive(Debug)]
pub enum Error {
    NotFound(String),
    Invalid(String),
    /// The configuration that would result does not work.
    Problems(Problems),
    Rows(Vec<RowError>),
    /// The present state does not allow it.
    Conflict(String),
    /// The configuration is no longer at the revision that the caller read.
    Stale {
        current: u64,
    },
    Fault(Fault),
}

impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::NotFound(message) | Self::Invalid(message) | Self::Conflict(message) => {
                formatter.write_str(message)
            }
            Self::Problems(problems) => problems.fmt(formatter),
            Self::Rows(rows) => write!(formatter, "{} rows are invalid", rows.len()),
            Self::Stale { current } => {
                write!(formatter, "the configuration has moved on to revision {current}; read it again")
            }
            Self::Fault(fault) => fault.fmt(formatter),
        }
    }
}

impl std::error::Error for Error {}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<Problems> for Error {
    fn from(problems: Problems) -> Self {
        Self::Problems(problems)
    }
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Problems(problems) => Self::Problems(problems),
            Refusal::Fault(fault) => Self::Fault(fault),
        }
    }
}

//! Failures that are the server's, not the caller's. Their detail goes to the log, never into a response.

use crate::base::secret::random_id;
use crate::base::text::one_line;

pub type Result<T, E = Fault> = std::result::Result<T, E>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Fault {
    /// The store cannot be reached, or there is too much to do. The same request may work later.
    #[error("{0}")]
    Unavailable(String),
    /// A plugin trapped, hit a limit or broke a rule.
    #[error("plugin {plugin}: {cause}")]
    Plugin { plugin: String, cause: String },
    #[error("{0}")]
    Internal(String),
}

impl Fault {
    pub fn plugin(plugin: &str, cause: impl Into<String>) -> Self {
        Self::Plugin { plugin: plugin.into(), cause: cause.into() }
    }

    pub fn is_temporary(&self) -> bool {
        matches!(self, Self::Unavailable(_))
    }

    /// Logs the fault, and returns a reference by which the operator can find that line.
    pub fn report(&self) -> String {
        let reference = random_id();
        tracing::error!(reference, "{}", one_line(&self.to_string()));
        reference
    }
}

impl From<serde_json::Error> for Fault {
    fn from(error: serde_json::Error) -> Self {
        // The full message can quote the data, which may be a secret.
        Self::Internal(format!("unreadable JSON ({:?} at column {})", error.classify(), error.column()))
    }
}

impl From<aws_lc_rs::error::Unspecified> for Fault {
    fn from(_: aws_lc_rs::error::Unspecified) -> Self {
        Self::Internal("a cryptographic operation failed".into())
    }
}

impl From<tokio::task::JoinError> for Fault {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::Internal(format!("a task ended early: {error}"))
    }
}

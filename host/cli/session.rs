//! `portico session`.

use clap::Subcommand;

use super::Target;
use super::output::Column;

#[derive(Subcommand)]
pub enum SessionCommand {
    /// List a user's sessions
    List { username: String },
    /// End one session, and the tokens that depend on it
    End { id: String },
}

impl SessionCommand {
    pub async fn run(self, target: &Target) -> anyhow::Result<()> {
        const COLUMNS: &[Column] = &[
            ("Id", "/id"),
            ("Began (UTC)", "/created_at"),
            ("Ends (UTC)", "/expires_at"),
            ("Clients", "/clients"),
            ("Steps", "/steps"),
        ];
        let api = target.api().await?;
        match self {
            Self::List { username } => {
                target.print_table(&api.get(&["users", &username, "sessions"], &[]).await?, COLUMNS)
            }
            Self::End { id } => {
                target.print_done(&api.delete(&["sessions", &id]).await?, "The session has ended.")
            }
        }
    }
}

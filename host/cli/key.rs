//! `portico key`.

use clap::Subcommand;

use super::Target;
use super::api::flag;
use super::output::Column;

#[derive(Subcommand)]
pub enum KeyCommand {
    /// List the signing keys
    List,
    /// Have the next keys take over. The old ones stay published until their tokens have expired
    Rotate {
        /// Replace every key at once. All tokens that they signed stop working
        #[arg(long)]
        leaked: bool,
    },
}

impl KeyCommand {
    pub async fn run(self, target: &Target) -> anyhow::Result<()> {
        const COLUMNS: &[Column] = &[
            ("Kid", "/kid"),
            ("Algorithm", "/algorithm"),
            ("State", "/state"),
            ("Signs from (UTC)", "/signs_from"),
            ("Published until (UTC)", "/published_until"),
        ];
        let api = target.api().await?;
        let keys = match self {
            Self::List => api.get(&["keys"], &[]).await?,
            Self::Rotate { leaked } => api.post(&["keys", "rotate"], &[("leaked", flag(leaked))]).await?,
        };
        target.print_table(&keys, COLUMNS)
    }
}

//! `portico mail`.

use anyhow::{bail, ensure};
use clap::Subcommand;
use serde_json::json;

use super::ConfigOption;
use super::output::say;
use crate::base::secret::random_id;
use crate::config::{ConfigFile, Need};
use crate::services::mail::{Letter, Mailer, PATIENCE_PER_TRY};
use crate::services::smtp::Step;

#[derive(Subcommand)]
pub enum MailCommand {
    /// Send a letter through the file's [server.smtp], and show what the server said at each step
    Test {
        address: String,
        /// Print JSON, for scripts
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        file: ConfigOption,
    },
}

impl MailCommand {
    pub async fn run(self) -> anyhow::Result<()> {
        let Self::Test { address, json, file } = self;
        let config = ConfigFile::read(&file.config)?;
        if let Some(plugin) = config.mail_plugin() {
            bail!(
                "[mail] sends through the plugin {plugin}, and not by SMTP; try it with \"Forgot password?\", and read `portico plugin logs {plugin}`"
            );
        }
        let settings = config.server_for(Need::Mail)?;
        ensure!(
            settings.smtp.is_some(),
            "{} has no [server.smtp]; add its `host` and `from`",
            file.config.display()
        );
        let text = format!("This letter shows that {} can send mail.\n", settings.issuer.as_str());
        let (letter, mut steps) =
            (Letter { to: address, subject: "A test of Portico's mail".into(), text }, Vec::new());
        let sent = Mailer::new(&settings).send(letter, &random_id(), PATIENCE_PER_TRY, &mut steps).await;
        if json {
            say(format!("{:#}", json!({"sent": sent.is_ok(), "steps": steps})))?;
        } else {
            for Step { step, outcome, milliseconds } in &steps {
                say(format!("{step}: {outcome} ({milliseconds} ms)"))?;
            }
        }
        match sent {
            Err(unsent) => bail!("{}{}", unsent.cause, cure(&unsent.cause, &steps)),
            Ok(()) if json => Ok(()),
            Ok(()) => say("The server has taken the letter. If it does not arrive, look among the spam."),
        }
    }
}

fn cure(cause: &str, steps: &[Step]) -> &'static str {
    match steps.last().and_then(|failed| failed.step.split(' ').next()) {
        _ if cause.contains("CaUsedAsEndEntity") => {
            "; the server's certificate is marked as an authority, so make it anew with basicConstraints=CA:FALSE"
        }
        _ if cause.contains("peer certificate") => {
            "; check `host`, or name the server's authority in `ca_file`"
        }
        Some("port" | "STARTTLS") => "; check `host`, `port` and `security`",
        _ if cause.contains("STARTTLS") => "; the server wants encryption, so check `security`",
        Some("AUTH") => "; check `username` and `password`",
        Some("MAIL") => "; check `from`, and whether the server wants a `username`",
        Some("RCPT") => "; check the address, and whether the server relays for this sender",
        _ => "",
    }
}

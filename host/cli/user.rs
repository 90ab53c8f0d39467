//! `portico user`.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use clap::{Args, Subcommand};
use http::StatusCode;
use serde_json::{Map, Value, json};

use super::ConfigOption;
use crate::admin::{self, LocalCredential, UserImport};
use crate::clock::Clock;
use crate::config::ConfigFile;
use crate::files::read_limited;
use crate::services::Services;
use crate::store::OpenError;
use crate::text::{decode, one_line};
use crate::users::import::{Row, RowError, Summary, read_json};

const MAX_FILE_MIB: u64 = 256;

#[derive(Subcommand)]
pub enum UserCommand {
    /// Add a user. The password is asked for, or read from standard input
    Add(Add),
    /// Add the users in a JSON file: all of them, or none
    Import {
        file: PathBuf,
        /// Change users who exist, in the fields that the file gives
        #[arg(long)]
        update: bool,
        #[command(flatten)]
        config: ConfigOption,
    },
}

#[derive(Args)]
pub struct Add {
    username: String,
    /// The full name
    #[arg(long)]
    name: Option<String>,
    /// The email address
    #[arg(long)]
    email: Option<String>,
    /// A role; may be repeated
    #[arg(long = "role", value_name = "ROLE")]
    roles: Vec<String>,
    /// A group; may be repeated
    #[arg(long = "group", value_name = "GROUP")]
    groups: Vec<String>,
    /// A tenant, with the user's roles in it; may be repeated
    #[arg(long = "tenant", value_name = "TENANT[=ROLE,…]")]
    tenants: Vec<String>,
    #[command(flatten)]
    config: ConfigOption,
}

impl UserCommand {
    pub async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Add(add) => add.run().await,
            Self::Import { file, update, config } => {
                import_file(&file, update, &ConfigFile::read(&config.config)?).await
            }
        }
    }
}

impl Add {
    async fn run(self) -> anyhow::Result<()> {
        let config = ConfigFile::read(&self.config.config)?;
        let membership = |text: &String| {
            let (tenant, roles) = text.split_once('=').unwrap_or((text, ""));
            (
                tenant.trim().into(),
                roles.split(',').map(str::trim).filter(|role| !role.is_empty()).collect::<Value>(),
            )
        };
        let tenants: Map<_, _> = self.tenants.iter().map(membership).collect();
        let user = json!({
            "username": self.username, "password": ask_password()?, "name": self.name, "email": self.email,
            "roles": self.roles, "groups": self.groups, "tenants": tenants,
        });
        if let Err(errors) =
            import(&config, UserImport { rows: vec![Row { line: 1, user }], update: false }).await?
        {
            bail!("{}", errors.iter().map(|error| one_line(&error.message)).collect::<String>());
        }
        println!("Added {}.", one_line(self.username.trim()));
        Ok(())
    }
}

/// Never from an argument, which other users and the shell's history would see.
fn ask_password() -> anyhow::Result<String> {
    if std::io::stdin().is_terminal() {
        let password = rpassword::prompt_password("Password: ")?;
        ensure!(
            password == rpassword::prompt_password("Once more: ")?,
            "the two passwords differ; nothing was added"
        );
        return Ok(password);
    }
    let line = std::io::stdin().lines().next().context("give the password on standard input")??;
    Ok(line.trim_start_matches('\u{feff}').into())
}

async fn import_file(path: &Path, update: bool, config: &ConfigFile) -> anyhow::Result<()> {
    let name = path.display();
    let bytes = read_limited(path, MAX_FILE_MIB).with_context(|| format!("cannot read {name}"))?;
    let text = decode(&bytes).map_err(|problem| anyhow!("{name}: {problem}"))?;
    let result = match read_json(&text) {
        Ok(rows) => import(config, UserImport { rows, update }).await?,
        Err(error) => Err(vec![error]),
    };
    match result {
        Ok(Summary { added, updated }) => println!("Added {added} and updated {updated} users."),
        Err(errors) => {
            let lines =
                errors.iter().map(|error| format!("{name}:{}: {}\n", error.line, one_line(&error.message)));
            bail!("{}nothing was imported", lines.collect::<String>());
        }
    }
    Ok(())
}

/// Works on the store itself if it is free. Only a held store shows that the credential's address
/// is a running server's, and not left over from one that crashed.
async fn import(config: &ConfigFile, import: UserImport) -> anyhow::Result<Result<Summary, Vec<RowError>>> {
    let settings = config.server()?;
    match Services::open(&settings, Clock::system()).await {
        Ok(services) => return Ok(admin::import_users(&services, import).await?),
        Err(error) if matches!(error.downcast_ref(), Some(OpenError::InUse)) => {}
        Err(error) => return Err(error),
    }
    let LocalCredential { url, token } = LocalCredential::read(&settings.data_dir)?;
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).build()?;
    let request = client.post(format!("{url}/users/import")).bearer_auth(token.expose()).json(&import);
    let response = request.send().await.context("cannot reach the running server")?;
    match response.status() {
        StatusCode::OK => Ok(Ok(response.json().await?)),
        StatusCode::UNPROCESSABLE_ENTITY => Ok(Err(response.json().await?)),
        status => bail!("the server answered {status}: {}", one_line(&response.text().await?)),
    }
}

//! `portico init`.

use anyhow::{Context, anyhow, ensure};
use clap::Args;

use super::ConfigOption;
use crate::base::files::{folder_of, write_private};
use crate::base::secret::random_token;
use crate::config::Issuer;

#[derive(Args)]
pub struct Init {
    #[command(flatten)]
    file: ConfigOption,
    /// The URL at which browsers and clients will reach the server
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:8080")]
    issuer: String,
}

impl Init {
    pub fn run(self) -> anyhow::Result<()> {
        let (path, name) = (&self.file.config, self.file.config.display());
        let issuer = Issuer::try_from(self.issuer).map_err(|cure| anyhow!("--issuer: {cure}"))?;
        ensure!(!path.exists(), "{name} exists and is left as it is; name another file with --config");
        // Behind an https issuer stands a proxy, on this machine and some other port.
        let url = url::Url::parse(issuer.as_str())?;
        let direct = (!issuer.is_https()).then(|| url.socket_addrs(|| None).unwrap_or_default());
        let listen =
            direct.into_iter().flatten().min().map_or("127.0.0.1:8080".into(), |address| address.to_string());
        let content = include_str!("init.toml")
            .replace("$ISSUER", issuer.as_str())
            .replace("$LISTEN", &listen)
            .replace("$PROXIES", if issuer.is_https() { "\"127.0.0.1\"" } else { "" })
            .replace("$SECRET", &random_token());
        std::fs::create_dir_all(folder_of(path))
            .and_then(|()| write_private(path, content.as_bytes()))
            .with_context(|| format!("cannot write {name}"))?;
        let option =
            if path.as_os_str() == "portico.toml" { String::new() } else { format!(" --config {name}") };
        println!(
            "Wrote {name}, with a new secret for the client `app`. Put your app's redirect URI into it, then:\n"
        );
        println!("    portico user add USERNAME{option}\n    portico serve{option}");
        Ok(())
    }
}

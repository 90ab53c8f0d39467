//! Reads `portico.toml`, and places problems on its lines.

use std::path::{Component, Path, PathBuf};

use serde_json::Value;
use toml::de::{DeTable, DeValue};

use super::problem::deserialize;
use super::secrets;
use super::{Document, Key, Problems, ServerSettings, SmtpSettings};
use crate::base::files::{folder_of, read_limited};
use crate::base::secret::Digest;
use crate::base::text::{decode, is_control, line_at, one_line, suggest};

const MAX_FILE_MIB: u64 = 16;

/// What web pages and word processors put in the place of spaces and quotes.
fn is_pasted(character: &char) -> bool {
    !character.is_ascii()
        && (character.is_whitespace() || is_control(*character) || "“”„‘’".contains(*character))
}

/// A report for the operator, one problem to a line.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

/// What a command does with `[server]`.
#[derive(Clone, Copy)]
pub enum Need {
    Everything,
    /// It finds the running server.
    Folder,
    Store,
    Mail,
}

impl Need {
    fn includes(self, key: &str) -> bool {
        match self {
            Self::Everything => true,
            Self::Folder => key == "data_dir",
            Self::Store => matches!(key, "data_dir" | "database_url"),
            Self::Mail => matches!(key, "issuer" | "smtp"),
        }
    }
}

/// A file that is well-formed TOML. Its two halves are read on demand, because a command that only
/// talks to the server needs none of the document's secrets.
pub struct ConfigFile {
    path: PathBuf,
    text: String,
    content: serde_json::Map<String, Value>,
}

impl ConfigFile {
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let name = path.display();
        let bytes = read_limited(path, MAX_FILE_MIB).map_err(|error| {
            ConfigError(format!(
                "cannot read {name}: {error}; name a file with --config, or write one with `portico init`"
            ))
        })?;
        let text = decode(bytes).map_err(|problem| ConfigError(format!("{name}: {problem}")))?;
        let table: toml::Table = toml::from_str(&text).map_err(|error| {
            // The error's own display quotes the line, which may hold a secret.
            let line = line_at(&text, error.span().map_or(0, |span| span.start));
            let pasted =
                text.lines().nth(line.saturating_sub(1)).and_then(|line| line.chars().find(is_pasted));
            let hint = pasted.map(|found| {
                format!("; the line holds U+{:04X}, so retype its spaces and quotes", u32::from(found))
            });
            let (cause, hint) = (one_line(error.message()), hint.unwrap_or_default());
            ConfigError(format!("{name}:{line}: this is not valid TOML: {cause}{hint}"))
        })?;
        let content = table.into_iter().map(|(key, value)| (key, to_json(value))).collect();
        Ok(Self { path: path.into(), text, content })
    }

    /// `[server]`, with its paths made absolute.
    pub fn server(&self) -> Result<ServerSettings, ConfigError> {
        self.server_for(Need::Everything)
    }

    /// The same, without the settings that are not needed and whose variable or file is out of reach.
    pub fn server_for(&self, need: Need) -> Result<ServerSettings, ConfigError> {
        let Some(section) = self.content.get("server") else {
            let cure = match self.content.keys().find(|key| suggest(key, ["server"]).starts_with("did")) {
                Some(key) => {
                    Problems::one(Key::of(&[key]), format!("unknown key `{key}`; did you mean `server`?"))
                }
                None => Problems::one(Key::default(), "add a [server] table with the `issuer`"),
            };
            return Err(self.report(cure));
        };
        let key = Key::of(&["server"]);
        let mut needed = section.clone();
        if let Some(table) = needed.as_object_mut() {
            table.retain(|name, value| need.includes(name) || self.resolve(&key, value.clone()).is_ok());
            if section.get("issuer").is_some() {
                table.entry("issuer").or_insert("https://unknown.invalid".into());
            }
        }
        let read = self.resolve(&key, needed).and_then(|section| deserialize(&key, section));
        let mut server: ServerSettings = read.map_err(|problems| self.report(problems))?;
        if server.data_dir.as_os_str().is_empty() {
            let problem = Problems::one(key.join("data_dir"), "name a folder, or leave this key out");
            return Err(self.report(problem));
        }
        let authorities = server.database_url.as_mut().and_then(|url| url.authorities.as_mut());
        for path in [
            Some(&mut server.data_dir),
            server.cache_dir.as_mut(),
            server.templates_dir.as_mut(),
            server.geoip_file.as_mut(),
            authorities,
            server.smtp.as_mut().and_then(|smtp| smtp.ca_file.as_mut()),
        ]
        .into_iter()
        .flatten()
        {
            *path = self.beside(path);
        }
        // Behind a proxy on this machine, everybody may seem to come from loopback.
        if server.issuer.is_https() && server.tls.is_none() && section.get("metrics_from").is_none() {
            server.metrics_from.clear();
        }
        if let Some((name, cure)) = server.smtp.as_ref().and_then(SmtpSettings::problem) {
            return Err(self.report(Problems::one(key.join("smtp").join(name), cure)));
        }
        if let Some(Err(cause)) =
            server.smtp.as_ref().filter(|_| need.includes("smtp")).map(SmtpSettings::authorities)
        {
            return Err(self.report(Problems::one(key.join("smtp").join("ca_file"), cause)));
        }
        if let Some(tls) = &mut server.tls {
            if !server.issuer.is_https() {
                return Err(self.report(Problems::one(
                    key.join("issuer"),
                    "with `tls`, the issuer must start with https",
                )));
            }
            (tls.certificate, tls.key) = (self.beside(&tls.certificate), self.beside(&tls.key));
        }
        Ok(server)
    }

    /// The rest, with its secrets fetched and its paths made absolute.
    pub fn document(&self) -> Result<Document, ConfigError> {
        let mut content = self.content.clone();
        content.remove("server");
        let read = self.resolve(&Key::default(), content.into()).and_then(Document::from_value);
        let mut document = read.map_err(|problems| self.report(problems))?;
        for path in document.plugins.values_mut().filter_map(|plugin| plugin.path.as_mut()) {
            *path = self.beside(path);
        }
        Ok(document)
    }

    pub fn client_ids(&self) -> Vec<String> {
        self.content
            .get("clients")
            .and_then(Value::as_object)
            .into_iter()
            .flat_map(|clients| clients.keys().cloned())
            .collect()
    }

    /// It reads nothing else, and so needs none of the file's secrets.
    pub fn mail_plugin(&self) -> Option<&str> {
        self.content.get("mail")?.get("plugin")?.as_str()
    }

    /// The same configuration, for a server that must touch nothing of the real one's.
    pub fn with_data_dir(mut self, folder: &Path) -> Self {
        if let Some(server) = self.content.get_mut("server").and_then(Value::as_object_mut) {
            server.insert("data_dir".into(), folder.to_string_lossy().into());
            server.remove("cache_dir");
            server.remove("database_url");
        }
        self
    }

    /// Tells whether `[server]` has changed since a server started.
    pub fn server_digest(&self) -> Digest {
        Digest::of(self.content.get("server").map(Value::to_string).unwrap_or_default())
    }

    fn beside(&self, path: &Path) -> PathBuf {
        // The same from any working folder. Links stay, so that a link that is switched is followed.
        let folder = folder_of(&self.path);
        let climbs = folder.components().any(|part| part == Component::ParentDir);
        let path = folder.canonicalize().ok().filter(|_| climbs).as_deref().unwrap_or(folder).join(path);
        std::path::absolute(&path).unwrap_or(path)
    }

    fn resolve(&self, key: &Key, value: Value) -> Result<Value, Problems> {
        secrets::fetch(key, value, folder_of(&self.path))
    }

    /// Writes each problem as `FILE:LINE: KEY: MESSAGE`.
    pub fn report(&self, problems: Problems) -> ConfigError {
        let root = DeTable::parse(&self.text).ok().map(|table| DeValue::Table(table.into_inner()));
        let mut lines: Vec<_> = problems
            .0
            .iter()
            .map(|problem| (root.as_ref().and_then(|root| offset_of(root, &problem.key.0)), problem))
            .collect();
        lines.sort_by_key(|(offset, _)| *offset);
        let lines = lines.into_iter().map(|(offset, problem)| {
            let line = offset.map(|offset| format!(":{}", line_at(&self.text, offset))).unwrap_or_default();
            one_line(&format!("{}{line}: {problem}", self.path.display()))
        });
        ConfigError(lines.collect::<Vec<_>>().join("\n"))
    }
}

/// Where a key is written, or else the nearest key above it.
fn offset_of(value: &DeValue<'_>, key: &[String]) -> Option<usize> {
    let (first, rest) = key.split_first()?;
    let (span, child) = match value {
        DeValue::Table(table) => table
            .iter()
            .find(|(name, _)| name.get_ref() == first)
            .map(|(name, child)| (name.span(), child))?,
        DeValue::Array(items) => {
            items.get(first.parse::<usize>().ok()?).map(|child| (child.span(), child))?
        }
        _ => return None,
    };
    offset_of(child.get_ref(), rest).or(Some(span.start))
}

fn to_json(value: toml::Value) -> Value {
    match value {
        toml::Value::String(text) => text.into(),
        toml::Value::Integer(number) => number.into(),
        toml::Value::Float(number) => number.into(),
        toml::Value::Boolean(flag) => flag.into(),
        toml::Value::Datetime(time) => time.to_string().into(),
        toml::Value::Array(items) => items.into_iter().map(to_json).collect(),
        toml::Value::Table(table) => table.into_iter().map(|(key, value)| (key, to_json(value))).collect(),
    }
}

//! The files that a plugin brings: page templates, page scripts and translations.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::templates::Templates;
use crate::config::PluginSettings;
use crate::request::messages::Catalog;

const MAX_SCRIPT_BYTES: usize = 64 * 1024;

pub const FOLDERS: [&str; 3] = ["templates", "scripts", "messages"];

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct File {
    pub path: String,
    #[serde(serialize_with = "as_text", deserialize_with = "from_text")]
    pub content: Vec<u8>,
}

fn as_text<S: Serializer>(content: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(std::str::from_utf8(content).map_err(serde::ser::Error::custom)?)
}

fn from_text<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
    String::deserialize(deserializer).map(String::into_bytes)
}

impl File {
    pub fn is_of_a_known_kind(&self) -> bool {
        self.path.split_once('/').is_some_and(|(folder, _)| FOLDERS.contains(&folder))
    }
}

#[derive(Default)]
pub struct Files {
    pub templates: Templates,
    pub scripts: BTreeMap<String, String>,
    pub messages: Arc<Catalog>,
}

impl Files {
    pub fn new(files: &[File], settings: &PluginSettings) -> Result<Self, String> {
        let (mut templates, mut scripts, mut messages) = (Vec::new(), BTreeMap::new(), Catalog::default());
        for File { path, content } in files {
            let refused = |problem: &str| format!("its file `{path}` is refused: {problem}");
            match path.split_once('/') {
                Some(("templates", name)) => templates.push((name.into(), content.clone())),
                Some(("scripts", name)) => _ = scripts.insert(name.into(), script(content).map_err(refused)?),
                Some(("messages", name)) => {
                    messages.add(name, content).map_err(|problem| refused(&problem))?
                }
                _ => {
                    return Err(refused(
                        "this server takes only `templates/NAME`, `scripts/NAME` and `messages/NAME`",
                    ));
                }
            }
        }
        Ok(Self { templates: Templates::new(templates, settings)?, scripts, messages: messages.into() })
    }
}

/// A script stands inside its page, so it must not hold what would end its element. Browsers take
/// its digest after they have changed line ends, and so must the host.
fn script(content: &[u8]) -> Result<String, &'static str> {
    let source = std::str::from_utf8(content)
        .map_err(|_| "it is not UTF-8")?
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    if source.len() > MAX_SCRIPT_BYTES {
        Err("it is over 64 KiB")
    } else if ["</script", "<!--", "\0"].iter().any(|mark| source.to_ascii_lowercase().contains(mark)) {
        Err("it holds `</script`, `<!--` or a null byte; write those with an escape")
    } else {
        Ok(source)
    }
}

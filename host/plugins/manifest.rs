//! What a component says about itself, and whether this release can give it what it needs.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::files::{FOLDERS, File};
use super::json::parse_json;
use crate::base::secret::Digest;
use crate::base::text::one_line;
use crate::config::{Capability, Key, explain};

/// The version in the WIT's `package` line.
pub const WIT_VERSION: (u32, u32, u32) = (1, 1, 0);
/// The term of a node that runs scripts. Its number rises when they get something new.
const SCRIPTS: &str = "scripts=1";

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    clap::ValueEnum,
    utoipa::ToSchema,
)]
#[serde(rename_all = "kebab-case")]
pub enum Hook {
    PersonAuthentication,
    Ropc,
    UpdateToken,
    Event,
    BeforeUserChange,
    Route,
    Mail,
    Schedule,
}

impl fmt::Display for Hook {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::PersonAuthentication => "person-authentication",
            Self::Ropc => "ropc",
            Self::UpdateToken => "update-token",
            Self::Event => "event",
            Self::BeforeUserChange => "before-user-change",
            Self::Route => "route",
            Self::Mail => "mail",
            Self::Schedule => "schedule",
        })
    }
}

/// Why a plugin does not load.
#[derive(Clone)]
pub struct Flaw {
    /// Within the plugin's table.
    pub key: Key,
    pub cause: String,
    /// A later release may load it.
    pub is_too_new: bool,
}

impl Flaw {
    pub fn new(cause: impl AsRef<str>) -> Self {
        Self { key: Key::default(), cause: one_line(cause.as_ref()), is_too_new: false }
    }

    pub fn too_new(cause: impl AsRef<str>) -> Self {
        Self { is_too_new: true, ..Self::new(cause) }
    }
}

/// All that can be learned of a component under one config, unchecked.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Description {
    pub digest: Digest,
    /// The version of `portico:plugin` that it was built for.
    pub wit_version: String,
    pub hooks: Vec<Hook>,
    pub has_account_entries: bool,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_script: bool,
    pub name: String,
    pub version: String,
    pub title: String,
    pub capabilities: Vec<String>,
    /// As JSON.
    pub properties: String,
    /// As JSON.
    pub config_schema: Option<String>,
    pub files: Vec<File>,
}

/// The part of a manifest that can grow.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Properties {
    pub per_grant: bool,
    /// Scopes that only a hook can add.
    pub scopes: Vec<String>,
}

/// A description that has been checked.
#[derive(Clone, Default)]
pub struct Manifest {
    pub wit_version: String,
    pub hooks: Vec<Hook>,
    pub has_account_entries: bool,
    pub name: String,
    pub version: String,
    pub title: String,
    pub capabilities: BTreeSet<Capability>,
    pub config_schema: Option<Value>,
    pub properties: Properties,
    /// What a node must understand to load it.
    pub terms: BTreeSet<String>,
}

/// What a component may need of this release. The capabilities are among the configuration's terms.
pub fn known_terms() -> BTreeSet<String> {
    let (major, minor, _) = WIT_VERSION;
    let contracts = (0..=minor).map(|minor| format!("contract={major}.{minor}"));
    let properties = property_terms(&serde_json::to_string(&Properties::default()).unwrap_or_default());
    contracts
        .chain([SCRIPTS.into()])
        .chain(properties)
        .chain(FOLDERS.map(|folder| format!("files={folder}")))
        .collect()
}

fn property_terms(json: &str) -> impl Iterator<Item = String> + use<> {
    let properties: Map<String, Value> = serde_json::from_str(json).unwrap_or_default();
    properties.into_iter().map(|(name, _)| format!("property={name}"))
}

impl Description {
    pub fn terms(&self) -> BTreeSet<String> {
        let contract = self.wit_version.split('.').take(2).collect::<Vec<_>>().join(".");
        let capabilities = self.capabilities.iter().map(|name| format!("config.plugins.*.grants.*={name}"));
        let folders =
            self.files.iter().filter_map(|file| Some(format!("files={}", file.path.split_once('/')?.0)));
        capabilities
            .chain(folders)
            .chain(property_terms(&self.properties))
            .chain([format!("contract={contract}")])
            .chain(self.is_script.then(|| SCRIPTS.into()))
            .collect()
    }

    pub fn check(&self) -> Result<Manifest, Flaw> {
        if [&self.name, &self.version, &self.title].iter().any(|text| text.len() > 128) {
            return Err(Flaw::new("its name, version and title may have 128 bytes each"));
        }
        let known = |name: &String| {
            Capability::named(name).ok_or_else(|| {
                Flaw::too_new(format!("it wants the capability `{name}`, which this server lacks"))
            })
        };
        let properties = serde_json::from_str(&self.properties).map_err(|error| Flaw {
            is_too_new: !known_terms().is_superset(&property_terms(&self.properties).collect()),
            ..Flaw::new(format!("its manifest's properties: {}", explain(&error.to_string())))
        })?;
        let schema = self.config_schema.as_deref().map(parse_json).transpose();
        Ok(Manifest {
            wit_version: self.wit_version.clone(),
            hooks: self.hooks.clone(),
            has_account_entries: self.has_account_entries,
            name: one_line(&self.name),
            version: one_line(&self.version),
            title: self.title.clone(),
            capabilities: self.capabilities.iter().map(known).collect::<Result<_, _>>()?,
            config_schema: schema.map_err(|error| Flaw::new(format!("as its config schema, {error}")))?,
            properties,
            terms: self.terms(),
        })
    }
}

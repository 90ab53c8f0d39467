//! What the store holds about the configuration and the plugins. It is encrypted, since a plugin's
//! config can hold secrets.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::base::clock::Timestamp;
use crate::base::fault::{Fault, Result};
use crate::base::secret::Digest;
use crate::config::{Capability, Document, PluginSettings};
use crate::keys::Sealed;
use crate::plugins::{Candidate, Registry, Trust, is_bundled};
use crate::services::Services;
use crate::standing::Incarnations;
use crate::store::{Batch, FORMAT, Record, Unknown, Version};

/// The active version and those that `rollback` can return to.
const KEPT_VERSIONS: usize = 5;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct State {
    pub revision: u64,
    #[serde(serialize_with = "Document::serialize_stored")]
    pub document: Document,
    /// The file's document when it was last applied. What differs from it was changed through the API.
    #[serde(serialize_with = "Document::serialize_stored")]
    pub file: Document,
    /// The digests of the files that were applied before that one, the latest first.
    pub earlier_files: Vec<Digest>,
    pub installed: BTreeMap<String, Installation>,
    #[serde(default, skip_serializing_if = "Incarnations::is_empty")]
    pub(super) incarnations: Incarnations,
}

/// What stands behind one plugin name.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Installation {
    /// The active one first.
    pub versions: Vec<PluginVersion>,
    pub disabled: bool,
    /// What was last taken from the plugin's `path`. Only a change of it replaces a pushed version.
    pub file: Option<(PathBuf, Digest)>,
    /// Logins from before this revision may not go on with another version than the active one.
    pub withdrawn_at: u64,
    /// The revision that last changed its component, its grants or its config. If an earlier release wrote
    /// the state, that may be any up to the present one.
    #[serde(default)]
    changed_at: Option<u64>,
    /// What the bundled plugin of this name was granted, for a pushed version to inherit.
    pub inherited: Vec<Capability>,
    /// The scopes that it guarded when it last loaded. They stay guarded while it is broken.
    pub guarded_scopes: Vec<String>,
    /// What a later release has added.
    #[serde(flatten)]
    unknown: Map<String, Value>,
}

/// The settings that a push can change together with the component.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Tuning {
    pub grants: Option<Vec<Capability>>,
    pub config: Map<String, Value>,
}

impl Tuning {
    pub fn of(document: &Document, plugin: &str) -> Self {
        let PluginSettings { grants, config, .. } = document.plugins.get(plugin).cloned().unwrap_or_default();
        Self { grants, config }
    }

    /// `inherited` is what it has without a list of its own.
    pub fn keep_grants(&mut self, inherited: &[Capability], is_kept: impl Fn(&Capability) -> bool) {
        let held = self.grants.as_deref().unwrap_or(inherited);
        if !held.iter().all(&is_kept) {
            self.grants = Some(held.iter().copied().filter(is_kept).collect());
        }
    }
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct PluginVersion {
    pub digest: Digest,
    /// Its file's name, if it is a script.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub script: Option<String>,
    /// The version that the plugin gives itself.
    pub version: String,
    pub source: Source,
    pub added_at: Timestamp,
    /// The operator has backed away from it, so a rollback returns to it only by its digest.
    pub abandoned: bool,
    /// What it last ran with, if a push has changed that since.
    pub ran_with: Option<Tuning>,
    /// What a later release has added.
    #[serde(flatten)]
    pub unknown: Map<String, Value>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Source {
    Bundled,
    File,
    Pushed,
}

impl Installation {
    pub fn active(&self) -> Option<&PluginVersion> {
        self.versions.first()
    }

    /// Whether this was the active version before another took its place.
    pub fn has_replaced(&self, digest: Digest) -> bool {
        self.versions.iter().position(|version| version.digest == digest).is_some_and(|age| age > 0)
    }

    pub fn is_from(&self, source: Source) -> bool {
        self.active().is_some_and(|active| active.source == source)
    }

    pub fn activate(&mut self, digest: Digest, source: Source, added_at: Timestamp) {
        if self.active().is_some_and(|active| active.digest == digest) {
            return;
        }
        self.versions.retain(|kept| kept.digest != digest);
        self.add_version(digest, source, added_at);
    }

    /// A push of the active component with other settings is a version too, which a rollback undoes.
    pub fn add_version(&mut self, digest: Digest, source: Source, added_at: Timestamp) {
        let (version, abandoned, ran_with, unknown) = Default::default();
        let script =
            self.active().filter(|active| active.digest == digest).and_then(|active| active.script.clone());
        self.versions.insert(
            0,
            PluginVersion { digest, script, version, source, added_at, abandoned, ran_with, unknown },
        );
        // Pushes of settings alone must not crowd out the component before.
        let is_repeat =
            |pair: &[PluginVersion]| matches!(pair, [later, earlier] if later.digest == earlier.digest);
        let oldest_repeat = self.versions.windows(2).rposition(is_repeat).filter(|place| *place > 0);
        if let Some(place) = oldest_repeat.filter(|_| self.versions.len() > KEPT_VERSIONS) {
            self.versions.remove(place + 1);
        }
        self.versions.truncate(KEPT_VERSIONS);
    }
}

#[derive(Serialize, Deserialize)]
struct StoredState(Sealed);

impl Record for StoredState {
    const TABLE: &'static str = "deployment";
    const FORMAT: u8 = 2;
}

/// What the store held when a state was read or written.
#[derive(Clone, Default)]
pub(super) struct Origin {
    /// None in a new store.
    pub version: Option<Version>,
    unknown: Unknown,
}

/// Why a stored state cannot be read, if a setting is to blame.
fn unknown_setting(json: &[u8]) -> Option<Fault> {
    let mut state: Map<String, Value> = serde_json::from_slice(json).ok()?;
    let key =
        ["document", "file"].into_iter().find_map(|part| Document::unreadable_key(state.remove(part)?))?;
    Some(Fault::Internal(format!(
        "a later release has stored a setting that this one does not know, at {key}; upgrade this node, or \
         remove the setting at a node of that release"
    )))
}

impl State {
    pub const TABLE: &str = StoredState::TABLE;

    /// In a new store it is revision 0: nothing.
    pub(super) async fn load(services: &Services) -> Result<(Self, Origin)> {
        let Some(stored) = services.store.get::<StoredState>("").await? else {
            return Ok(Default::default());
        };
        let json = services.master.open(&["deployment"], &stored.value.0)?;
        let (state, unknown) =
            Unknown::read(&json).map_err(|fault| unknown_setting(&json).unwrap_or(fault))?;
        Ok((state, Origin { version: Some(stored.version), unknown }))
    }

    /// Has events from now on go to its listeners.
    pub(super) fn address_events(&self, services: &Services) {
        services.listeners.follow(&self.document, self.revision);
    }

    /// The same for a command that works on the store while no server runs. Its events wait for the next start.
    pub async fn address_events_as_stored(services: &Services) -> Result<()> {
        // The upgrade of an older store is a starting server's, and that store has no listener.
        if services.store.format().await? == FORMAT {
            Self::load(services).await?.0.address_events(services);
        }
        Ok(())
    }

    /// The stored state, and a batch that applies only while it stays so.
    pub async fn secure(services: &Services, batch: &mut Batch) -> Result<Self> {
        let (state, origin) = Self::load(services).await?;
        batch.expect::<StoredState>("", origin.version);
        Ok(state)
    }

    /// Has a batch store the stored state again, as this release writes it.
    pub async fn rewrite(services: &Services, batch: &mut Batch) -> Result<()> {
        let (state, origin) = Self::load(services).await?;
        origin.version.map_or(Ok(()), |_| state.save(services, &origin, batch).map(drop))
    }

    pub(super) async fn version(services: &Services) -> Result<Option<Version>> {
        services.store.version::<StoredState>("").await
    }

    pub(super) fn save(&self, services: &Services, replacing: &Origin, batch: &mut Batch) -> Result<Origin> {
        batch.expect::<StoredState>("", replacing.version);
        let json = replacing.unknown.write(self)?;
        let version =
            batch.put_versioned("", &StoredState(services.master.seal(&["deployment"], &json)?), None)?;
        let unknown =
            if replacing.unknown.is_empty() { Unknown::default() } else { Unknown::read::<Self>(&json)?.1 };
        Ok(Origin { version: Some(version), unknown })
    }

    /// With only what a revision keeps.
    pub(super) fn of_revision(
        revision: u64,
        document: Document,
        installed: BTreeMap<String, Installation>,
    ) -> Self {
        Self { revision, document, installed, ..Self::default() }
    }

    pub fn warnings(&self) -> Vec<String> {
        self.document.warnings(|plugin| self.installed.contains_key(plugin), is_bundled)
    }

    /// Gives the active version these settings. The earlier ones remember theirs, for a rollback.
    pub fn retune(&mut self, name: &str, new: Tuning) {
        let old = Tuning::of(&self.document, name);
        let versions = self.installed.get_mut(name).into_iter().flat_map(|it| it.versions.iter_mut());
        for (age, version) in versions.enumerate() {
            let its_own = version.ran_with.take().unwrap_or_else(|| old.clone());
            version.ran_with = (age > 0 && its_own != new).then_some(its_own);
        }
        if old != new {
            let settings = self.document.plugins.entry(name.into()).or_default();
            (settings.grants, settings.config) = (new.grants, new.config);
            if *settings == PluginSettings::default() && !self.file.plugins.contains_key(name) {
                self.document.plugins.remove(name);
            }
        }
    }

    /// Takes the grants that a change of the configuration has revoked from what the earlier versions remember.
    pub(super) fn forget_revoked(&mut self, before: &Self) {
        for (name, installation) in &mut self.installed {
            let [old, new] = [&before.document, &self.document].map(|document| {
                let grants = document.plugins.get(name).and_then(|settings| settings.grants.as_ref());
                grants.unwrap_or(&installation.inherited)
            });
            for tuning in installation.versions.iter_mut().filter_map(|version| version.ran_with.as_mut()) {
                tuning.keep_grants(&installation.inherited, |grant| {
                    new.contains(grant) || !old.contains(grant)
                });
            }
        }
    }

    /// Whether the operator has replaced a plugin with `--now` since a revision.
    pub fn has_withdrawn(&self, name: &str, since: u64) -> bool {
        self.installed.get(name).is_some_and(|installation| since < installation.withdrawn_at)
    }

    /// Whether a plugin may decide otherwise than it did at a revision.
    pub fn has_changed(&self, name: &str, since: u64) -> bool {
        self.installed
            .get(name)
            .is_none_or(|installation| since < installation.changed_at.unwrap_or(self.revision))
    }

    /// Records which clients and plugins this revision has made other than they were in the one before.
    pub(super) fn succeed(&mut self, before: &Self) {
        self.incarnations.follow(&before.document, &self.document, before.revision);
        for (name, installation) in &mut self.installed {
            let digest = |installation: &Installation| installation.active().map(|active| active.digest);
            let same = before.installed.get(name).filter(|earlier| {
                digest(earlier) == digest(installation)
                    && Tuning::of(&before.document, name) == Tuning::of(&self.document, name)
            });
            installation.changed_at =
                Some(same.map_or(self.revision, |earlier| earlier.changed_at.unwrap_or(before.revision)));
        }
    }

    /// The scopes that only a hook can add. A plugin that is disabled and bound nowhere guards none.
    pub fn guarded_scopes(&self) -> impl Iterator<Item = &String> {
        let counts = |(name, installation): &(&String, &Installation)| {
            !installation.disabled || !Registry::uses(&self.document, name).is_empty()
        };
        self.installed.iter().filter(counts).flat_map(|(_, installation)| &installation.guarded_scopes)
    }

    pub(super) fn candidates(&self) -> BTreeMap<String, Candidate> {
        let candidate = |(name, installation): (&String, &Installation)| {
            let active = installation.active()?;
            let trust = match active.source {
                Source::Bundled => Trust::Bundled,
                Source::Pushed => Trust::Limited(installation.inherited.clone()),
                Source::File => Trust::Limited(Vec::new()),
            };
            let settings = self.document.plugins.get(name).cloned().unwrap_or_default();
            Some((
                name.clone(),
                Candidate {
                    digest: active.digest,
                    script: active.script.clone(),
                    settings,
                    trust,
                    disabled: installation.disabled,
                },
            ))
        };
        self.installed.iter().filter_map(candidate).collect()
    }
}

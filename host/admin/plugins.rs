//! Swaps, lists and retires plugins on a live server.

use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::{Error, Result};
use crate::base::clock::Timestamp;
use crate::base::secret::Digest;
use crate::base::text::{is_simple_name, suggest};
use crate::config::Capability;
use crate::deployment::{Deployment, Deployments, Draft, Installation, PluginVersion, Source, Tuning};
use crate::monitoring::audit::Author;
use crate::plugins::{Hook, LogEntry, Registry, Statistics, Upload, is_bundled};

#[derive(Serialize, ToSchema)]
pub struct VersionInfo {
    /// The component's SHA-256 digest.
    pub digest: String,
    /// The version that the plugin gives itself.
    pub version: String,
    pub source: Source,
    #[schema(value_type = u64)]
    pub added_at: Timestamp,
    /// Whether it was rolled back from, so that a rollback returns to it only by its digest.
    pub abandoned: bool,
}

impl From<&PluginVersion> for VersionInfo {
    fn from(&PluginVersion { digest, ref version, source, added_at, abandoned, .. }: &PluginVersion) -> Self {
        Self { digest: digest.to_string(), version: version.clone(), source, added_at, abandoned }
    }
}

#[derive(Serialize, ToSchema)]
pub struct PluginInfo {
    pub name: String,
    /// `active`, `disabled`, or `broken` for one that did not load.
    pub state: &'static str,
    /// Why it did not load.
    pub problem: Option<String>,
    #[serde(flatten)]
    pub active: VersionInfo,
    /// What `rollback` can return to, the latest first.
    pub history: Vec<VersionInfo>,
    pub hooks: Vec<Hook>,
    pub grants: Vec<Capability>,
    /// The keys of the configuration that name it.
    pub used_by: Vec<String>,
    pub config_schema: Option<Value>,
    pub statistics: Statistics,
}

fn info(deployments: &Deployments, current: &Deployment, name: &str) -> Option<PluginInfo> {
    let (installation, loaded) = (current.state.installed.get(name)?, current.plugins.loaded(name)?);
    let ((active, history), plugin) = (installation.versions.split_first()?, loaded.as_ref().ok());
    Some(PluginInfo {
        name: name.into(),
        state: if installation.disabled { "disabled" } else { plugin.map_or("broken", |_| "active") },
        problem: loaded.as_ref().err().map(ToString::to_string),
        active: active.into(),
        history: history.iter().map(Into::into).collect(),
        hooks: plugin.map(|plugin| plugin.hooks().to_vec()).unwrap_or_default(),
        grants: plugin.into_iter().flat_map(|plugin| plugin.grants()).copied().collect(),
        used_by: Registry::uses(&current.state.document, name).iter().map(ToString::to_string).collect(),
        config_schema: plugin.and_then(|plugin| plugin.manifest().config_schema.clone()),
        statistics: deployments.runtime.activity(name, &deployments.services.metrics).statistics(),
    })
}

pub fn list(deployments: &Deployments) -> Vec<PluginInfo> {
    let current = deployments.current();
    current.state.installed.keys().filter_map(|name| info(deployments, &current, name)).collect()
}

pub(super) fn unknown(current: &Deployment, name: &str) -> Error {
    Error::NotFound(format!(
        "there is no plugin `{name}`; {}",
        suggest(name, current.state.installed.keys().map(String::as_str))
    ))
}

pub fn show(deployments: &Deployments, name: &str) -> Result<PluginInfo> {
    let current = deployments.current();
    info(deployments, &current, name).ok_or_else(|| unknown(&current, name))
}

pub fn log(deployments: &Deployments, name: &str, after: u64) -> Result<Vec<LogEntry>> {
    show(deployments, name)
        .map(|_| deployments.runtime.activity(name, &deployments.services.metrics).log(after))
}

fn installation<'a>(draft: &'a mut Draft<'_>, name: &str) -> Result<&'a mut Installation> {
    draft.state.installed.get_mut(name).ok_or_else(|| unknown(&draft.base, name))
}

/// Ends the logins that began on another version than the one that is now active, and takes the
/// replaced version out of the history, so that no rollback returns to it.
fn withdraw(draft: &mut Draft<'_>, name: &str) -> Result<()> {
    let (replaced, next_revision) = (draft.base.plugins.digest(name), draft.state.revision + 1);
    let installation = installation(draft, name)?;
    let active = installation.active().map(|active| active.digest);
    installation
        .versions
        .retain(|version| Some(version.digest) == active || Some(version.digest) != replaced);
    installation.withdrawn_at = next_revision;
    Ok(())
}

/// A push was repeated for the sake of `now`, so what is unsafe is the version before, or the component before.
fn abandon_previous(versions: &mut [PluginVersion]) {
    let Some((active, earlier)) = versions.split_first_mut() else { return };
    let component = earlier.iter().map(|version| version.digest).find(|digest| *digest != active.digest);
    for (age, version) in earlier.iter_mut().enumerate() {
        version.abandoned |= age == 0 || Some(version.digest) == component;
    }
}

pub struct Push {
    pub upload: Upload,
    /// Granted in the same revision, beside what the name has.
    pub grants: Vec<Capability>,
    /// Replaces the plugin's config in the same revision.
    pub config: Option<serde_json::Map<String, Value>>,
    pub now: bool,
}

pub async fn push(deployments: &Deployments, author: &Author, name: &str, push: Push) -> Result<PluginInfo> {
    if !is_simple_name(name) {
        return Err(Error::Invalid(
            "name a plugin with up to 64 letters, digits, `-` and `_`, a letter first".into(),
        ));
    }
    let mut draft = deployments.draft().await;
    let digest = draft.install(name, push.upload, Source::Pushed);
    let inherited = installation(&mut draft, name)?.inherited.clone();
    let mut tuning = Tuning::of(&draft.state.document, name);
    if !push.grants.is_empty() {
        let grants = tuning.grants.get_or_insert(inherited);
        grants.extend(push.grants);
        grants.sort_unstable();
        grants.dedup();
    }
    tuning.config = push.config.unwrap_or(tuning.config);
    let is_repeated = draft.base.plugins.digest(name) == Some(digest);
    if is_repeated && tuning != Tuning::of(&draft.state.document, name) {
        installation(&mut draft, name)?.add_version(digest, Source::Pushed, deployments.services.clock.now());
    }
    if is_repeated && push.now {
        abandon_previous(&mut installation(&mut draft, name)?.versions);
    }
    draft.state.retune(name, tuning);
    finish(deployments, draft, author, ("plugin.pushed", name, digest), push.now).await
}

/// Returns to the version before the active one, or to the one whose digest starts with `to`, and
/// to its grants and config if a push has changed them. No grant that was revoked comes back.
pub async fn rollback(
    deployments: &Deployments,
    author: &Author,
    name: &str,
    to: Option<&str>,
    now: bool,
) -> Result<PluginInfo> {
    let mut draft = deployments.draft().await;
    let held = Tuning::of(&draft.state.document, name).grants;
    let Installation { versions, inherited, .. } = installation(&mut draft, name)?;
    let is_wanted = |version: &PluginVersion| match to.filter(|to| !to.is_empty()) {
        Some(to) => version.digest.to_string().starts_with(to),
        None => !version.abandoned,
    };
    if versions.len() < 2 {
        return Err(Error::Conflict(format!("`{name}` has no earlier version; push the one that you want")));
    }
    let Some(place) = versions.iter().skip(1).position(is_wanted) else {
        return Err(Error::Conflict(format!(
            "the history of `{name}` holds no such earlier version; `portico plugin show {name}` lists it, and an abandoned one needs --to"
        )));
    };
    // The version that is left goes last, where it is the first to be dropped.
    versions.rotate_left(1);
    versions.last_mut().into_iter().for_each(|left| left.abandoned = true);
    let chosen = versions.remove(place);
    versions.truncate(versions.len() - usize::from(now));
    let (digest, mut tuning) = (chosen.digest, chosen.ran_with.clone());
    // A push only adds grants, so one that an earlier version had and this one lacks was revoked.
    if let Some(tuning) = tuning.as_mut().filter(|_| !chosen.abandoned) {
        tuning.keep_grants(inherited, |grant| held.as_ref().unwrap_or(inherited).contains(grant));
    }
    versions.insert(0, PluginVersion { abandoned: false, ..chosen });
    tuning.into_iter().for_each(|tuning| draft.state.retune(name, tuning));
    finish(deployments, draft, author, ("plugin.rolled_back", name, digest), now).await
}

async fn finish(
    deployments: &Deployments,
    mut draft: Draft<'_>,
    author: &Author,
    (kind, name, digest): (&str, &str, Digest),
    now: bool,
) -> Result<PluginInfo> {
    if now {
        withdraw(&mut draft, name)?;
    }
    draft.must_load = Some(name.into());
    let summary = format!(
        "the plugin {name} is now {}{}",
        digest.short(),
        if now { ", and earlier logins on it are ended" } else { "" }
    );
    draft.commit(author, kind, &summary).await?;
    show(deployments, name)
}

/// While a plugin is disabled, whatever needs it fails closed, logins in progress too.
pub async fn set_disabled(
    deployments: &Deployments,
    author: &Author,
    name: &str,
    disabled: bool,
) -> Result<PluginInfo> {
    let mut draft = deployments.draft().await;
    installation(&mut draft, name)?.disabled = disabled;
    let done = if disabled { "disabled" } else { "enabled" };
    draft.about = Some(name.into());
    draft.commit(author, &format!("plugin.{done}"), &format!("{done} the plugin {name}")).await?;
    show(deployments, name)
}

/// Removes a plugin that nothing names, with its settings. Under a bundled name it removes the
/// operator's versions, and the bundled one returns with the settings that it had, or else the file's.
pub async fn remove(deployments: &Deployments, author: &Author, name: &str) -> Result<()> {
    let mut draft = deployments.draft().await;
    let only_bundled =
        installation(&mut draft, name)?.versions.iter().all(|version| version.source == Source::Bundled);
    let uses: Vec<_> = Registry::uses(&draft.state.document, name).iter().map(ToString::to_string).collect();
    if only_bundled {
        let cure = if is_bundled(name) { "disable it" } else { "take its table out of the configuration" };
        return Err(Error::Conflict(format!("`{name}` is bundled and cannot be removed; {cure} instead")));
    } else if is_bundled(name) {
        let versions = std::mem::take(&mut installation(&mut draft, name)?.versions);
        let tuning = match versions.into_iter().find(|version| version.source == Source::Bundled) {
            Some(bundled) => bundled.ran_with,
            None => Some(Tuning::of(&draft.state.file, name)),
        };
        tuning.into_iter().for_each(|tuning| draft.state.retune(name, tuning));
        draft.state.document.plugins.entry(name.into()).and_modify(|settings| settings.path = None);
    } else if uses.is_empty() {
        draft.state.installed.remove(name);
        draft.state.document.plugins.remove(name);
    } else {
        return Err(Error::Conflict(format!("`{name}` is in use; first take it out of {}", uses.join(", "))));
    }
    draft.about = Some(name.into());
    draft.commit(author, "plugin.removed", &format!("removed the plugin {name}")).await?;
    Ok(())
}

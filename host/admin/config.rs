//! Reads and changes the configuration document. Secrets go out redacted, and may come back so.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Error, Result};
use crate::base::clock::Timestamp;
use crate::config::edits::{Difference, differences};
use crate::config::{Document, Key, Problems, secrets};
use crate::deployment::{Deployments, Draft, FromFile, Outcome, Revision, Source};
use crate::monitoring::audit::Author;
use crate::services::Services;

/// What a change did, or on a dry run would do.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct Applied {
    /// The revision after it.
    pub revision: u64,
    pub changes: Vec<Difference>,
    /// The plugins that get another component.
    pub swapped: Vec<String>,
    /// The plugins that go, with their histories, because their `path` does.
    pub removed: Vec<String>,
    /// Settings that are unlikely to do what was meant, and why changed plugin files were left out.
    pub warnings: Vec<String>,
    /// Keys that were changed through the API, and keep that value although the file has another.
    pub kept: Vec<String>,
}

#[derive(Serialize, ToSchema)]
pub struct RevisionInfo {
    pub number: u64,
    #[schema(value_type = u64)]
    pub at: Timestamp,
    pub author: String,
    pub summary: String,
}

pub enum Edit {
    Replace(Value),
    /// RFC 6902.
    Patch(json_patch::Patch),
    /// The configuration file's document. Without `overwrite`, changes made through the API stay.
    File {
        document: Value,
        overwrite: bool,
    },
}

pub struct Conditions {
    /// The revisions that the caller will build on; any, if `None`.
    pub expected: Option<Vec<u64>>,
    pub dry_run: bool,
}

pub fn shown(services: &Services, document: &Document) -> Value {
    secrets::redact(&services.master, document.to_value())
}

pub async fn revisions(services: &Services) -> Result<Vec<RevisionInfo>> {
    let info = |Revision { number, at, author, summary, .. }| RevisionInfo { number, at, author, summary };
    Ok(Revision::all(services).await?.into_iter().map(info).collect())
}

pub async fn at_revision(services: &Services, number: u64) -> Result<Value> {
    let state = Revision::state_at(services, number).await?;
    Ok(shown(
        services,
        &state.ok_or_else(|| Error::NotFound(format!("revision {number} is not kept")))?.document,
    ))
}

pub async fn change(
    deployments: &Deployments,
    author: &Author,
    edit: Edit,
    conditions: Conditions,
) -> Result<Applied> {
    let (services, mut draft) = (&*deployments.services, deployments.draft().await);
    if conditions.expected.is_some_and(|expected| !expected.contains(&draft.state.revision)) {
        return Err(Error::Stale { current: draft.state.revision });
    }
    draft.dry_run = conditions.dry_run;
    let (mut kept, mut kind) = (Vec::new(), "config.changed");
    let base = draft.base.clone();
    let running = &base.state.document;
    match edit {
        Edit::Replace(document) => draft.state.document = parse(services, running, document).await?,
        Edit::Patch(patch) => {
            draft.state.document =
                parse(services, running, patched(shown(services, running), &patch)?).await?
        }
        Edit::File { document, overwrite } => {
            draft.may_go_back = true;
            (kept, kind) = (
                take_file(&mut draft, parse(services, running, document).await?, overwrite)?,
                "config.applied",
            );
        }
    }
    draft.with_files = true;
    let Outcome { before, after, mut warnings } = draft.commit(author, kind, "").await?;
    warnings.extend(after.state.warnings());
    let swapped = after
        .state
        .installed
        .keys()
        .filter(|name| before.plugins.digest(name) != after.plugins.digest(name))
        .cloned()
        .collect();
    let [old, new] =
        running.to_compare(&after.state.document).map(|it| secrets::redact(&services.master, it));
    let changes = differences(&old, &new);
    let removed = before.state.installed.keys().filter(|name| !after.state.installed.contains_key(*name));
    let removed = removed.cloned().collect();
    Ok(Applied { revision: after.state.revision, changes, swapped, removed, warnings, kept })
}

fn patched(mut document: Value, patch: &json_patch::Patch) -> Result<Value> {
    // Each copy can double the document.
    let copies =
        patch.iter().filter(|operation| matches!(operation, json_patch::PatchOperation::Copy(_))).count();
    if patch.len() > 1000 || copies > 8 {
        return Err(Error::Invalid("a patch can have 1,000 operations, 8 of them copies".into()));
    }
    json_patch::patch(&mut document, patch).map_err(|error| match error.kind {
        json_patch::PatchErrorKind::TestFailed => Error::Conflict(error.to_string()),
        _ => Error::Invalid(error.to_string()),
    })?;
    Ok(document)
}

fn take_file(draft: &mut Draft<'_>, file: Document, overwrite: bool) -> Result<Vec<String>> {
    if overwrite {
        let running = std::mem::replace(&mut draft.state.document, draft.state.file.clone());
        // A pushed component stays, and needs its grants and config where the file gives it none.
        let is_pushed =
            |name: &String| draft.state.installed.get(name).is_some_and(|it| it.is_from(Source::Pushed));
        let needed = running
            .plugins
            .into_iter()
            .filter(|(name, _)| is_pushed(name) && !file.plugins.contains_key(name));
        draft
            .state
            .document
            .plugins
            .extend(needed.filter(|(name, _)| !draft.state.file.plugins.contains_key(name)));
    }
    let FromFile { conflicts, kept } = draft.merge_file(file)?;
    if conflicts.is_empty() {
        return Ok(kept);
    }
    let keys: Vec<_> = conflicts.iter().map(Key::to_string).collect();
    Err(Error::Conflict(format!(
        "the file and the API both changed {}; copy the running values (`portico config show`) into the file, or pass --overwrite",
        keys.join(", ")
    )))
}

async fn parse(services: &Services, running: &Document, mut document: Value) -> Result<Document> {
    if document.get("server").is_some() {
        return Err(Problems::one(
            Key::of(&["server"]),
            "this table belongs to the process; change it in the file, and restart",
        )
        .into());
    }
    if secrets::has_redactions(&document) {
        document = secrets::restore(&services.master, document, running.to_stored());
    }
    // Only a document from before the last change of a secret gets here.
    if secrets::has_redactions(&document) {
        for revision in Revision::all(services).await? {
            match revision.state(services).await {
                Ok(Some(earlier)) => {
                    document = secrets::restore(&services.master, document, earlier.document.to_stored())
                }
                Err(fault) if fault.is_temporary() => return Err(fault.into()),
                Ok(None) | Err(_) => {}
            }
            if !secrets::has_redactions(&document) {
                break;
            }
        }
    }
    Ok(Document::from_value(secrets::complete(document)?)?)
}

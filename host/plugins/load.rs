//! Makes a plugin of a component: its manifest, its grants and its config, all checked.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use wasmtime::Store;

use super::bundled::{self, Bundled};
use super::call::{Call, Phase};
use super::compiled::{Compiled, Exports};
use super::files::{File, Files};
use super::installed::{Installed, Names};
use super::manifest::{Description, Flaw, Hook, Manifest};
use super::plugin::{Code, Gates, Plugin};
use super::runtime::{Components, Runtime, compile};
use super::script::Upload;
use super::seam::Caller;
use crate::base::fault::{self, Fault};
use crate::base::secret::Digest;
use crate::config::secrets::revealed;
use crate::config::{Capability, Key, KeySource, PluginSettings, Problem, explain, is_reserved_scope};
use crate::keys::named::NamedKey;
use crate::services::Services;

/// What loading a plugin starts from.
#[derive(Clone, Serialize, Deserialize)]
pub struct Candidate {
    pub digest: Digest,
    /// Its file's name, if it is a script.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub script: Option<String>,
    pub settings: PluginSettings,
    pub trust: Trust,
    pub disabled: bool,
}

impl Candidate {
    pub(super) fn code(&self) -> (Digest, Option<&str>) {
        (self.digest, self.script.as_deref())
    }
}

/// What a plugin may use when its settings list no `grants`.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Trust {
    /// Whatever it asks for. `grants` narrows that without an error.
    Bundled,
    /// These and no more: none for a stranger, and a bundled plugin's for what replaces it.
    Limited(Vec<Capability>),
}

/// A candidate's component, as far as it has been prepared.
pub(super) enum Component {
    Compiled(Arc<Compiled>),
    /// The configuration names it nowhere, so it has no config, and is compiled if it is ever called.
    Dormant(&'static Bundled, &'static Description),
}

impl Component {
    pub fn dormant(digest: Digest) -> Option<Self> {
        bundled::with_digest(digest)
            .and_then(|bundled| Some(Self::Dormant(bundled, bundled.description.as_ref()?)))
    }

    pub fn is_step(&self) -> bool {
        match self {
            Self::Compiled(compiled) => compiled.hooks().contains(&Hook::PersonAuthentication),
            Self::Dormant(_, description) => description.hooks.contains(&Hook::PersonAuthentication),
        }
    }
}

/// Loads the plugins of one revision.
pub(super) struct Loader<'a> {
    pub names: Arc<Names>,
    pub runtime: &'a Runtime,
    pub caller: Caller,
}

impl Loader<'_> {
    /// Asks a component what it wants, checks that against its settings, and has it check its config.
    pub async fn load(
        &self,
        name: &str,
        candidate: &Candidate,
        component: Component,
    ) -> Result<Plugin, Flaw> {
        match component {
            Component::Compiled(compiled) => {
                let (plugin, _) = self.unchecked(name, candidate, compiled).await?;
                self.check_config(&plugin).await.map(|()| plugin)
            }
            Component::Dormant(bundled, description) => {
                let code = self
                    .runtime
                    .sandbox
                    .clone()
                    .compile(bundled.digest, Bytes::from_static(bundled.component));
                self.complete(
                    self.bare(name, candidate, code.boxed().shared()),
                    &candidate.trust,
                    description,
                )
            }
        }
    }

    async fn unchecked(
        &self,
        name: &str,
        candidate: &Candidate,
        compiled: Arc<Compiled>,
    ) -> Result<(Plugin, Description), Flaw> {
        let plugin = self.bare(name, candidate, std::future::ready(Ok(compiled.clone())).boxed().shared());
        let description = self.describe(&plugin, &compiled).await?;
        Ok((self.complete(plugin, &candidate.trust, &description)?, description))
    }

    /// With no manifest, no grants, no keys and no files.
    fn bare(&self, name: &str, Candidate { digest, settings, .. }: &Candidate, code: Code) -> Plugin {
        Plugin {
            installed: self.installed(name, settings).into(),
            digest: *digest,
            code,
            manifest: Manifest::default(),
            sandbox: self.runtime.sandbox.clone(),
            calls: Gates::new(name, settings.limits.concurrent_calls as usize),
            activity: self.runtime.activity(name, &self.caller.services.metrics),
        }
    }

    fn complete(&self, bare: Plugin, trust: &Trust, description: &Description) -> Result<Plugin, Flaw> {
        let (manifest, settings) = (description.check()?, bare.settings());
        let grants = grant(&manifest.capabilities, settings.grants.as_deref(), trust)
            .map_err(|cure| Flaw { key: Key::of(&["grants"]), ..Flaw::new(cure) })?;
        let is_too_new = !description.files.iter().all(File::is_of_a_known_kind);
        let files = Files::new(&description.files, settings)
            .map_err(|cause| Flaw { is_too_new, ..Flaw::new(cause) })?;
        let installed =
            Installed { grants, files, keys: parse_keys(settings)?, ..self.installed(bare.name(), settings) };
        Ok(Plugin { installed: installed.into(), manifest, ..bare })
    }

    fn installed(&self, name: &str, settings: &PluginSettings) -> Installed {
        let config_json = revealed(settings.config.clone().into()).to_string();
        Installed {
            name: name.into(),
            config_json,
            settings: settings.clone(),
            names: self.names.clone(),
            ..Installed::default()
        }
    }

    async fn check_config(&self, plugin: &Plugin) -> Result<(), Flaw> {
        let check = async |store: &mut Store<Call>, instance| match &plugin.compiled()?.exports {
            Exports::Component(it) => {
                it.descriptor.load(&mut *store, &instance)?.call_check_config(store).await
            }
            Exports::Script(script) => script.check_config(store, instance).await.map(Ok),
        };
        match plugin.run((&self.caller).into(), Phase::Loading, check).await.result {
            Ok(Ok(())) => {
                match plugin.manifest.properties.scopes.iter().find(|scope| is_reserved_scope(scope)) {
                    Some(scope) => {
                        Err(Flaw::new(format!("it would guard the server's scope `{scope}`; choose another")))
                    }
                    None => Ok(()),
                }
            }
            Ok(Err(error)) => Err(Flaw {
                key: Key::of(&["config"]).join_path(&error.key),
                ..Flaw::new(explain(&error.message))
            }),
            Err(fault) => Err(Flaw::new(format!("its check of the config failed: {}", cause_of(fault)))),
        }
    }

    async fn describe(&self, plugin: &Plugin, compiled: &Compiled) -> Result<Description, Flaw> {
        let describe = async |store: &mut Store<Call>, instance| {
            let it = match &compiled.exports {
                Exports::Component(interfaces) => interfaces,
                Exports::Script(script) => return script.describe(store, instance).await,
            };
            // A hook of the wrong type should fail now, not in someone's login.
            it.person_authentication.as_ref().map(|hook| hook.load(&mut *store, &instance)).transpose()?;
            it.ropc.as_ref().map(|hook| hook.load(&mut *store, &instance)).transpose()?;
            it.account.as_ref().map(|entries| entries.load(&mut *store, &instance)).transpose()?;
            it.update_token.as_ref().map(|hook| hook.load(&mut *store, &instance)).transpose()?;
            it.on_event.as_ref().map(|hook| hook.load(&mut *store, &instance)).transpose()?;
            it.before_user_change.as_ref().map(|hook| hook.load(&mut *store, &instance)).transpose()?;
            it.route.as_ref().map(|hook| hook.load(&mut *store, &instance)).transpose()?;
            it.send_mail.as_ref().map(|hook| hook.load(&mut *store, &instance)).transpose()?;
            it.on_schedule.as_ref().map(|hook| hook.load(&mut *store, &instance)).transpose()?;
            it.descriptor.load(&mut *store, &instance)?.call_describe(store).await
        };
        let described = plugin.run((&self.caller).into(), Phase::Loading, describe).await.result;
        let described = described
            .map_err(|fault| Flaw::new(format!("it failed to describe itself: {}", cause_of(fault))))?;
        Ok(Description {
            digest: compiled.digest,
            wit_version: compiled.wit_version.clone(),
            hooks: compiled.hooks(),
            has_account_entries: compiled.has_account_entries(),
            is_script: matches!(compiled.exports, Exports::Script(_)),
            name: described.name,
            version: described.version,
            title: described.title,
            capabilities: described.capabilities,
            properties: described.properties,
            config_schema: described.config_schema,
            files: described
                .files
                .into_iter()
                .map(|file| File { path: file.path, content: file.content })
                .collect(),
        })
    }
}

fn parse_keys(settings: &PluginSettings) -> Result<BTreeMap<String, NamedKey>, Flaw> {
    let parse = |(name, KeySource { secret, private_key }): (&String, &KeySource)| {
        NamedKey::parse(secret.as_deref(), private_key.as_deref())
            .map(|key| (name.clone(), key))
            .map_err(|cure| Flaw { key: Key::of(&["keys", name]), ..Flaw::new(cure) })
    };
    settings.keys.iter().map(parse).collect()
}

/// Without the plugin's name, which a flaw's key has.
fn cause_of(fault: Fault) -> String {
    match fault {
        Fault::Plugin { cause, .. } => cause,
        other => other.to_string(),
    }
}

/// A component or a script by itself, beside the bundled plugins.
pub struct Examined {
    pub plugin: Plugin,
    pub description: Description,
    /// What it has against its config.
    pub complaint: Option<String>,
}

/// The inner error is the component's fault.
pub async fn examine(
    Upload { bytes, script }: Upload,
    config: Map<String, Value>,
    runtime: &Runtime,
    services: &Arc<Services>,
) -> fault::Result<Result<Examined, String>> {
    let (digest, settings) = (Digest::of(&bytes), PluginSettings { config, ..Default::default() });
    let candidate = Candidate { digest, script, settings, trust: Trust::Bundled, disabled: false };
    let compiled = compile(candidate.code(), &Components::from([(digest, bytes)]), runtime, services).await?;
    let names =
        Names { steps: bundled::all().iter().map(|it| it.name.into()).collect(), acrs: Default::default() };
    let loader =
        Loader { names: names.into(), runtime, caller: Caller::nobody(services, Default::default()) };
    let plainly = |Flaw { key, cause, .. }| Problem { key, message: cause }.to_string();
    let load = async {
        let (plugin, description) = loader.unchecked("examined", &candidate, compiled?).await?;
        let complaint = loader.check_config(&plugin).await.err().map(plainly);
        Ok(Examined { plugin, description, complaint })
    };
    Ok(load.await.map_err(plainly))
}

/// What a plugin may use: never more than it asked for.
fn grant(
    wanted: &BTreeSet<Capability>,
    listed: Option<&[Capability]>,
    trust: &Trust,
) -> Result<BTreeSet<Capability>, String> {
    let is_granted = |capability: &Capability| match (listed, trust) {
        (Some(listed), _) => listed.contains(capability),
        (None, Trust::Limited(inherited)) => inherited.contains(capability),
        (None, Trust::Bundled) => true,
    };
    let (granted, missing): (BTreeSet<_>, BTreeSet<_>) = wanted.iter().copied().partition(is_granted);
    if *trust == Trust::Bundled || missing.is_empty() {
        return Ok(granted);
    }
    let missing: Vec<_> = missing.into_iter().map(Capability::name).collect();
    Err(format!(
        "the plugin asks for {missing:?}; if you trust it with them, add them to `grants` or push it with --grant"
    ))
}
